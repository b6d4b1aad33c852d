"""The knob `square_pixels`: an output size that has the source's shape."""

from fractions import Fraction

from vsdavsr._for_nodes import MAX_OUTPUT_SIDE, Options

from .._media.metadata.props import aspect_of
from .._node import KnobError
from .._shot import Shot

_SLACK = 0.03  # of the shape: a disc's 720 columns show 2.3% more than its nominal 4:3 or 16:9


def size_for_square_pixels(shot: Shot, options: Options) -> Options:
    """With the missing sides filled in. Unless the width alone is given, the height leads."""
    clip = shot.clip
    aspect = aspect_of(clip.get_frame(0).props) or Fraction(1)
    shape, width, height = aspect * clip.width / clip.height, options.width, options.height
    if width and height:
        if abs(width / height / shape - 1) > _SLACK:
            fit = f"{round(height * shape)}x{height}"
            raise KnobError(
                "square_pixels", f"{width}x{height} would distort a picture of the shape {fit}: give one side"
            )
        return options
    if aspect == 1:
        return options
    across, down = (max(1 << shift, 2) for shift in (clip.format.subsampling_w, clip.format.subsampling_h))
    height = height or (max(round(width / shape / down), 1) * down if width else clip.height * (options.scale or 1))
    width = width or max(round(height * shape / across), 1) * across
    if max(width, height) > MAX_OUTPUT_SIDE:
        raise KnobError(
            "square_pixels", f"the result would be {width}x{height}, and the limit is {MAX_OUTPUT_SIDE} a side"
        )
    return options.model_copy(update={"width": width, "height": height})
