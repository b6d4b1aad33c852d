"""Resume, batches and farms, with real processes."""

import json
import os
import resource
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from helpers import BIN, QUICK, ROOT, checksums, make, packet_times, python
from vsdavsr._cli import main
from vsdavsr._files import locate_weights

FLAGS = (*QUICK, "--part-frames", "6")


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """A film with sound, and its render in one go."""
    folder = tmp_path_factory.mktemp("film")
    source = make(
        folder / "film.mkv",
        "testsrc2=s=96x64:r=24:d=3",
        "-f",
        "lavfi",
        "-i",
        "sine=d=3",
        "-c:a",
        "flac",
        "-colorspace",
        "bt709",
    )
    assert main(["run", str(source), str(folder / "through.mkv"), *FLAGS]) == 0
    return source, folder / "through.mkv"


@contextmanager
def started(*command, **options):
    process = subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True, **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def parts(name="out.mkv"):
    return sorted(Path(f"{name}.parts").glob("[0-9]*.part"))


def killed(source, target="out.mkv"):
    with started(BIN / "davsr", "run", source, target, *FLAGS) as process:
        wait_for(lambda: len(parts(target)) >= 3, process)
        process.send_signal(signal.SIGKILL)


@pytest.mark.slow
def test_a_killed_render_resumes_and_refuses_changes(davsr, film):
    source = Path(shutil.copy(film[0], "film.mkv"))
    killed(source)
    assert not Path("out.mkv").exists()
    finished = {part: part.stat().st_mtime_ns for part in parts()}

    def refusal(*flags):
        return davsr("run", source, "out.mkv", *flags, status=2).err

    assert "--resume to go on" in refusal(*FLAGS)
    assert "STVSR.blur was the default, and is now 0.5" in refusal(*FLAGS, "--resume", "--blur", 0.5)
    assert "weights of STVSR have changed" in refusal(*FLAGS[2:], "--resume")
    make(source, "testsrc=s=96x64:r=24:d=3")
    assert "input of Read has changed" in refusal(*FLAGS, "--resume")
    shutil.copy(film[0], source)
    assert {part: part.stat().st_mtime_ns for part in parts()} == finished

    # The same weights under another name, as after an upgrade.
    copy = shutil.copy(locate_weights("fast"), "old.safetensors")
    assert (
        f"{len(finished)} of 12 parts are finished"
        in davsr("run", source, "out.mkv", "--model", copy, *FLAGS[2:], "--resume").err
    )
    assert checksums("out.mkv") == checksums(film[1])
    assert (packet_times("out.mkv", "a"), packet_times("out.mkv", "v")[-1]) == (
        packet_times(source, "a"),
        pytest.approx(143 / 48, abs=1e-3),
    )
    assert not Path("out.mkv.parts").exists()


@pytest.mark.long
def test_a_sequence_resumes(davsr, film):
    killed(film[0], "out.####.png")
    first = Path("out.0001.png").stat().st_mtime_ns
    davsr("run", film[0], "out.####.png", *FLAGS, "--resume")
    assert sorted(path.name for path in Path().iterdir()) == [f"out.{n:04}.png" for n in range(1, 145)]
    assert Path("out.0001.png").stat().st_mtime_ns == first


@pytest.mark.long
def test_a_full_disk_loses_nothing(davsr, film):
    """The limit lets the parts and the copy of these small weights through, and stops the joined file."""
    small = str(ROOT / "tests/stored/format-1/fast.safetensors")
    flags = (*(small if flag == "fast" else flag for flag in FLAGS), "--codec", "ffv1")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    result = subprocess.run(
        [BIN / "davsr", "run", film[0], "out.mkv", *flags], preexec_fn=limit, capture_output=True, text=True
    )
    assert (result.returncode, Path("out.mkv").exists()) == (1, False)
    assert result.stderr.splitlines()[-1].endswith("make room, then run again with --resume")
    assert "12 of 12 parts" in davsr("run", film[0], "out.mkv", *flags, "--resume").err
    assert len(checksums("out.mkv")) == 144


@pytest.mark.slow
def test_two_renders_of_one_file_do_not_mix(davsr, film):
    with started(BIN / "davsr", "run", film[0], "out.mkv", *FLAGS) as process:
        wait_for(parts, process)
        process.send_signal(signal.SIGSTOP)
        assert "another process" in davsr("run", film[0], "out.mkv", *FLAGS, "--overwrite", status=2).err


