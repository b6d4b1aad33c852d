"""`davsr explain`: one picture of every Z and X."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
import vapoursynth as vs
from torch import Tensor

from vsdavsr_nodes import Read
from vsdavsr_nodes._for_commands import Compiler

from .._engine.frames import Region
from .._engine.stream import Stream
from .._engine.views import flow_picture, residual_picture
from .._errors import InputError
from .._filter import frames
from .._filter.setup import prepare
from .._model.resampling import rescale
from .._model.state import Estimate
from .._options import MATRICES, Options
from .pictures import add_caption

_LARGEST = (120, 200)  # a larger source shows its middle, so that pixels stay visible
_PANE = 360
_GAIN = 8
_NO_EFFECT = {"fps_factor", "fps_num", "fps_den", "show", "tile", "times", "motion_blur", "width", "height"}


def _pane(picture: Tensor, width: int, *lines: str) -> np.ndarray:
    rgb = (picture[0, :3].permute(1, 2, 0).clamp(0, 1) * 255).round().byte().cpu().numpy()
    size = width, max(1, round(rgb.shape[0] * width / rgb.shape[1]))
    return np.pad(
        add_caption(cv2.resize(rgb, size, interpolation=cv2.INTER_NEAREST), *lines, *[""] * (2 - len(lines))),
        ((0, 4), (0, 4), (0, 0)),
    )


@torch.inference_mode()
def explanation(path: Path, number: int | None, arguments: dict[str, Any]) -> np.ndarray:
    if unused := sorted(arguments.keys() & _NO_EFFECT):
        raise InputError(f"--{unused[0].replace('_', '-')} has no effect on the steps of one source frame")
    graph = Compiler({"Read": Read(file=path)}, names_nodes=False)
    shot, options = graph.shot("Read"), Options(**arguments, fps_factor=1, tile=0)
    number = (shot.first + shot.last) // 2 if number is None else number
    if not shot.first <= number <= shot.last:
        raise InputError(f"--frame must be {shot.first} to {shot.last}, not {number}")
    if shot.interlaced:
        raise InputError(f"{path}: the footage is interlaced: deinterlace it first")
    clip = (
        shot.clip.std.SetFrameProps(_Matrix=MATRICES[options.matrix])
        if options.matrix and shot.clip.format.color_family == vs.YUV
        else shot.clip
    )
    restorer = prepare(clip, options)[0]
    if restorer.setup.strategy.path == "interpolated":
        raise InputError("there is nothing to undo, and so there are no steps: give --iterations to run them anyway")
    setup, footage, model = restorer.setup, restorer.footage, restorer.setup.model.restorer
    footage.frames = {
        i: frames.read(frame := clip.get_frame(i), dict(frame.props)) for i in restorer.needs(number - shot.first)
    }
    height, width = min(_LARGEST[0], clip.height), min(_LARGEST[1], clip.width)
    shown = Region((clip.height - height) // 2, (clip.width - width) // 2, height, width)
    region, i = shown.with_margin(model.margin, footage.whole), footage.shots.shown(number - shot.first)
    stream, shown, side = (Stream(setup, footage, region), shown.within(region), max(_PANE, width * setup.output_scale))
    conditioning = stream.conditioning(i)
    alphas, betas = (values[0].tolist() for values in model.schedule(conditioning.params))

    def step(state: Estimate, title: str) -> np.ndarray:
        misfit = shown.crop(model.residual(state, conditioning))
        picture = shown.crop(
            rescale(state.picture, state.picture.shape[2] // region.height, setup.output_scale), setup.output_scale
        )
        rms = 255 * float(misfit[:, :3].square().mean().sqrt())
        return np.vstack(
            [
                _pane(picture, side, title),
                _pane(residual_picture(_GAIN * misfit, 1), side, f"Y - AX, times {_GAIN}", f"RMS {rms:.2f} codes"),
            ]
        )

    shutter, sigma, blur, _ = footage.analysis.conditions(i)
    last = stream.estimate(setup.strategy.rounds, i)
    source = _pane(
        shown.crop(conditioning.source.picture),
        side,
        f"Y: frame {number}",
        f"shutter {360 * shutter:.0f}, sigma {sigma:.1f}, blur {blur:.2f}",
    )
    rows = [
        [
            np.vstack([source, _pane(flow_picture(shown.crop(last.velocity), 1), side, "motion", "grey is still")]),
            step(stream.estimate(0, i), "X0: the first guess"),
        ]
    ]
    for k in range(setup.strategy.rounds):
        rows.append(
            [
                step(stream.proposal(k, i).estimate, f"Z{k + 1} = FDT, alpha {alphas[k]:.3g}"),
                step(stream.estimate(k + 1, i), f"X{k + 1} = RVE, beta {betas[k]:.3g}"),
            ]
        )
    panes = [pane for row in rows for pane in row] + [
        step(
            replace(last, picture=model.finish(last, conditioning).picture),
            f"result: closing FDT, alpha {alphas[-1]:.3g}",
        )
    ]
    panes += [np.zeros_like(panes[0])] * (-len(panes) % 3)
    return np.vstack([np.hstack(panes[start : start + 3]) for start in range(0, len(panes), 3)])
