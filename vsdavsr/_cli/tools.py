"""The commands that train, measure, explain and check."""

import json
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from .._errors import InputError
from .._files import Target
from .console import progress, say
from .flags import FilterFlags, RenderFlags, filter_arguments
from .priors import fetch_if_named

Json = Annotated[bool, Parameter(name="--json", help="Print the figures as JSON.")]


def _ready_arguments(flags: FilterFlags | None) -> dict[str, Any]:
    """With any named prior fetched."""
    arguments = filter_arguments(flags)
    if "guide" in arguments:
        raise InputError("--guide is only for the commands that render a file, such as run")
    fetch_if_named(arguments.get("prior"))
    return arguments


def _print(figures: dict[str, dict[str, float]], as_json: bool) -> None:
    if as_json:
        return print(json.dumps(figures))
    columns = list(dict.fromkeys(name for row in figures.values() for name in row))
    width = max(map(len, figures))
    print(" " * width, *(f"{name:>13}" for name in columns))
    for label, row in figures.items():
        print(f"{label:{width}}", *(f"{row[name]:13.5g}" if name in row else " " * 13 for name in columns))


def demo(folder: Path = Path("davsr-demo"), /, *, overwrite: bool = False) -> None:
    """Make a short clip, restore it, and write the result and a side-by-side.

    Args:
        folder: Where the files go.
        overwrite: Replace the files of an earlier demo.
    """
    from .._tools.demo import make_demo

    with RenderFlags(overwrite=overwrite).runner() as runner:
        make_demo(folder, overwrite, runner)
    say(f"watch {folder / 'side-by-side.mp4'}; the graph that made it is {folder / 'demo.yaml'}")


def explain(
    source: Path,
    picture: Path,
    /,
    *,
    frame: int | None = None,
    overwrite: bool = False,
    arguments: FilterFlags | None = None,
) -> None:
    """Draw every step for one frame, with its alpha, beta and data residual.

    Args:
        source: A movie or a sequence.
        picture: The PNG file to write.
        frame: The source frame; the middle one if not given. A movie's frames count from 1.
        overwrite: Replace the picture if it exists.
    """
    from vsdavsr_nodes._for_commands import Pattern

    from .._tools.explain import explanation
    from .._tools.pictures import check_target, save_picture

    check_target(picture, overwrite, source)
    frames = Pattern.of(source)
    target = Target(picture, [source, *(frames[number] for number in frames.numbers())], overwrite)
    target.check()
    pixels = explanation(source, frame, _ready_arguments(arguments))
    target.check()
    save_picture(pixels, picture)
    say(f"wrote {picture}")


def eval_(
    truth: Path,
    result: Path | None = None,
    /,
    *,
    task: Literal["paper", "upscale", "everyday", "worn", "good", "texture"] = "paper",
    plain: bool = False,
    perceptual: bool = False,
    as_json: Json = False,
    arguments: FilterFlags | None = None,
) -> None:
    """Score against ground truth: PSNR and SSIM in RGB and luma, and flicker, by clip.

    Args:
        truth: A sharp clip, or a folder of movies or of folders of frames.
        result: Restored clips of the same names. If not given, the truth is degraded and restored here.
        task: paper is 4x size and 5x rate with a full shutter; upscale is 4x size; everyday is 2x both, through H.264;
            worn is 2x size, through a soft lens, MPEG-4 and H.264; good is 2x size, through H.264 at CRF 16;
            texture is 4x size, through H.264.
        plain: Score bicubic with blended frames in place of the filter.
        perceptual: Add a perceptual distance. It needs vsdavsr[train], and fetches a network of 47 MB.
    """
    from .._tools.evaluate import evaluate

    _print(evaluate(truth, result, task, _ready_arguments(arguments), plain, perceptual), as_json)


