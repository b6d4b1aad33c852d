"""Motion vectors as layers of a shot: in pixels, with u to the right and v upwards."""

from dataclasses import replace

import vapoursynth as vs

from vsdavsr._for_nodes import Options, vector_clips

from ._shot import Shot

# The filter's arguments that bear on them.
ARGUMENTS = {"model", "scene_cuts", "matrix", "device", "precision", "tile"}
_DIRECTIONS = ("forward", "backward")


def add_vectors(shot: Shot, options: Options) -> Shot:
    forward_x, forward_y, backward_x, backward_y = vector_clips(shot.clip, options)
    made = {
        "forward.u": forward_x,
        "forward.v": forward_y.std.Expr("0 x -"),
        "backward.u": backward_x,
        "backward.v": backward_y.std.Expr("0 x -"),
    }
    return replace(shot, layers=tuple(made.items()))


def transform_vectors(shot: Shot, across: float, down: float, turn: bool = False) -> Shot:
    """For a picture that was turned anticlockwise or not, and then scaled. A negative factor mirrors."""
    if not shot.layers:
        return shot
    layers: dict[str, vs.VideoNode] = dict(shot.layers)
    for direction in _DIRECTIONS:
        u, v = layers[f"{direction}.u"], layers[f"{direction}.v"]
        layers[f"{direction}.u"] = v.std.Expr(f"x {-across} *") if turn else u.std.Expr(f"x {across} *")
        layers[f"{direction}.v"] = (u if turn else v).std.Expr(f"x {down} *")
    return replace(shot, layers=tuple(layers.items()))


def reverse_vectors(shot: Shot) -> Shot:
    """For frames that now play backwards."""
    layers, other = dict(shot.layers), dict(zip(_DIRECTIONS, reversed(_DIRECTIONS), strict=True))
    return replace(shot, layers=tuple((name, layers[other[name[:-2]] + name[-2:]]) for name in layers))
