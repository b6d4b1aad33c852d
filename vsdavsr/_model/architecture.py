"""The size of a model. Every model, from `fast` to the paper's, is the same code."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Width = Annotated[int, Field(ge=8, le=512, multiple_of=8)]
Depth = Annotated[int, Field(ge=0, le=64)]


class Architecture(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    rounds: Annotated[int, Field(ge=1, le=8)] = 3
    shared: bool = True  # one RVE serves every round
    data_step: bool = True  # false leaves FDT out, to measure what it adds
    inner_scale: Literal[2, 4] = 2  # the rounds work at this scale, whatever the output's
    detail_scale: Literal[2, 4] = 4  # and the output is made at no more than this, then resized
    channels: Width = 32
    carried: Width = 16  # the channels that a frame hands to its neighbours
    order: Literal[1, 2] = 2  # neighbours on each side
    branch_blocks: Depth = 0
    trunk_blocks: Depth = 2
    coarse_channels: Width = 64  # the trunk's half-size part
    coarse_blocks: Depth = 2
    flow: Literal["coarse", "fine"] = "fine"
    motion_channels: Width = 32
    tail_channels: Width = 32
    tail_blocks: Depth = 1