def bench(
    *,
    size: str = "320x180",
    frames: int = 48,
    repeats: int = 3,
    as_json: Json = False,
    arguments: FilterFlags | None = None,
) -> None:
    """Time the filter beside a baseline: frames a second, peak memory, waits, and time by stage.

    Args:
        size: Of the source.
        frames: How many source frames.
        repeats: The best of this many runs counts.
    """
    from .._tools.bench import benchmark

    width, _, height = size.lower().partition("x")
    if (
        not (width.isdecimal() and height.isdecimal())
        or min(int(width), int(height)) < 16
        or int(width) % 2
        or int(height) % 2
    ):
        raise InputError(f"--size must be two even numbers from 16 up, such as 320x180, not {size!r}")
    if frames < 1 or repeats < 1:
        raise InputError("--frames and --repeats must be 1 or more")
    figures = benchmark(int(width), int(height), frames, repeats, _ready_arguments(arguments))
    if as_json:
        return print(json.dumps(figures))
    for section, rows in figures.items():
        print(section, *(f"  {name:24}{value:10.2f}" for name, value in rows.items()), sep="\n")


def train(
    config: Path | None = None,
    /,
    *,
    preset: str = "default",
    photos: list[Path] | None = None,
    footage: list[Path] | None = None,
    start: str | None = None,
    steps: int | None = None,
    out: Path = Path("runs/latest"),
    resume: bool = False,
    stop: int | None = None,
    settings: Annotated[list[str] | None, Parameter(name="--set", json_list=False)] = None,
) -> None:
    """Train or fine-tune weights. For many processes, start it with torchrun -m vsdavsr train.

    Args:
        config: A YAML file of settings that change the preset's.
        preset: default, fast, paper, flow, estimator, interpolator or deinterlacer.
        photos: A folder of photographs, to make moving scenes of.
        footage: A folder of sharp movies, or of folders of frames as in REDS.
        start: Weights to fine-tune: default, fast or a path.
        steps: The length of the run.
        out: The folder for weights.safetensors, the checkpoint and the validation log.
        resume: Go on from the checkpoint in that folder.
        stop: Pause after this step.
        settings: name=value or section.name=value. May be repeated.
    """
    from .._train.config import load_config
    from .._train.trainer import Trainer

    data = {
        name: [path.absolute() for path in paths] for name, paths in (("photos", photos), ("footage", footage)) if paths
    }
    flags: dict[str, Any] = {name: value for name, value in (("start", start), ("steps", steps)) if value is not None}
    trainer = Trainer(load_config(preset, config, settings or [], flags | {"data": data}, out if resume else None), out)
    if trainer.checkpoint.exists():
        if not resume:
            raise InputError(f"{out} holds a run already: give --resume to go on, or another --out")
        trainer.resume()
    if trainer.rank:
        return trainer.run(lambda *_: None, stop)
    with progress("training", trainer.config.steps, trainer.step) as advance:

        def report(step: int, loss: float, metrics: dict[str, float]) -> None:
            advance(1)
            if metrics:
                say(
                    f"step {step}: loss {loss:.4f}; validation: "
                    + ", ".join(f"{name} {value:.2f}" for name, value in metrics.items())
                )

        trainer.run(report, stop)
    say(f"step {trainer.step} of {trainer.config.steps}: the weights are {trainer.weights}")


def doctor(*, thorough: bool = False) -> int:
    """Check the plugin, vspipe, the kernels and the device, and say how to mend each.

    Args:
        thorough: Also run and time every kernel and path beside the CPU, in under five minutes, and write a report.
    """
    from .._tools.doctor import findings

    path, healthy = Path(time.strftime("davsr-report-%Y%m%d-%H%M%S.txt")), True
    try:
        report = path.open("x", encoding="utf-8", errors="backslashreplace") if thorough else None
    except OSError as error:
        raise InputError(f"the report cannot be written in {Path.cwd()}: {error.strerror}") from error
    with report or nullcontext():
        for finding in findings(thorough):
            healthy &= finding.remedy is None
            print(finding, flush=True)
            if report:  # line by line, since a faulty driver may end the process
                print(finding, file=report, flush=True)
    if thorough:
        say(f"wrote {path}: please send it to us, even if all is well")
    return 0 if healthy else 1
