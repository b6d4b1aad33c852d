"""The YAML configuration of a training run."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt

from .._model.architecture import Architecture

Share = Annotated[float, Field(ge=0, le=1)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Data(_Section):
    """What the scenes are made of, and how they are degraded."""

    photos: list[Path] = []
    footage: list[Path] = []
    exclude: list[str] = []  # names of clips to leave out
    footage_share: Share = 0.15  # where there are photographs too
    shrink: Annotated[float, Field(ge=1)] = 2.0  # footage is scaled down this much, to bury its own faults
    size: Annotated[int, Field(ge=16, multiple_of=16)] = 64  # of a scene, in source pixels
    frames: Annotated[int, Field(ge=2)] = 7
    scales: dict[Annotated[int, Field(ge=1, le=4)], PositiveFloat] = {4: 0.55, 3: 0.07, 2: 0.3, 1: 0.08}
    varied: bool = True  # false is the paper's one degradation: five frames averaged, and no noise


class Config(_Section):
    version: Literal[1] = 1
    model: Architecture = Architecture()
    start: str | None = None  # weights to start from: default, fast or a path
    data: Data = Data()
    scenes: PositiveInt = 4000  # how many different scenes the run draws on
    validation_scenes: PositiveInt = 96
    cache: Path | None = None  # where scenes are kept once made
    steps: PositiveInt = 20_000
    batch: PositiveInt = 2  # for each process
    crops: list[tuple[Annotated[int, Field(ge=2)], Annotated[int, Field(ge=8)]]] = [(5, 32), (5, 32), (7, 28), (3, 44)]
    loss: Literal["rms", "charbonnier"] = "rms"
    optimiser: Literal["soap", "adam"] = "soap"
    schedule: Literal["plateau", "cosine"] = "plateau"
    rate: PositiveFloat = 2e-3
    final_rate: PositiveFloat = 2e-5
    warmup: NonNegativeInt = 100
    validate_every: PositiveInt = 1000
    save_every: PositiveInt = 200
    seed: NonNegativeInt = 0
    device: str = "auto"
    precision: Literal["auto", "fp32", "bf16"] = "auto"
