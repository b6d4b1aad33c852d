"""The formats of weights files, each with all that differs. No other code asks which format it has.

Stored weights must keep giving the picture that they gave, so a released record never changes.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Format:
    # The file holds every network. Otherwise it holds the restorer alone: flow is OpenCV's DIS on the CPU, the
    # estimator is that of estimator1.py, and there is no interpolator.
    holds_all_networks: bool
    estimates_blur: bool
    takes_detail: bool
    later_settings: frozenset[str]  # those of `Architecture` that must stay at their defaults
    warp_cell: int  # the side of the square of enlarged pixels that share one flow vector
    fewer_moments_for_short_shutters: bool
    fp32_on_own_kernels: bool  # `precision="auto"` prefers our fp32 convolution to a CPU's bf16
    saves_memory_on_large_frames: bool  # by half precision, strips and a shorter reach in time; otherwise only by tiles
    narrows_strips: bool  # further, from 1080p up
    samples_estimates: bool  # estimates use fewer pairs of frames, and less of each
    thumbnails_from_samples: bool  # cuts are found on a frame's own samples, and not on its RGB picture
    finds_cadence: bool  # repeats are found under grain and spaced evenly, and one-frame shots are cut
    keeps_texture: bool  # what noise cannot explain comes back in the closing data step, and low `detail` repairs less


_SINCE_3 = frozenset({"field_channels", "field_rounds", "flow_search", "splatting", "usual_rounds"})
FORMATS = {
    1: Format(
        holds_all_networks=False,
        estimates_blur=False,
        takes_detail=False,
        later_settings=_SINCE_3 | {"repair_blocks", "moments", "tail_halved"},
        warp_cell=1,
        fewer_moments_for_short_shutters=False,
        fp32_on_own_kernels=False,
        saves_memory_on_large_frames=False,
        narrows_strips=False,
        samples_estimates=False,
        thumbnails_from_samples=False,
        finds_cadence=False,
        keeps_texture=False,
    )
}
FORMATS[2] = replace(
    FORMATS[1],
    holds_all_networks=True,
    estimates_blur=True,
    takes_detail=True,
    later_settings=_SINCE_3,
    warp_cell=2,
    fewer_moments_for_short_shutters=True,
    fp32_on_own_kernels=True,
    saves_memory_on_large_frames=True,
    samples_estimates=True,
    thumbnails_from_samples=True,
)
FORMATS[3] = replace(
    FORMATS[2], later_settings=frozenset(), finds_cadence=True, keeps_texture=True, narrows_strips=True
)
NEWEST = max(FORMATS)

# Files keep the names that their tensors were first stored under. These are the attributes that now hold them.
_ATTRIBUTES = {"tail": "head", "distrust": "alpha_bias", "schedule": "schedule_net"}
_STORED = {attribute: stored for stored, attribute in _ATTRIBUTES.items()}


def stored_name(name: str) -> str:
    return ".".join(_STORED.get(part, part) for part in name.split("."))


def attribute_name(name: str) -> str:
    return ".".join(_ATTRIBUTES.get(part, part) for part in name.split("."))
