import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    """Autosaves and recent files stay out of the user's own."""
    for name in ("CONFIG", "STATE"):
        monkeypatch.setenv(f"XDG_{name}_HOME", str(tmp_path / f".{name.lower()}"))


@pytest.fixture(scope="session")
def display():
    """A laptop's screen, unless VSDAVSR_SCREEN gives another size."""
    needed = {name: shutil.which(name) for name in ("Xvfb", "xdotool")} | {"NodeGraphQt": find_spec("NodeGraphQt")}
    if missing := [name for name, found in needed.items() if not found]:
        pytest.skip(f"needs {', '.join(missing)}")
    size = os.environ.get("VSDAVSR_SCREEN", "1366x768")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", f"{size}x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@pytest.fixture
def edit(display, tmp_path):
    """Runs `davsr edit` in the test's folder, and a function of the test's file in its process: see user.py."""

    def run(steps, *file, status=0):
        script = steps.__code__.co_filename
        command = [sys.executable, Path(__file__).with_name("user.py"), script, steps.__name__, *file]
        settings = {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
        result = subprocess.run(
            command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True, timeout=900
        )
        assert (result.returncode, result.stdout) == (status, "finished\n" * (status == 0)), result.stderr

    return run
