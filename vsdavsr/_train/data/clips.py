"""Takes: what happens in front of the lens, staged from pictures or cut from footage."""

from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np
from numpy.random import Generator

from ..._errors import InputError
from ..config import Data
from .artwork import Texture, cartoon, facades, screen
from .library import Drawings, Footage, Photographs, detail
from .synthetic import Stage

# Frames of footage from one source frame to the next, and how many of them the shutter is open for.
_STRIDES = ((2, 1), (2, 1), (3, 1), (3, 3), (5, 5), (5, 5), (5, 3))
_SOME_CHANGE = 4  # in code values: a gap with less teaches little of motion
_LINED = 0.2  # the share of staged sequences that have fine, regular lines
_PAPERS_STRIDE = (5, 5)


@dataclass(frozen=True)
class Clip:
    """Pictures are RGB from 0 to 255, at the truth's size."""

    exposed: np.ndarray  # float [frames, H, W, 3]: the mean of each exposure
    anchors: np.ndarray  # uint8 [frames, H, W, 3]: the middle of each exposure
    between: np.ndarray  # uint8 [frames - 1, H, W, 3]: one moment in each gap
    times: np.ndarray  # [frames - 1]: that moment, as a share of the gap
    shutter: float  # as a share of the frame time
    filmed: bool
    drawn: bool = False  # a cartoon or a screen, in colour

    def in_monochrome(self, rng: Generator) -> "Clip":
        """Black-and-white film, perhaps tinted or faded. Without colour, a cartoon is too like a face to be bold."""
        tint = 1 - np.abs(rng.normal(0, 0.08, 3)) * (rng.random() < 0.4)
        contrast = min(rng.uniform(0.6, 1.5), 1)
        film = self._grade(np.outer(rng.dirichlet([3, 6, 2]), tint) * contrast, (1 - contrast) * rng.random())
        return replace(film, drawn=False)

    def with_low_contrast(self, rng: Generator) -> "Clip":
        """Dim or faded. A codec does far more harm to such a picture than to a crisp photograph."""
        contrast = np.exp(rng.uniform(np.log(0.2), np.log(0.9)))
        return self._grade(np.eye(3) * contrast, (1 - contrast) * rng.random() ** 2)

    def _grade(self, matrix: np.ndarray, black: float) -> "Clip":
        matrix, lift = matrix.astype(np.float32), np.float32(255 * black)
        anchors, between = ((v @ matrix + lift).round().astype(np.uint8) for v in (self.anchors, self.between))
        return replace(self, exposed=self.exposed @ matrix + lift, anchors=anchors, between=between)


def _shrink(video: np.ndarray, side: int) -> np.ndarray:
    return np.array([cv2.resize(frame, (side, side), interpolation=cv2.INTER_AREA) for frame in video])


