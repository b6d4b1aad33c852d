"""The size of a model. docs/training.md says what each setting means."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from .compat import FORMATS, Format

Width = Annotated[int, Field(ge=8, le=512, multiple_of=8)]
Depth = Annotated[int, Field(ge=0, le=64)]


# The settings of the networks that train apart from the restorer.
PART_SETTINGS: dict[str, set[str]] = {
    "flow": {"flow_search"},
    "estimator": set(),
    "interpolator": {"splatting"},
    "deinterlacer": {"field_channels"},
}


class Architecture(BaseModel):
    """Stored weights leave out the settings that came after them, so no default may ever change."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal[1, 2, 3] = 1  # of the weights file: see compat.py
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
    repair_channels: Width = 64  # at half size, in each round, for degraded footage alone
    repair_blocks: Depth = 0  # at a quarter of the size; with none, there is no repair
    finish_blocks: Depth = 0  # at the source's size, after the last round, for degraded footage alone
    moments: Literal[2, 4, 6] = 6  # at which FDT samples an exposure
    tail_halved: bool = False  # the head finds its paths at half the source's size
    # And these need format 3.
    usual_rounds: Annotated[int, Field(ge=1)] | None = None  # those that run unless `iterations` is given; None is all
    flow_search: bool = False  # flow also searches widely for small, quick things
    splatting: bool = False  # the interpolator has the head of splat_head.py
    field_rounds: Literal[1, 2] = 2  # the second follows the motion
    field_channels: Width | Literal[0] = 0  # of the deinterlacer; with none, Bwdif takes its place

    @property
    def compat(self) -> Format:
        return FORMATS[self.format]

    def in_format(self, version: int) -> "Architecture":
        """Without the settings that came after that format."""
        return Architecture.model_validate(
            self.model_dump(exclude=set(FORMATS[version].later_settings)) | {"format": version}
        )

    @property
    def skipped_flow_levels(self) -> int:
        """Of the finest ones, whatever the size of the frame."""
        return int(self.flow == "coarse")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        defaults = type(self).model_fields
        if later := [
            name for name in sorted(self.compat.later_settings) if getattr(self, name) != defaults[name].default
        ]:
            raise ValueError(f"{later[0]} needs a later format than {self.format}")
        if not (self.motion_channels or self.compat.holds_all_networks):
            raise ValueError(f"a motion_channels of 0 needs a later format than {self.format}")
        if (self.usual_rounds or 0) > self.rounds:
            raise ValueError("usual_rounds cannot be more than rounds")
        if self.finish_blocks and not self.repair_blocks:
            raise ValueError("finish_blocks needs repair_blocks")
        if self.tail_halved and self.detail_scale != 2:
            raise ValueError("tail_halved needs a detail_scale of 2")
        return self
