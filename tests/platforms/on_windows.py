"""Run by test_windows.py in Windows' Python, all in one process since each start is slow. Prints what it sees."""

import io
import json
import sys
import threading
from contextlib import redirect_stdout
from pathlib import Path

import torch
import vapoursynth as vs

from vsdavsr._cli import main
from vsdavsr._files import write_whole
from vsdavsr._ops import library, native
from vsdavsr_nodes._render.lock import locked


def error_of(work):
    try:
        work()
    except Exception as error:
        return str(error)
    return ""


def bad_shape():
    native.blend([torch.ones(2, 8, 8, 4).permute(0, 3, 1, 2)], None, torch.ones(2, 1, 4, 5), None, 2)


folder, seen = Path(sys.argv[1]), {"kernels": library.kernels().name}
seen["bad shape"] = [error_of(bad_shape) for _ in range(3)]
seen["bad scale"] = error_of(lambda: vs.core.davsr.STVSR(vs.core.std.BlankClip(), scale=9))

with locked(folder / "parts", folder / "out.mkv"):
    seen["second lock"] = error_of(locked(folder / "parts", folder / "out.mkv").__enter__)

for name in ("held", "let go"):
    write_whole(folder / name, b"old")
with (folder / "held").open():
    seen["open file"] = error_of(lambda: write_whole(folder / "held", b"new"))
threading.Timer(0.3, (folder / "let go").open().close).start()
write_whole(folder / "let go", b"new")

with redirect_stdout(io.StringIO()) as report:
    seen["doctor"] = main(["doctor"])
print(json.dumps(seen | {"report": report.getvalue()}))
