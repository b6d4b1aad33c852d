"""The size of a model. docs/training.md says what each setting means."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Width = Annotated[int, Field(ge=8, le=512, multiple_of=8)]
Depth = Annotated[int, Field(ge=0, le=64)]


class Architecture(BaseModel):
    """Stored weights leave out the settings that came after them, so no default may ever change."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1, 2] = 1  # of the weights file; 2 has learned flow, an estimate of blur and an interpolator
    rounds: Annotated[int, Field(ge=1, le=8)] = 3
    shared: bool = True  # one RVE serves every round
    data_step: bool = True  # false leaves FDT out, to measure what it adds
    inner_scale: Literal[2, 4] = 2  # the rounds work at this scale, whatever the output's
    detail_scale: Literal[2, 4] = 4  # and the output is made at no more than this, then resized
    channels: Width = 32  # at the source's size
    carried: Width = 16  # the channels that a frame hands to its neighbours
    order: Literal[1, 2] = 2  # neighbours on each side
    branch_blocks: Depth = 0  # at the source's size, before the coarse part
    trunk_blocks: Depth = 2  # and after it
    coarse_channels: Width = 64  # at half size
    coarse_blocks: Depth = 2
    flow: Literal["coarse", "fine"] = "fine"
    motion_channels: Width | Literal[0] = 32  # format 2 may leave the first guess as it is
    tail_channels: Width = 32
    tail_blocks: Depth = 1
    # The rest need format 2.
    repair_channels: Width = 64  # at half size, in each round, for worn footage alone
    repair_blocks: Depth = 0  # at a quarter of the size; with none, there is no repair
    finish_blocks: Depth = 0  # at the source's size, after the last round, for worn footage alone
    moments: Literal[2, 4, 6] = 6  # at which FDT samples an exposure
    tail_halved: bool = False  # the tail finds its paths at half the source's size

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.format == 1 and (
            self.repair_blocks or self.tail_halved or self.moments != 6 or not self.motion_channels
        ):
            raise ValueError("repair_blocks, moments, tail_halved and a motion_channels of 0 need format 2")
        if self.finish_blocks and not self.repair_blocks:
            raise ValueError("finish_blocks needs repair_blocks")
        if self.tail_halved and self.detail_scale != 2:
            raise ValueError("tail_halved needs a detail_scale of 2")
        return self
