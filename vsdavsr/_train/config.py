"""The YAML configuration of a training run."""

from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
)

from .._errors import InputError
from .._model.architecture import Architecture
from .._model.weights import load_model, read_tensors

PRESETS = Path(__file__).with_name("presets")
CHECKPOINT = "checkpoint.safetensors"
_FINE_TUNING = {"steps": 1000, "rate": 3e-4}  # in place of a preset's, which would undo what was learned
Share = Annotated[float, Field(ge=0, le=1)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Data(_Section):
    """What the scenes are made of, and how they are degraded."""

    photos: list[Path] = []
    footage: list[Path] = []
    drawings: list[Path] = []  # figures for cartoons
    exclude: list[str] = []  # names of clips to leave out
    footage_share: Share = 0.22  # where there are photographs too
    worn_share: Share = 0.44
    shrink: Annotated[float, Field(ge=1)] = 2.0  # footage is scaled down this much, to bury its own faults
    size: Annotated[int, Field(ge=16, multiple_of=16)] = 64  # of a scene, in source pixels
    frames: Annotated[int, Field(ge=2)] = 6
    scales: dict[Annotated[int, Field(ge=1, le=4)], PositiveFloat] = {4: 0.57, 3: 0.03, 2: 0.35, 1: 0.05}
    varied: bool = True  # false is the paper's one degradation: five frames averaged, and no noise


class Config(_Section):
    version: Literal[1, 2] = 2
    target: Literal["restorer", "estimator", "flow", "interpolator", "deinterlacer"] = "restorer"
    model: Architecture = Architecture()
    start: str | None = None  # weights to start from: default, fast or a path
    freeze: list[str] = []  # patterns for the names of weights that stay as they are
    unfreeze: list[str] = []  # and for those among them that learn all the same
    data: Data = Data()
    scenes: PositiveInt = 4000  # how many different scenes the run draws on
    validation_scenes: PositiveInt = 96
    cache: Path | None = None  # where scenes are kept once made
    steps: PositiveInt = 20_000
    batch: PositiveInt = 2  # for each process
    crops: list[tuple[Annotated[int, Field(ge=2)], Annotated[int, Field(ge=8)]]] = [(5, 32), (5, 32), (7, 28), (3, 44)]
    loss: Literal["balanced", "rms", "charbonnier"] = "rms"
    # The weights of the losses that reward how a picture looks. losses.py says what each measures.
    sharpness: NonNegativeFloat = 0
    straightness: NonNegativeFloat = 0
    cleanness: NonNegativeFloat = 0
    steadiness: NonNegativeFloat = 0
    likeness: NonNegativeFloat = 0
    census: NonNegativeFloat = 0
    average: NonNegativeInt = 0  # the weights that are saved are a running mean over about this many steps
    optimiser: Literal["soap", "adam"] = "soap"
    schedule: Literal["plateau", "cosine"] = "plateau"
    rate: PositiveFloat = 2e-3
    final_rate: PositiveFloat = 2e-5
    fewer_rounds: Share = 0.1  # of the steps stop early, so that any `iterations` works
    warmup: NonNegativeInt = 100
    validate_every: PositiveInt = 1000
    save_every: PositiveInt = 200
    seed: NonNegativeInt = 0
    device: str = "auto"
    precision: Literal["auto", "fp32", "bf16"] = "auto"


def _read(path: Path) -> dict[str, Any]:
    try:
        values = yaml.safe_load(path.read_bytes()) or {}
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from error
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected settings, as `name: value` lines")
    return values


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    sections = {
        name: base[name] | changes[name]
        for name in ("model", "data")
        if isinstance(base.get(name), dict) and isinstance(changes.get(name), dict)
    }
    return base | changes | sections


def _stored_settings(checkpoint: Path) -> dict[str, Any]:
    try:
        return Config.model_validate_json(
            read_tensors(checkpoint, "checkpoint").metadata.get("config", "")
        ).model_dump()
    except ValidationError as error:
        raise InputError(f"{checkpoint} holds no settings that this release knows") from error


def load_config(
    preset: str, file: Path | None, settings: list[str], flags: dict[str, Any], resumed: Path | None = None
) -> Config:
    """A preset, changed by a file, then by flags, then by `name=value` or `section.name=value` settings.

    Presets change between releases, so a run that is `resumed` takes its own settings in their place.
    """
    known = sorted(path.stem for path in PRESETS.glob("*.yaml"))
    if preset not in known:
        raise InputError(f"--preset must be one of {', '.join(known)}, not {preset!r}")
    values, changes = _read(PRESETS / f"{preset}.yaml"), _merge(_read(file) if file else {}, flags)
    for setting in settings:
        name, equals, text = setting.partition("=")
        section, dot, inner = name.partition(".")
        try:
            value = yaml.safe_load(text)
        except yaml.YAMLError:
            equals = ""
        if not equals:
            raise InputError(f"--set takes name=value, not {setting!r}")
        changes = _merge(changes, {section: {inner: value} if dot else value})
    start = changes.get("start")
    if resumed and (resumed / CHECKPOINT).exists():
        values = _stored_settings(resumed / CHECKPOINT)
    elif start and isinstance(start, str) and (values | changes).get("target", "restorer") == "restorer":
        values |= _FINE_TUNING | {"model": load_model(start).config.model_dump()}
    try:
        return Config.model_validate(_merge(values, changes))
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"setting {'.'.join(map(str, fault['loc']))}: {fault['msg'].lower()}") from error
