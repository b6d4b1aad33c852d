"""Installs the extras that a davsr command needs, the first time that it does: extras.py [the command's words]"""

import ctypes.util
import hashlib
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import install
from tools import ROOT, say

# What Qt loads on X11 and desktops often lack, and the Debian package of each.
QT_LIBRARIES = {
    "xcb-cursor": "libxcb-cursor0",
    "xcb-icccm": "libxcb-icccm4",
    "xcb-keysyms": "libxcb-keysyms1",
    "xcb-shape": "libxcb-shape0",
    "xkbcommon-x11": "libxkbcommon-x11-0",
    "EGL": "libegl1",
    "GL": "libgl1",
    "pulse": "libpulse0",
}
GRAPH_COMMANDS = ("render", "view")
# A knob in a graph file, in any of YAML's spellings, or in `--set`.
PRIOR_KNOB = re.compile(r"""(?:^|[\s{,])["']?prior["']?\s*:\s*(?!null\b|~)[^\s,}]""", re.IGNORECASE)
PRIOR_WORD = re.compile(r"--prior(=.*)?|.*\.prior=.+", re.IGNORECASE | re.DOTALL)
COMMENT = re.compile(r"(?:^|\s)#.*")
LARGEST_GRAPH = 2**22  # bytes


def names_a_prior(word: str) -> bool:
    """Whether the word is the name of a graph file that has a `prior` knob."""
    try:
        if not Path(word).is_file():  # reading a pipe would take the graph from the command
            return False
        with Path(word).open("rb") as file:
            data = file.read(LARGEST_GRAPH)
    except (OSError, ValueError):
        return False
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", errors="replace")
    return bool(PRIOR_KNOB.search(COMMENT.sub("", text)))


def extras_for(words: list[str]) -> list[str]:
    if not words or {"--help", "-h", "--version"} & set(words):
        return []
    command, *rest = words
    prior = (
        command == "edit"
        or (command == "priors" and any(not word.startswith("-") for word in rest))
        or any(map(PRIOR_WORD.fullmatch, rest))
        or (command in GRAPH_COMMANDS and any(map(names_a_prior, rest)))
    )
    return ["view"] * (command in ("edit", "view")) + ["prior"] * prior


def fetch_qt_libraries() -> None:
    missing = [package for library, package in QT_LIBRARIES.items() if not ctypes.util.find_library(library)]
    if missing and shutil.which("apt-get"):
        say(f"The window needs {', '.join(missing)}: installing them.")
        if subprocess.run([ROOT / "scripts/apt-install", *missing], stdout=sys.stderr, check=False).returncode:
            say("They could not be installed. If the window does not open, install them by hand.")


def install_extra(name: str, requirements: list[str], torch: str) -> None:
    """By its requirements, since installing the package with the extra would compile it again."""
    say(f"Installing what the {'window' if name == 'view' else name} needs. This happens once.")
    if name == "prior":
        install.fetch_torchvision(torch)
    install.pip("install", *requirements, f"torch==={torch}")  # which pip must not swap for another
    if name == "view" and sys.platform == "linux":
        fetch_qt_libraries()


def main(words: list[str], environment: Path = Path(sys.prefix)) -> int:
    for name in extras_for(words):
        project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
        requirements, torch = project["optional-dependencies"][name], metadata.version("torch")
        stamp, state = environment / f"extra-{name}", hashlib.sha256(repr((requirements, torch)).encode()).hexdigest()
        if stamp.exists() and stamp.read_text() == state:
            continue
        try:
            install_extra(name, requirements, torch)
        except subprocess.CalledProcessError:
            say(f"The extra `{name}` could not be installed, for the reason above. The same command tries again.")
            if (words[0], name) != ("edit", "prior"):  # the editor works without priors
                return 1
        else:
            stamp.write_text(state)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
