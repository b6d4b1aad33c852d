"""What the scripts share. They run before anything is installed, so on the standard library alone."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build"


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def pip(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *arguments], check=True)


def conda_environment(prefix: Path, *packages: str, platform: str = "linux-64") -> Path:
    """conda-forge has what PyPI lacks: cross compilers for an old glibc, and Python for other systems."""
    stamp, wanted = prefix / "installed", " ".join(packages)
    if stamp.exists() and stamp.read_text() == wanted:
        return prefix
    program = shutil.which("micromamba") or shutil.which("mamba")
    if program is None:
        raise SystemExit(f"installing {wanted} needs micromamba or mamba, on PATH")
    shutil.rmtree(prefix, ignore_errors=True)
    options = ["--yes", "--quiet", "--override-channels", "--channel", "conda-forge", "--platform", platform]
    subprocess.run([program, "create", *options, "--prefix", prefix, *packages], check=True)
    stamp.write_text(wanted)
    return prefix
