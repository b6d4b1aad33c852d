"""The motion that the model finds, as a clip."""

from functools import partial

import numpy as np
import vapoursynth as vs

from .._engine.frames import Frame
from .._engine.restorer import Restorer
from .._options import Options
from . import frames, worker
from .feed import Feed, Held
from .setup import prepare

_FIELDS = 4


class _Vectors(Feed[Restorer]):
    """The four fields lie below one another in one frame, so that they are made together."""

    def _make(self, n: int, held: dict[int, Held], guides: dict[int, Frame], format_: vs.VideoFormat) -> vs.VideoFrame:
        motion = worker.run(n, partial(self._engine.vectors, n, {i: item.frame for i, item in held.items()}))
        fields = np.vstack([*motion.forward, *motion.backward])
        result = self._core.create_video_frame(format_, fields.shape[1], fields.shape[0])
        np.copyto(np.asarray(result[0]), fields)
        return result


def vector_clips(clip: vs.VideoNode, options: Options) -> list[vs.VideoNode]:
    """GRAYS clips of each pixel's motion: x and y to the next frame, then to the one before. y runs down."""
    clip = frames.in_host_memory(clip)
    restorer = prepare(clip, options.model_copy(update={"scale": 1, "fps_factor": 1, "dedup": False}))[0]
    blank = clip.std.BlankClip(format=vs.GRAYS, height=_FIELDS * clip.height, keep=True)
    fields = _Vectors(clip, restorer, blank).output()
    return [fields.std.CropAbs(clip.width, clip.height, top=k * clip.height) for k in range(_FIELDS)]
