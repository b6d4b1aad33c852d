"""The error for bad input, and a way for any error to cross VapourSynth with its type."""

import logging
import textwrap
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path

_LONGEST_LINE = 1000  # characters: VapourSynth cuts a frame's error, traceback included, at 4096 bytes
_REMEMBERED = 64  # errors: more than there are frames in flight


class InputError(ValueError):
    """Bad usage or bad input: the message is one line that names the cause."""


class FrameError(Exception):
    """What VapourSynth is told when a frame cannot be made."""


@dataclass(frozen=True)
class _Report:
    line: str
    error: Exception


_reports: deque[_Report] = deque(maxlen=_REMEMBERED)


def _line(error: Exception) -> str:
    text = str(error)
    if not isinstance(error, InputError):
        place = traceback.extract_tb(error.__traceback__)[-1]
        text = f"{type(error).__name__} in {Path(place.filename).name}:{place.lineno}: {text}"
    return textwrap.shorten(text, _LONGEST_LINE) if len(text) > _LONGEST_LINE else " ".join(text.splitlines())


def reported[**P, T](callback: Callable[P, T], prefix: str = "") -> Callable[P, T]:
    """For a callback of ModifyFrame or FrameEval. Its errors reach the host as one line, and `cause_of` finds them.

    VapourSynth keeps only the text of an exception's traceback, and only its start, which leaves out the cause.
    """

    @wraps(callback)  # VapourSynth reads the signature
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return callback(*arguments, **keywords)
        except Exception as error:
            logging.getLogger("vsdavsr").debug("a frame failed", exc_info=True)
            # VapourSynth cannot encode the name of a file that is not UTF-8.
            line = (prefix + _line(error)).encode(errors="backslashreplace").decode()
            # Its frames would keep the whole filter alive.
            error.__traceback__ = error.__cause__ = error.__context__ = None
            _reports.append(_Report(line, error))
        raise FrameError(line)

    return guarded


def cause_of(error: Exception) -> Exception:
    """The exception behind a `vapoursynth.Error`, or a one-line RuntimeError if it came from elsewhere."""
    text = str(error).strip()
    for report in reversed(_reports.copy()):
        if text.endswith(report.line.rstrip()):
            return report.error
    return RuntimeError(text.rpartition("\n")[2])