@pytest.mark.slow
def test_one_bad_file_does_not_stop_a_batch(davsr, card):
    Path("in").mkdir()
    for name in ("a.mkv", "c.mkv"):
        shutil.copy(card, f"in/{name}")
    Path("in/b.mp4").touch()
    Path("in/notes.txt").touch()
    summary = davsr("run", "in", "out", *QUICK, status=2).err.splitlines()[-2:]
    assert summary == ["2 of 3 done, 1 failed", "  b.mp4: the file is empty"]
    assert [len(checksums(path)) for path in sorted(Path("out").iterdir())] == [24, 24]
    assert davsr("run", "in/a.mkv", "in/c.mkv", "out", *QUICK, "--resume").err.count("finished already") == 2
    assert (
        "already the output of"
        in davsr("run", "in/a.mkv", make("a.avi"), "mp4", *QUICK, "--extension", "mp4", status=2).err
    )
    assert "must be a folder" in davsr("run", "in/a.mkv", "in/c.mkv", "out.mkv", status=2).err


@pytest.mark.long
def test_local_workers(davsr, film):
    result = subprocess.run(
        [BIN / "davsr", "run", film[0], "out.mkv", *FLAGS, "--workers", "2"],
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert result.returncode == 0, result.stderr
    assert all(line.startswith(("out.mkv", "wrote")) for line in result.stderr.splitlines()), result.stderr
    assert checksums("out.mkv") == checksums(film[1])


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler on loopback. Gives its address, and a function that adds a worker."""
    from distributed import Client

    with ExitStack() as stack:
        file, quiet = (tmp_path / "scheduler.json", {"DASK_LOGGING__DISTRIBUTED": "error", "OMP_NUM_THREADS": "1"})
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        scheduler = stack.enter_context(
            started(BIN / "dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", file, env=os.environ | quiet)
        )
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"), scheduler)
        address, workers = json.loads(file.read_text())["address"], []
        client = stack.enter_context(Client(address, set_as_default=False))

        def add(**env):
            workers.append(
                stack.enter_context(
                    started(
                        BIN / "dask",
                        "worker",
                        address,
                        *loopback,
                        "--nthreads",
                        1,
                        "--no-nanny",
                        env=os.environ | quiet | env,
                    )
                )
            )
            client.wait_for_workers(len(workers), timeout=120)
            return workers[-1]

        yield address, add


@pytest.mark.long
def test_a_lost_workers_part_is_done_again(davsr, film, cluster):
    address, add = cluster
    victim, _ = add(), add()
    with started(BIN / "davsr", "run", film[0], "out.mkv", *FLAGS, "--scheduler", address) as process:
        wait_for(lambda: len(parts()) >= 2, process)
        victim.kill()
        assert len(parts()) < 11
        assert process.wait(200) == 0, process.stderr.read()
    assert checksums("out.mkv") == checksums(film[1])


@pytest.mark.parametrize("difference", ["weights fast", "vsdavsr version"])
def test_a_worker_that_differs_is_refused(davsr, film, cluster, difference):
    other = Path(shutil.copytree(ROOT / "vsdavsr", "other/vsdavsr")).absolute()
    if difference == "weights fast":
        shutil.copy(locate_weights("default"), other / "weights/fast.safetensors")
    else:
        (other / "__init__.py").write_text((other / "__init__.py").read_text() + "__version__ = '0.9'\n")
    address, add = cluster
    add(PYTHONPATH=str(other.parent))
    assert (
        f"is refused: its {difference}"
        in davsr("run", film[0], "out.mkv", *FLAGS, "--scheduler", address, status=2).err
    )


@pytest.mark.long
def test_nothing_else_needs_dask(card, tmp_path):
    code = f"""
import sys
sys.modules["dask"] = sys.modules["distributed"] = None
from vsdavsr._cli import main
words = ["run", {str(card)!r}, {str(tmp_path / "out.mkv")!r}, *{QUICK!r}]
print(main([*words, "--workers", "2"]), main(words))
"""
    result = python(code)
    assert result.stdout == "2 0\n"
    assert "vsdavsr[farm]" in result.stderr
