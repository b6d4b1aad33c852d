"""Makes Ctrl-C end the process within seconds. Every file is written whole or not at all, so nothing is lost."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn

from .console import say

MESSAGE = "davsr: interrupted; a render or a training run goes on with --resume"
_GRACE_SECONDS = 2  # for the main thread to tidy up, unless it is inside a library


def exit_now() -> NoReturn:
    """An ordinary exit would wait for the frames that other threads are making."""
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(1)


def watch_for_interrupt() -> None:
    """Python handles a signal only between the main thread's steps, but it tells a socket at once."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.fileno())

    def watch() -> None:
        with reader, writer:
            while reader.recv(1) != bytes([signal.SIGINT]):
                pass
            time.sleep(_GRACE_SECONDS)
            say("\x1b[?25h\n" * sys.stderr.isatty() + MESSAGE)  # a progress bar hides the cursor
            exit_now()

    threading.Thread(target=watch, name="interrupt", daemon=True).start()
