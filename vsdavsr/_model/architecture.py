"""The size of a model. docs/training.md says what each setting means."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Width = Annotated[int, Field(ge=8, le=512, multiple_of=8)]
Depth = Annotated[int, Field(ge=0, le=64)]


class Architecture(BaseModel):
    """Stored weights leave out the settings that came after them, so no default may ever change."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    rve: Literal["branches", "pyramid"] = "branches"  # the paper's, in weights of format 1; or ours, in format 2
    rounds: Annotated[int, Field(ge=1, le=8)] = 3
    shared: bool = True  # one RVE serves every round; a pyramid's first round always has its own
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
    motion_channels: Width | Literal[0] = 32  # a pyramid may leave the first guess as it is
    tail_channels: Width = 32
    tail_blocks: Depth = 1
    # The rest are a pyramid's alone.
    wide_channels: Width = 96  # at a quarter of the size
    wide_blocks: Depth = 2
    finish_channels: Width = 48  # at the source's size, after the last round
    finish_blocks: Depth = 1
    moments: Literal[2, 4, 6] = 6  # at which FDT samples an exposure
    tail_halved: bool = False  # the tail finds its paths at half the source's size

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rve == "branches" and not self.motion_channels:
            raise ValueError("motion_channels may be 0 only for a pyramid")
        if self.tail_halved and (self.rve, self.detail_scale) != ("pyramid", 2):
            raise ValueError("tail_halved needs a pyramid with a detail_scale of 2")
        if self.rve == "pyramid" and self.carried > self.coarse_channels:
            raise ValueError("carried may not exceed coarse_channels")
        return self

    @property
    def format(self) -> int:
        """The version of the weights file that holds such a model."""
        return 1 if self.rve == "branches" else 2
