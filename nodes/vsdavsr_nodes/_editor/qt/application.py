"""Starts vsview's machinery under the editor's own window."""

import logging
import os
import signal
import sys
import warnings
from typing import NoReturn

from PySide6.QtCore import QTimer
from vsview.app.main import Application
from vsview.app.plugins.manager import PluginManager
from vsview.vsenv import get_policy

from ..storage import Stored
from . import theme
from .window import Window


def run(document: Stored) -> NoReturn:
    # A frame that fails is reported on its node, and vsview's warnings speak of tools that the editor leaves out.
    logging.getLogger("vsview").setLevel(logging.DEBUG if sys.flags.dev_mode else logging.CRITICAL)
    application = Application(["davsr"], no_settings=True)
    application.setApplicationDisplayName("davsr")
    theme.apply(application)
    PluginManager.load()
    get_policy()
    window = Window(document)
    warnings.showwarning = lambda message, *_: window.warned.emit(f"warning: {message}")
    signal.signal(signal.SIGINT, lambda *_: window.close())
    pulse = QTimer(interval=250)  # Python handles a signal only when it gets to run
    pulse.timeout.connect(lambda: None)
    pulse.start()
    window.show()
    application.exec()
    if window.render_bar.running:
        window.render_bar.running.kill()
    # All is saved or given up by now. An orderly exit would wait for frames, or for the index of a long movie.
    sys.stdout.flush()
    os._exit(0)
