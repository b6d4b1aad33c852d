"""The Python half of kernels/plugin.c."""

from typing import Any

import vapoursynth as vs

from ._api import build


def _build(clip: vs.VideoNode, **arguments: Any) -> vs.VideoNode | str:
    """The clip, or an error's text: an exception would reach the user wrapped in a traceback."""
    try:
        return build(clip, arguments)
    except vs.Error as error:
        return str(error)


def serve() -> None:
    vs.core.davsr.Handover(_build)
