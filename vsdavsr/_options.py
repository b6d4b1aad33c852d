"""The filter's arguments. The plugin's signature, the node's knobs and the flags all follow from here.

setup.py runs this file alone, so it imports nothing of the package.
"""

from collections.abc import Iterable, Mapping, Set
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

MAX_SCALE = 4
MAX_FACTOR = 16
MAX_SPEED = 100  # source frames for each output frame. With motion blur, all of them are in memory at once
MAX_OUTPUT_SIDE = 16384
MAX_PRIOR_EVERY = 12
SMALLEST_TILE = 16
LONGEST_WINDOW = 12  # in source frames. Every window of tiles divides it, and parts of a render start on its multiples
# The names that VapourSynth's resizers use, and their H.273 codes.
MATRICES = {
    "709": 1,
    "fcc": 4,
    "470bg": 5,
    "170m": 6,
    "601": 6,
    "240m": 7,
    "ycgco": 8,
    "2020ncl": 9,
    "2020": 9,
    "2020cl": 10,
    "ictcp": 14,
}


def _matrix_name(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(int(value))
    if not isinstance(value, str):
        return value
    name = value.lower().removeprefix("bt").removeprefix(".")
    name = next((known for known, code in MATRICES.items() if name == str(code)), name)
    if name not in MATRICES:
        raise ValueError
    return name


def _tile(value: int) -> int:
    if value and value < SMALLEST_TILE:
        raise ValueError
    return value


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError
    return value


def _switch_off(value: Any) -> Any:
    """YAML reads a bare `off` as false."""
    return "off" if value is False else value


def _listed(value: Any) -> Any:
    """A flag is text, and VapourSynth hands on a list of one as a bare number."""
    if isinstance(value, str):
        value = value.strip("[]").replace(",", " ").split()
    if isinstance(value, bytes | Mapping | Set):
        raise ValueError
    if not (values := tuple(value) if isinstance(value, Iterable) else (value,)):
        raise ValueError
    return values


def _argument(default: Any, kind: str, meaning: str, accepts: str, **limits: Any) -> Any:
    return Field(
        default, description=f"{meaning}: {accepts}.", json_schema_extra={"kind": kind, "accepts": accepts}, **limits
    )


def _share(default: float | None, meaning: str) -> Any:
    return _argument(default, "float", meaning, "0 to 1", ge=0, le=1)


Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Number = Annotated[float, BeforeValidator(_not_a_switch), Field(allow_inf_nan=False)]
_SIDE = f"a whole number from 1 to {MAX_OUTPUT_SIDE}"


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    # VapourSynth would cut scale=1.5 or fps_num=59.94 down to an int unseen, so the plugin takes floats.
    scale: Whole | None = _argument(
        None, "float", "How many times larger (4, or what covers width and height)", "1, 2, 3 or 4", ge=1, le=MAX_SCALE
    )
    fps_factor: Number | None = _argument(
        None,
        "float",
        "How many times more frames (5 unless fps_num or times is given)",
        "a number from 1 to 16",
        ge=1,
        le=MAX_FACTOR,
    )
    fps_num: Whole | None = _argument(
        None, "float", "An exact target rate, in place of fps_factor", "a positive whole number", gt=0, lt=2**31
    )
    fps_den: Whole | None = _argument(
        None, "int", "The target rate's denominator", "a positive whole number", gt=0, lt=2**31
    )
    shutter: Number | None = _argument(
        None, "float", "The source's shutter angle (estimated if not given)", "0 to 360 degrees", ge=0, le=360
    )
    sigma: Number | None = _argument(
        None,
        "float",
        "The source's noise and compression level (estimated if not given)",
        "0 to 50, in 8-bit code values",
        ge=0,
        le=50,
    )
    blur: Number | None = _argument(
        None,
        "float",
        "Lens blur to undo, as a Gaussian's standard deviation (estimated if not given)",
        "0 to 3 source pixels",
        ge=0,
        le=3,
    )
    align: Literal["center", "start"] = _argument(
        "center", "data", "Where output frames fall in time", '"center" or "start"'
    )
    model: str = _argument(
        "default", "data", "The weights", '"default", "fast" or the path of a .safetensors file', min_length=1
    )
    iterations: Whole | None = _argument(
        None, "int", "Rounds of FDT and RVE; fewer is faster", "1 up to the model's own number", ge=1
    )
    scene_cuts: Annotated[Literal["auto", "props", "off"], BeforeValidator(_switch_off)] = _argument(
        "auto", "data", "Detect cuts and obey frame props, only obey, or neither", '"auto", "props" or "off"'
    )
    dedup: bool = _argument(False, "int", "Treat a repeated frame as a missing one", "true or false")
    matrix: Annotated[str, BeforeValidator(_matrix_name)] | None = _argument(
        None, "data", "The matrix of untagged or wrongly tagged YUV", f"one of {', '.join(MATRICES)}, or its H.273 code"
    )
    show: str = _argument(
        "result",
        "data",
        "What to show",
        '"result", "residual", "flow", "detail", or a step: "x0", "z1", "x1", ...',
        pattern=r"^(result|residual|flow|detail|x0|[xz][1-9][0-9]?)$",
    )
    device: str = _argument(
        "auto", "data", "Where to run", '"auto" or a torch device, such as "cpu" or "cuda:0"', min_length=1
    )
    precision: Literal["auto", "fp32", "bf16", "fp16"] = _argument(
        "auto", "data", "The networks' precision", '"auto", "fp32", "bf16" or "fp16"'
    )
    tile: Annotated[Whole, AfterValidator(_tile)] | None = _argument(
        None,
        "int",
        "Tile size (chosen from free memory if not given)",
        "0 for no tiles, or 16 or more source pixels",
        ge=0,
    )
    detail: Number | None = _argument(
        None,
        "float",
        "How boldly to restore lost edges and texture (what looks best if not given)",
        "0 to 1",
        ge=0,
        le=1,
    )
    width: Whole | None = _argument(None, "float", "An exact output width", _SIDE, ge=1, le=MAX_OUTPUT_SIDE)
    height: Whole | None = _argument(None, "float", "An exact output height", _SIDE, ge=1, le=MAX_OUTPUT_SIDE)
    times: Annotated[tuple[Number, ...], BeforeValidator(_listed)] | None = _argument(
        None,
        "float[]",
        "The time that each output frame shows, in place of a factor or rate",
        "one or more numbers, in source frames from 0",
    )
    motion_blur: Number = _argument(
        0.0, "float", "The output's shutter angle, for motion blur", "0 to 360 degrees", ge=0, le=360
    )

    prior: str | None = _argument(
        None,
        "data",
        "A network that draws fine detail",
        '"photo", "photo-large", "cartoon", or the path of a .pth or .safetensors file',
        min_length=1,
    )
    # The filter takes a clip, and keeps only a word here. A node names another node, and a flag a file.
    guide: str | None = _argument(
        None, "vnode", "In place of prior, the source's frames as another filter enlarged them", "a clip", min_length=1
    )
    prior_every: Whole = _argument(
        4,
        "float",
        "The prior or guide draws about one source frame in this many",
        f"a whole number from 1 to {MAX_PRIOR_EVERY}",
        ge=1,
        le=MAX_PRIOR_EVERY,
    )
    prior_mix: Number | None = _share(None, "How much of its detail to take (what looks best if not given)")
    repair: Number | None = _share(None, "How much of the repair to apply (estimated if not given)")
    grain: Number = _argument(
        0.0, "float", "Fine grain to add, where 1 is as strong as what was removed", "0 to 2", ge=0, le=2
    )
    deinterlace: bool = _argument(False, "int", "Make a frame of each field, which doubles the rate", "true or false")
    field_order: Literal["auto", "tff", "bff"] = _argument(
        "auto", "data", "Which field comes first", '"auto", "tff" or "bff"'
    )
    deflicker: Number = _share(0.0, "Evens out changes of brightness that last a frame or two")
    dirt: Number = _share(0.0, "How readily to remove specks and dropouts that last one frame")
    dedup_threshold: Number | None = _argument(
        None,
        "float",
        "How far a repeat may differ from the frame before (estimated if not given)",
        "0 to 255, in 8-bit code values",
        ge=0,
        le=255,
    )
    loop: bool = _argument(False, "int", "The last frame leads on to the first", "true or false")

    @model_validator(mode="after")
    def _compatible(self) -> Self:
        if self.prior and self.guide:
            raise ValueError("guide takes the place of prior: give one of them, not both")
        if self.dedup_threshold is not None and not self.dedup:
            raise ValueError("dedup_threshold is accepted only together with dedup")
        if self.show == "detail" and not (self.prior or self.guide):
            raise ValueError('show "detail" draws what a prior or a guide adds: give one of them')
        return self

    @model_validator(mode="after")
    def _usual_scale(self) -> Self:
        """`scale` stays None only where the size decides it."""
        if self.scale is None and self.width is None and self.height is None:
            self.__dict__["scale"] = MAX_SCALE  # past the frozen model, and without counting as given
        return self

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if self.fps_num is not None and self.fps_factor is not None:
            raise ValueError("fps_num takes the place of fps_factor: give one of them, not both")
        if self.times is not None and (self.fps_num is not None or self.fps_factor is not None):
            raise ValueError("times takes the place of fps_factor and fps_num: give only one of them")
        if self.fps_den is not None and self.fps_num is None:
            raise ValueError("fps_den is accepted only together with fps_num")
        return self


def exact_factor(fps_factor: float | None) -> Fraction:
    return Fraction(fps_factor or 5).limit_denominator(100_000)


def _extra(name: str) -> dict[str, Any]:
    extra = Options.model_fields[name].json_schema_extra
    assert isinstance(extra, dict)
    return extra


def refusal(name: str, value: Any) -> str:
    value = int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
    return f"{name} must be {_extra(name)['accepts']}, not {value!r}"


def explain(error: ValidationError) -> str:
    """The first fault, as one line that names the argument and what it accepts."""
    fault = error.errors()[0]
    if not fault["loc"]:
        return fault["msg"].removeprefix("Value error, ")
    name = str(fault["loc"][0])
    return refusal(name, fault["input"]) if name in Options.model_fields else f"there is no argument {name}"


def plugin_signature() -> str:
    return "clip:vnode;" + "".join(f"{name}:{_extra(name)['kind']}:opt;" for name in Options.model_fields)