class Studio:
    def __init__(self, data: Data, validation: bool) -> None:
        self._data = data
        self.photos, self._drawings = Photographs(data.photos, validation), Drawings(data.drawings, validation)
        self.footage = Footage(data.footage, validation, data.exclude)
        self.files = self.photos.folders, self._drawings.files, self.footage.clips

    def clip(self, rng: Generator, scale: int, degraded: bool, unfocused: bool = False) -> Clip:
        """Footage is too soft to be the truth behind a degraded source at a large scale, so there it is rare."""
        data = self._data
        share = 0 if unfocused else data.footage_share * (0.3 if degraded and scale > 2 else 1)
        real = not self.photos.folders or (self.footage.clips and rng.random() < share)
        clip = self.cut_from_footage(rng, scale) if real else None
        if clip is None and not self.photos.folders:
            side = int(data.size * scale * data.shrink)
            raise InputError(
                f"the footage has too few shots of at least {2 * data.frames} frames and {side} pixels a side"
            )
        return clip or self._stage_clip(rng, scale, degraded, unfocused)

    def sequence(self, rng: Generator, count: int, side: int, pace: float) -> np.ndarray:
        """uint8 [count, 2 * side, 2 * side, 3]: evenly spaced frames, to be shrunk by 2.

        A `pace` of 1 is that of film.
        """
        wanted = not self.photos.folders or (self.footage.clips and rng.random() < self._data.footage_share)
        for _ in range((4 if self.photos.folders else 40) if wanted else 0):
            stride = max(round(rng.uniform(0.5, 2.6) * pace), 1)
            if (video := self._shot(rng, stride * (count - 1) + 1, 2 * side)) is not None:
                return video[::stride]
        if not self.photos.folders:
            raise InputError(f"the footage has too few shots of at least {count} frames and {2 * side} pixels a side")
        lined = partial(facades, photograph=self.photos.crisp)
        subject = lined if rng.random() < _LINED else self._subject(rng, 2, rng.random() < 0.5)[0]
        stage = Stage(rng, subject, 2 * side, 2, 0.2, pace)
        moments = np.linspace(-1, 1, 3) * rng.uniform(0.1, 0.3) if rng.random() < 0.25 else np.zeros(1)
        times = np.arange(count) - (count - 1) / 2
        return np.array([np.mean([stage.render(t + moment) for moment in moments], 0) + 0.5 for t in times], np.uint8)

    def around_a_gap(self, rng: Generator, side: int) -> tuple[np.ndarray, float, bool]:
        """uint8 [5, side, side, 3]: four frames and one within their middle gap; its time; and whether they are
        footage.
        """
        wanted = not self.photos.folders or (self.footage.clips and rng.random() < self._data.footage_share)
        for attempt in range((3 if self.photos.folders else 40) if wanted else 0):
            stride = int(rng.choice([2, 2, 2, 3, 4, 4, 6]))
            step, fine = stride // 2 if rng.random() < 0.5 else int(rng.integers(1, stride)), 1 + (rng.random() < 0.7)
            video = self._shot(rng, 3 * stride + 1, fine * side)
            if video is not None and (
                attempt > 1 or cv2.absdiff(video[stride], video[2 * stride]).mean() > _SOME_CHANGE
            ):
                return _shrink(video[[0, stride, stride + step, 2 * stride, 3 * stride]], side), step / stride, True
        if not self.photos.folders:
            raise InputError(f"the footage has too few shots of at least 7 frames and {side} pixels a side")
        stage = Stage(
            rng, self._subject(rng, 2, rng.random() < 0.3)[0], 2 * side, 2, 0.25, rng.uniform(1, 3), busy=True
        )
        time = 0.5 if rng.random() < 0.4 else rng.uniform(0.1, 0.9)
        moments = np.linspace(-1, 1, 3) * rng.uniform(0.03, 0.12) if rng.random() < 0.3 else np.zeros(1)
        staged = [np.mean([stage.render(t + m) for m in moments], 0) + 0.5 for t in (-1.5, -0.5, time - 0.5, 0.5, 1.5)]
        return _shrink(np.array(staged, np.uint8), side), time, False

    def _subject(self, rng: Generator, scale: int, degraded: bool) -> tuple[Texture, bool]:
        """What the layers show, and whether it is drawn."""
        photos, kind = self.photos, rng.random() * (1 if degraded else 4)
        if kind < 0.22 and self._drawings.files:
            return partial(cartoon, figure=self._drawings.figure, backdrop=photos.crop), True
        if 0.22 <= kind < 0.25:
            return partial(screen, scale=scale, photograph=photos.crop), True
        # Were every truth crisp, soft shading, as on a face, would be drawn as edges.
        return photos.crisp if degraded and kind < 0.7 else photos.crop, False

    def _stage_clip(self, rng: Generator, scale: int, degraded: bool, unfocused: bool) -> Clip:
        soft, count = self.photos.out_of_focus, self._data.frames
        subject, drawn = (soft, False) if unfocused else self._subject(rng, scale, degraded)
        stage = Stage(rng, subject, self._data.size * scale, scale, 0.3 if degraded else 0.08)
        if unfocused:
            stage.unfocus(scale * rng.uniform(2, 6))
        elif degraded and len(stage.layers) > 1 and rng.random() < 0.2:
            stage.layers[0].texture = soft(rng, len(stage.layers[0].texture))
        odds = [0.5, 0.08, 0.24, 0.18] if degraded or scale < 4 else [0.3, 0.55, 0.05, 0.1]
        shutter = float(rng.choice([0.0, 1.0, 0.5, rng.random()], p=odds)) if self._data.varied else 1.0
        samples = 5 if shutter == 1 and rng.random() < 0.5 else int(np.clip(2 * stage.pace * shutter, 3, 13)) | 1
        moments = ((np.arange(samples) + 0.5) / samples - 0.5) * shutter if shutter else np.zeros(1)
        centres = np.arange(count) - (count - 1) / 2
        exposures = np.array([[stage.render(centre + moment) for moment in moments] for centre in centres])
        times = np.where(rng.random(count - 1) < 0.25, 0.5, rng.uniform(0.08, 0.92, count - 1))
        between = np.array([stage.render(time) for time in centres[:-1] + times])
        anchors = exposures[:, len(moments) // 2]
        return Clip(exposures.mean(1, dtype=np.float32), anchors, between, times, shutter, filmed=False, drawn=drawn)

    def cut_from_footage(self, rng: Generator, scale: int) -> Clip | None:
        count = self._data.frames
        for _ in range(4 if self.photos.folders else 40):
            stride, exposure = _STRIDES[rng.integers(len(_STRIDES))] if self._data.varied else _PAPERS_STRIDE
            video = self._shot(rng, stride * (count - 1) + exposure, self._data.size * scale)
            if video is None:
                continue
            centres = np.arange(count) * stride + exposure // 2
            exposed = np.stack(
                [video[c - exposure // 2 : c + exposure // 2 + 1].mean(0, dtype=np.float32) for c in centres]
            )
            steps, shutter = rng.integers(1, stride, count - 1), exposure / stride * (exposure > 1)
            return Clip(exposed, video[centres], video[centres[:-1] + steps], steps / stride, shutter, filmed=True)
        return None

    def _shot(self, rng: Generator, length: int, side: int) -> np.ndarray | None:
        """A square of footage, or None if the excerpt is too small, too short or has a cut."""
        frames: list[np.ndarray] = []
        for frame in self.footage.excerpt(rng, length):
            if not frames:
                least, most = int(side * self._data.shrink), min(frame.shape[:2])
                if most < least:
                    return None
                span = int(rng.integers(least, min(most, 2 * least) + 1)) if self._data.varied else least
                corners = [[rng.integers(extent - span + 1) for extent in frame.shape[:2]] for _ in range(3)]
                top, left = max(corners, key=lambda c: detail(frame[c[0] : c[0] + span, c[1] : c[1] + span]))
            frames.append(
                cv2.resize(frame[top : top + span, left : left + span], (side, side), interpolation=cv2.INTER_AREA)
            )
        if len(frames) < length:
            return None
        video = np.stack(frames)
        changes = np.abs(np.diff(video[:, ::4, ::4].astype(np.float32), axis=0)).mean((1, 2, 3))
        return None if changes.max() > 2.5 * np.median(changes) + 2 else video
