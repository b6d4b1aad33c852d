"""What `crop: auto` cuts from a clip."""

import vapoursynth as vs

from vsdavsr._for_nodes import find_borders, luma_of, sample_runs

_SAMPLES = 12


def find_crop(clip: vs.VideoNode) -> tuple[int, int, int, int]:
    """Left, top, right and bottom: black bars, and a tape's noisy last lines."""
    return find_borders([luma_of(clip.get_frame(run[0])) for run in sample_runs(clip.num_frames, _SAMPLES, 1)]).crop
