"""Takes: what happens in front of the lens, staged from pictures or cut from footage."""

from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np
from numpy.random import Generator

from .._errors import InputError
from .artwork import Texture, cartoon, screen
from .config import Data
from .library import Drawings, Footage, Photographs, detail
from .synthetic import Stage

# Frames of footage from one source frame to the next, and how many of them the shutter is open for.
_STRIDES = ((2, 1), (2, 1), (3, 1), (3, 3), (5, 5), (5, 5), (5, 3))
_PAPERS_STRIDE = (5, 5)


@dataclass(frozen=True)
class Take:
    """Pictures are RGB from 0 to 255, at the truth's size."""

    exposed: np.ndarray  # float [frames, H, W, 3]: the mean of each exposure
    keys: np.ndarray  # uint8 [frames, H, W, 3]: the middle of each exposure
    between: np.ndarray  # uint8 [frames - 1, H, W, 3]: one moment in each gap
    times: np.ndarray  # [frames - 1]: that moment, as a share of the gap
    shutter: float  # as a share of the frame time
    filmed: bool
    drawn: bool = False  # a cartoon or a screen, in colour

    def in_monochrome(self, rng: Generator) -> "Take":
        """Black-and-white film, perhaps tinted or faded. Without colour, a cartoon is too like a face to be bold."""
        tint = 1 - np.abs(rng.normal(0, 0.08, 3)) * (rng.random() < 0.4)
        contrast = min(rng.uniform(0.6, 1.5), 1)
        film = self._graded(np.outer(rng.dirichlet([3, 6, 2]), tint) * contrast, (1 - contrast) * rng.random())
        return replace(film, drawn=False)

    def dulled(self, rng: Generator) -> "Take":
        """Dim or faded. A codec does far more harm to such a picture than to a crisp photograph."""
        contrast = np.exp(rng.uniform(np.log(0.2), np.log(0.9)))
        return self._graded(np.eye(3) * contrast, (1 - contrast) * rng.random() ** 2)

    def _graded(self, matrix: np.ndarray, black: float) -> "Take":
        matrix, lift = matrix.astype(np.float32), np.float32(255 * black)
        keys, between = ((v @ matrix + lift).round().astype(np.uint8) for v in (self.keys, self.between))
        return replace(self, exposed=self.exposed @ matrix + lift, keys=keys, between=between)


class Studio:
    def __init__(self, data: Data, validation: bool) -> None:
        self._data = data
        self.photos, self._drawings = Photographs(data.photos, validation), Drawings(data.drawings, validation)
        self.footage = Footage(data.footage, validation, data.exclude)
        self.files = self.photos.folders, self._drawings.files, self.footage.clips

    def take(self, rng: Generator, scale: int, worn: bool, unfocused: bool = False) -> Take:
        """Footage is too soft to be the truth behind a worn source at a large scale, so there it is rare."""
        data = self._data
        share = 0 if unfocused else data.footage_share * (0.3 if worn and scale > 2 else 1)
        real = not self.photos.folders or (self.footage.clips and rng.random() < share)
        take = self.filmed(rng, scale) if real else None
        if take is None and not self.photos.folders:
            side = int(data.size * scale * data.shrink)
            raise InputError(
                f"the footage has too few shots of at least {2 * data.frames} frames and {side} pixels a side"
            )
        return take or self._staged(rng, scale, worn, unfocused)

    def _subject(self, rng: Generator, scale: int, worn: bool) -> tuple[Texture, bool]:
        """What the layers show, and whether it is drawn."""
        photos, kind = self.photos, rng.random() * (1 if worn else 4)
        if kind < 0.22 and self._drawings.files:
            return partial(cartoon, figure=self._drawings.figure, backdrop=photos.crop), True
        if 0.22 <= kind < 0.25:
            return partial(screen, scale=scale, photograph=photos.crop), True
        # Were every truth crisp, soft shading, as on a face, would be drawn as edges.
        return photos.crisp if worn and kind < 0.7 else photos.crop, False

    def _staged(self, rng: Generator, scale: int, worn: bool, unfocused: bool) -> Take:
        soft, count = self.photos.out_of_focus, self._data.frames
        subject, drawn = (soft, False) if unfocused else self._subject(rng, scale, worn)
        stage = Stage(rng, subject, self._data.size * scale, scale, 0.3 if worn else 0.08)
        if unfocused:
            stage.unfocus(scale * rng.uniform(2, 6))
        elif worn and len(stage.layers) > 1 and rng.random() < 0.2:
            stage.layers[0].texture = soft(rng, len(stage.layers[0].texture))
        odds = [0.5, 0.08, 0.24, 0.18] if worn or scale < 4 else [0.3, 0.55, 0.05, 0.1]
        shutter = float(rng.choice([0.0, 1.0, 0.5, rng.random()], p=odds)) if self._data.varied else 1.0
        samples = 5 if shutter == 1 and rng.random() < 0.5 else int(np.clip(2 * stage.pace * shutter, 3, 13)) | 1
        moments = ((np.arange(samples) + 0.5) / samples - 0.5) * shutter if shutter else np.zeros(1)
        centres = np.arange(count) - (count - 1) / 2
        exposures = np.array([[stage.render(centre + moment) for moment in moments] for centre in centres])
        times = np.where(rng.random(count - 1) < 0.25, 0.5, rng.uniform(0.08, 0.92, count - 1))
        between = np.array([stage.render(time) for time in centres[:-1] + times])
        keys = exposures[:, len(moments) // 2]
        return Take(exposures.mean(1, dtype=np.float32), keys, between, times, shutter, filmed=False, drawn=drawn)

    def filmed(self, rng: Generator, scale: int) -> Take | None:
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
            return Take(exposed, video[centres], video[centres[:-1] + steps], steps / stride, shutter, filmed=True)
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
