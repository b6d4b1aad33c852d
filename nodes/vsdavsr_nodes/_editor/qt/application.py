"""Starts vsview's machinery under the editor's own window."""

import logging
import os
import signal
import sys
from typing import NoReturn

from PySide6.QtCore import QTimer
from vsview.app.main import Application
from vsview.app.plugins.manager import PluginManager
from vsview.vsenv import get_policy

from ..collecting import route_warnings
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
    route_warnings(window.warned.emit)

    def end(status: int) -> NoReturn:
        if window.render_bar.running:
            window.render_bar.running.kill()
        # An orderly exit would wait for frames, or for the index of a long movie.
        sys.stdout.flush()
        os._exit(status)

    def keep_work_and_end(number: int, _: object) -> None:
        try:
            window.workspace.panel.commit()
            window.filing.autosave()
        finally:
            end(128 + number)

    signal.signal(signal.SIGINT, lambda *_: window.close())
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), keep_work_and_end)
    pulse = QTimer(interval=250)  # Python handles a signal only when it gets to run
    pulse.timeout.connect(lambda: None)
    pulse.start()
    window.show()
    application.exec()
    end(0)
