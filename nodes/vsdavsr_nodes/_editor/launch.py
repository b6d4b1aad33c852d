"""What `davsr edit` calls. Importing it loads no Qt."""

import os
from pathlib import Path
from typing import NoReturn

from vsdavsr._for_nodes import InputError

from .storage import Stored


def open_document(path: Path | None) -> Stored:
    return Stored() if path is None else Stored.open(path)


def run_editor(document: Stored) -> NoReturn:
    """Ends the process when the window closes."""
    os.environ.setdefault("QT_LOGGING_RULES", "qt.multimedia.*=false")  # vsview looks for sound, which is not played
    try:
        from .qt.application import run
    except ImportError as error:  # such as a system library that Qt lacks
        raise InputError(f"the editor cannot start: {error}") from error
    run(document)
