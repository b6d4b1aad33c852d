"""Nodes that change the picture's size."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .._convert import black, resize, upsample_chroma_for
from .._media.limits import LONGEST_SIDE
from .._media.metadata.orientation import Orientation
from .._motion import transform_vectors
from .._node import Context, KnobError, Node
from .._shot import Shot

_KERNELS = {
    "Impulse": "Point",
    "Bilinear": "Bilinear",
    "Cubic": "Bicubic",
    "Lanczos": "Lanczos",
    "Spline36": "Spline36",
}
Side = Annotated[int, Field(ge=1, le=LONGEST_SIDE)]


def _pad_or_crop(shot: Shot, left: int, right: int, top: int, bottom: int) -> Shot:
    """With black added at each side, or cropped where the amount is negative."""
    sides = left, right, top, bottom
    shot = upsample_chroma_for(shot, [left, right], [top, bottom]).each(
        lambda clip: clip.std.Crop(*(max(-side, 0) for side in sides))
    )
    return shot.each(
        lambda clip: clip.std.AddBorders(
            *(max(side, 0) for side in sides), color=black(shot) if clip is shot.clip else 0
        )
    )


class Reformat(Node):
    """Resizes with an ordinary filter, flips or turns."""

    type: Literal["scale", "to box"] | None = Field(None, description="Follows from the knobs that are given.")
    scale: float = Field(1.0, gt=0, le=64, description="For `scale`: the factor.")
    box_width: Side | None = Field(None, description="For `to box`. With one side alone, the shape is kept.")
    box_height: Side | None = Field(None, description="For `to box`.")
    resize: Literal["width", "height", "fit", "fill", "distort", "none"] = Field(
        "width", description="How the picture fills the box."
    )
    filter: Literal["Impulse", "Bilinear", "Cubic", "Lanczos", "Spline36"] = Field(
        "Cubic", description="The resampling kernel."
    )
    flip: bool = Field(False, description="Upside down.")
    flop: bool = Field(False, description="Left for right.")
    turn: bool = Field(False, description="A quarter turn anticlockwise, before the rest.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        boxed = bool(self.box_width or self.box_height)
        if boxed and (self.scale != 1 or self.type == "scale"):
            raise KnobError("scale", "give scale or a box, not both")
        if self.type == "to box" and not boxed:
            raise KnobError("box_width", "to box needs box_width or box_height")
        return self

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        shot = shots[0]
        if self.turn and context.behaviours.turn_keeps_aspect:
            shot = shot.each(lambda clip: clip.std.Turn270())
        elif self.turn:
            shot = Orientation(transpose=True, flip=True).upright(shot)
        shot = Orientation(flop=self.flop, flip=self.flip).upright(shot)
        width, height = shot.clip.width, shot.clip.height
        across = (
            self.box_width / width if self.box_width else self.box_height / height if self.box_height else self.scale
        )
        down = self.box_height / height if self.box_height else across
        box = max(round(width * across), 1), max(round(height * down), 1)
        if max(box) > LONGEST_SIDE:
            raise KnobError("scale", f"the result would be {box[0]}x{box[1]}, and the limit is {LONGEST_SIDE} a side")
        factors = {"width": across, "height": down, "fit": min(across, down), "fill": max(across, down), "none": 1}
        if self.resize != "distort" and self.box_width and self.box_height:
            across = down = factors[self.resize]
        size = max(round(width * across), 1), max(round(height * down), 1)
        shot = resize(upsample_chroma_for(shot, [size[0]], [size[1]]), *size, _KERNELS[self.filter])
        if not context.behaviours.stale_vectors:
            signs = -1 if self.flop else 1, -1 if self.flip else 1
            shot = transform_vectors(shot, signs[0] * size[0] / width, signs[1] * size[1] / height, self.turn)
        spare = box[0] - size[0], box[1] - size[1]
        return _pad_or_crop(shot, spare[0] // 2, spare[0] - spare[0] // 2, spare[1] // 2, spare[1] - spare[1] // 2)


class Crop(Node):
    """Keeps a rectangle."""

    box: tuple[int, int, int, int] = Field(description="[x, y, r, t], from the bottom left corner, as in Nuke.")
    reformat: bool = Field(True, description="Makes the picture the size of the box. Otherwise the rest turns black.")

    def _connect(self, context: Context, *shots: Shot) -> Shot:
        (x, y, r, t), width, height = self.box, shots[0].clip.width, shots[0].clip.height
        if not (0 <= x < r <= width and 0 <= y < t <= height):
            raise KnobError("box", f"{list(self.box)} must lie within [0, 0, {width}, {height}], with x < r and y < t")
        sides = x, width - r, height - t, y
        cropped = _pad_or_crop(shots[0], *(-side for side in sides))
        return cropped if self.reformat else _pad_or_crop(cropped, *sides)
