"""Read's knob `crop`."""

import re
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator

from .._advice.bars import find_crop
from .._convert import upsample_chroma_for
from .._node import KnobError
from .._shot import Shot


def _as_text(value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value).strip(" []()").lower()
    numbers = re.split(r"\s*[,\s]\s*", text)
    if text != "auto" and not (len(numbers) == 4 and all(re.fullmatch("[0-9]{1,9}", n) for n in numbers)):
        raise ValueError("expected auto, or four whole numbers from 0 up: left,top,right,bottom")
    return text if text == "auto" else ",".join(str(int(number)) for number in numbers)


Edges = Annotated[str, BeforeValidator(_as_text)]


def crop_edges(shot: Shot, edges: str) -> Shot:
    left, top, right, bottom = find_crop(shot.clip) if edges == "auto" else map(int, edges.split(","))
    if left + right >= shot.clip.width or top + bottom >= shot.clip.height:
        raise KnobError("crop", f"{edges} leaves nothing of {shot.clip.width}x{shot.clip.height}")
    # Each field has chroma rows of its own.
    rows = [top, bottom, top // 2, bottom // 2] if shot.interlaced else [top, bottom]
    shot = replace(shot, origin=replace(shot.origin, crop=(left, top, right, bottom)))
    return upsample_chroma_for(shot, [left, right], rows).each(lambda clip: clip.std.Crop(left, right, top, bottom))
