"""Decodes, through PyAV, the movies that BestSource refuses or would spoil.

Those are damaged, or have alpha in VP8 or VP9, under 8 bits, a size that splits a chroma sample, or a size or format
that changes.
"""

import threading
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path

import av
import numpy as np
import vapoursynth as vs

from vsdavsr._for_nodes import InputError, reported

from ..layouts import Layout
from .frames import FULL_RANGE, LIMITED_RANGE, Index, Shape, colour_tags, decode_frames

_CACHE_BYTES = 256 << 20


class Decoder:
    """Gives every frame one size and one format: those that most of the `wanted` frames have."""

    def __init__(self, path: Path, track: int, index: Index, wanted: slice) -> None:
        self._path, self._index, self._tags = path, index.entries, index.tags
        self._decode = partial(decode_frames, path, track, strict=index.strict)
        self._numbers = range(len(self._index))[wanted] or range(len(self._index))
        self.shape = Counter(self._index[n].shape for n in self._numbers).most_common(1)[0][0]
        self.first_shape = self._index[0].shape
        self._pix_fmt = Counter(self._index[n].pix_fmt for n in self._numbers).most_common(1)[0][0]
        self._layout = self._common_layout()
        stamps = Counter(entry.pts for entry in self._index)
        # A seek counts only if it lands on a key frame that its time identifies.
        self._keys = {e.pts: n for n, e in enumerate(self._index) if e.key and e.pts is not None and stamps[e.pts] == 1}
        self._key_numbers = sorted(self._keys.values())
        self._lock, self._recent = threading.Lock(), dict[int, av.VideoFrame]()
        self._frames: Iterator[av.VideoFrame] = iter(())
        self._next, self._sought = len(self._index), False

    def _common_layout(self) -> Layout:
        layout, alpha = Layout.of(self._pix_fmt), any(Layout.of(name).alpha for name in self._tags)
        across, down = layout.subsampling
        split = self.shape.width % (1 << across) or self.shape.height % (1 << down)
        # FFmpeg has only the common subsamplings with alpha, or at 16 bits; and no planar grey with alpha.
        if split or ((alpha or layout.bits > 8) and (across > 1 or down > across)):
            layout = replace(layout, subsampling=(0, 0))
        if alpha and layout.family == vs.GRAY:
            layout = replace(layout, family=vs.RGB)
        return replace(layout, name="", alpha=alpha, bits=layout.bits if layout.bits in (8, 10) else 16)

    def changes(self) -> list[tuple[int, Shape]]:
        """Each wanted frame whose size differs from that of the one before: its index and its shape."""
        pairs = ((n, self._index[m].shape, self._index[n].shape) for m, n in pairwise(self._numbers))
        return [(n, new) for n, old, new in pairs if (old.width, old.height) != (new.width, new.height)]

    def _go_near(self, n: int) -> None:
        before = bisect_right(self._key_numbers, n)
        if self._next <= n and (not before or self._key_numbers[before - 1] <= self._next + 1):
            return
        # Some demuxers land just after the frame that is asked for, so the key frame before is tried too.
        for key in reversed(self._key_numbers[max(before - 2, 0) : before]):
            try:
                frames = self._decode(self._index[key].pts)
                found = next((frame for frame in frames if frame.key_frame), None) if key else None
            except av.FFmpegError:
                break
            if found is not None and found.pts is not None and (number := self._keys.get(found.pts, n + 1)) <= n:
                self._frames, self._next, self._recent[number] = frames, number + 1, found
                self._sought = True
                return
        if self._next > n:
            self._frames, self._next, self._sought = self._decode(), 0, False

    def _is_next(self, frame: av.VideoFrame) -> bool:
        due = self._index[self._next]
        return (frame.width, frame.height) == (due.shape.width, due.shape.height) and (
            frame.pts is None or due.pts in (None, frame.pts)
        )

    def _frame(self, n: int) -> av.VideoFrame:
        room = max(_CACHE_BYTES // (4 * self.shape.width * self.shape.height), 2)
        with self._lock:
            if n not in self._recent:
                self._go_near(n)
            while n not in self._recent:
                frame = next(self._frames, None)
                if self._sought and (frame is None or not self._is_next(frame)):
                    # Damage can decode otherwise after a seek than it did from the start.
                    self._frames, self._next, self._sought = self._decode(), 0, False
                    continue
                if frame is None:
                    raise InputError(f"{self._path}: frame {n + 1} can no longer be decoded: has the file changed?")
                self._recent[self._next], self._next = frame, self._next + 1
                while len(self._recent) > room:
                    del self._recent[next(iter(self._recent))]
            return self._conform(self._recent[n], self._index[n].shape)

    def _conform(self, frame: av.VideoFrame, shape: Shape) -> av.VideoFrame:
        """As large as fits, with its proportions kept."""
        width, height, layout = self.shape.width, self.shape.height, self._layout
        if (shape.width, shape.height) != (width, height):
            wider = shape.aspect * shape.width / shape.height / (self.shape.aspect * width / height)
            across, down = (1 << shift for shift in layout.subsampling)
            width = max(round(width * min(wider, Fraction(1)) / across), 1) * across
            height = max(round(height / max(wider, Fraction(1)) / down), 1) * down
        if frame.format.is_rgb and frame.format.components[0].bits < 8:
            frame = frame.reformat(format="rgb24")  # the one way that stretches 5 bits to a full white
        tags = self._tags[self._pix_fmt]
        return frame.reformat(
            width,
            height,
            layout.planar,
            src_colorspace=frame.colorspace,
            dst_colorspace=frame.colorspace if layout.family == vs.YUV else None,
            interpolation="BICUBIC",
            src_color_range=FULL_RANGE if colour_tags(frame)["_Range"] else LIMITED_RANGE,
            dst_color_range=FULL_RANGE if tags["_Range"] or layout.family == vs.RGB else LIMITED_RANGE,
        )

    def clip(self, field_order: int) -> vs.VideoNode:
        """With any alpha in `_Alpha`, and no rate. Interlaced frames get `field_order` as their `_FieldBased`."""
        core, format_, tags = vs.core.core, self._layout.format, self._tags[self._pix_fmt]
        if format_.color_family == vs.RGB:
            tags = tags | {"_Range": 1, "_Matrix": 0}
        gray = format_.replace(color_family=vs.GRAY, subsampling_w=0, subsampling_h=0)
        unit = 1 << (format_.bits_per_sample - 8)
        black = [0 if tags["_Range"] else 16 * unit, *[128 * unit * (format_.color_family == vs.YUV)] * 2]
        size = {"width": self.shape.width, "height": self.shape.height, "length": len(self._index)}
        blank = core.std.BlankClip(**size, format=format_, color=black[: format_.num_planes], fpsnum=0, keep=True)

        def fill(n: int, f: vs.VideoFrame) -> vs.VideoFrame:
            frame, picture = f.copy(), self._frame(n)
            targets = [np.asarray(frame[plane]) for plane in range(format_.num_planes)]
            frame.props.update(tags, _FieldBased=field_order * picture.interlaced_frame)
            if self._layout.alpha:
                matte = core.create_video_frame(gray, f.width, f.height)
                matte.props["_Range"] = 1
                targets.append(np.asarray(matte[0]))
                targets[-1].fill(0)
            for target, plane in zip(targets, self._layout.planes(picture), strict=True):
                top, left = ((whole - part) // 2 for whole, part in zip(target.shape, plane.shape, strict=True))
                target[top : top + plane.shape[0], left : left + plane.shape[1]] = plane
            if self._layout.alpha:
                frame.props["_Alpha"] = matte
            return frame

        return blank.std.ModifyFrame(blank, reported(fill))
