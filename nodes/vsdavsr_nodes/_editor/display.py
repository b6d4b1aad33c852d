"""How the viewer shows a shot: one channel or all, with a gain and a gamma. None of it reaches a render."""

from dataclasses import dataclass, replace

import vapoursynth as vs

from .._colour.spaces import BT709, LINEAR, UNSPECIFIED
from .._convert import convert_colour, in_float, with_alpha
from .._shot import Colour, Shot

# Expressions of red, green and blue.
_GREYS = {"Red": "x", "Green": "y", "Blue": "z", "Luma": "x 0.2126 * y 0.7152 * + z 0.0722 * +"}
VECTORS = {"Forward vectors": "forward", "Backward vectors": "backward"}
CHANNELS = ("RGB", *_GREYS, "Alpha", *VECTORS)
_FULL_MOTION = 16  # pixels from one frame to the next, that take a channel from mid grey to either end
_SCREEN = Colour(0, True, BT709, BT709)  # vsview's output, so that values with these tags reach the screen unchanged


@dataclass(frozen=True)
class Display:
    channel: str = "RGB"
    gain: float = 1
    gamma: float = 1


def has_vectors(shot: Shot, channel: str) -> bool:
    return {f"{VECTORS[channel]}.{axis}" for axis in "uv"} <= dict(shot.layers).keys()


def draw_vectors(shot: Shot, channel: str) -> Shot:
    """Grey is still. Motion to the right adds red, and motion upwards adds green."""
    across, up = (dict(shot.layers)[f"{VECTORS[channel]}.{axis}"] for axis in "uv")
    planes = [plane.std.Expr(f"x {2 * _FULL_MOTION} / 0.5 +") for plane in (across, up)]
    clip = vs.core.std.ShufflePlanes([*planes, across.std.Expr("0.5")], [0, 0, 0], vs.RGB, prop_src=across)
    return replace(shot, clip=_SCREEN.tag(clip), alpha=None, layers=(), colour=_SCREEN)


def _grey(shot: Shot, plane: vs.VideoNode, colour: Colour) -> Shot:
    clip = vs.core.std.ShufflePlanes([plane] * 3, [0, 0, 0], vs.RGB, prop_src=shot.clip)
    return replace(shot, clip=colour.tag(clip), alpha=None, colour=colour)


def _expression(shot: Shot, expression: str) -> Shot:
    return replace(shot, clip=shot.clip.std.Expr(expression))


def apply_display(shot: Shot, display: Display) -> Shot:
    """As in Nuke, the gain multiplies linear light, and the gamma bends what goes to the screen."""
    if display == Display():
        return shot
    shot = in_float(with_alpha(shot) if display.channel == "Alpha" else shot)
    if display.channel == "Alpha":
        shot = _grey(shot, shot.alpha, _SCREEN)
    elif display.channel in _GREYS:
        shot = _grey(shot, vs.core.std.Expr(shot.clip.std.SplitPlanes(), _GREYS[display.channel]), shot.colour)
    # The viewer takes an untagged curve for BT.709, and so must this, or a gain near 1 would shift the picture.
    source = replace(shot.colour, transfer=BT709) if shot.colour.transfer == UNSPECIFIED else shot.colour
    if display.gain == 1:
        shot = convert_colour(shot, BT709, BT709, source)
    elif display.channel in VECTORS:
        shot = _expression(shot, f"x 0.5 - {display.gain} * 0.5 +")
    elif display.channel == "Alpha":
        shot = _expression(shot, f"x {display.gain} *")
    else:
        linear = convert_colour(shot, LINEAR, BT709, source)
        shot = convert_colour(_expression(linear, f"x {display.gain} *"), BT709)
    return shot if display.gamma == 1 else _expression(shot, f"x 0.000001 max {1 / display.gamma} pow")
