"""The `davsr` command. Commands import what they need when they run, so that --help is instant."""

import errno
import re
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from .. import __version__
from .._errors import InputError
from . import graphs, inspect, interrupt, movies, priors, restore, tools
from .console import command_line, describe, print_any_name, say

app = App(
    "davsr",
    help="Upscale, deblur and interpolate video in one pass.",
    version=__version__,
    default_parameter=Parameter(negative=(), json_list=False, json_dict=False),
    suppress_keyboard_interrupt=False,
)
for command in (
    restore.restore,
    inspect.inspect,
    movies.run,
    priors.priors,
    tools.demo,
    graphs.edit,
    graphs.render,
    graphs.view,
    graphs.draw,
    tools.explain,
    movies.degrade,
    tools.eval_,
    tools.train,
    tools.bench,
    tools.doctor,
):
    app.command(command, sort_key=len(list(app)))


def _is_name(word: str) -> bool:
    """A file whose name starts with a dash is not a flag: no flag has a dot before its `=`, or = after one dash."""
    head = word.partition("=")[0] if word.startswith("--") else word
    return (
        word.startswith("-") and bool(re.search(r"\.(3g|[^\W\d_])[^.]*$", head)) and not word.startswith(("-F=", "-X="))
    )


def _as_names(arguments: Sequence[str]) -> list[str]:
    return [f"./{word}" if _is_name(word) else word for word in arguments]


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0 done, 2 bad usage or input, 1 any other failure."""
    print_any_name()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"warning: {message}")
            words = _as_names(command_line() if arguments is None else arguments)
            if arguments is None and words[:1] not in (["edit"], ["view"]):  # a window closes in its own way
                interrupt.watch_for_interrupt()
            return app(words, print_error=False, exit_on_error=False, result_action="return_value") or 0
    except (CycloptsError, InputError) as error:
        say(f"davsr: {' '.join(str(error).splitlines())}")
        return 2
    except KeyboardInterrupt:
        say(interrupt.MESSAGE)
        if arguments is None:
            interrupt.exit_now()
        return 1
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        say(f"davsr: {describe(error)}" + (": make room, then run again with --resume" if full else ""))
        return 1
