"""No render destroys a file unasked, mixes two inputs, or fails at its end for what was known at its start."""

import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from footage import convert, lavfi, timing
from helpers import BIN, checksums, make
from vsdavsr._errors import InputError
from vsdavsr_nodes import STVSR, Graph, Read, Reformat, Write
from vsdavsr_nodes._for_commands import Job, make_node
from vsdavsr_nodes._render.recover import graph_of

PLAIN = ("--model", "fast", "--scale", 1, "--fps-factor", 1, "--shutter", 0, "--sigma", 0, "--blur", 0)
RENDER = ("render", "graph.yaml", "--part-frames", 4)


def save_graph(source, *targets):
    writes = {f"Write{n}": Write(input="Read", file=target) for n, target in enumerate(targets)}
    Graph({"Read": Read(file=source)} | writes).save("graph.yaml")


@pytest.fixture
def before_part(monkeypatch):
    """Has something happen once, as the part of that number starts."""

    def arrange(number, event):
        render_part, calls = Job.render_part, iter(range(1000))

        def hooked(*arguments):
            if next(calls) == number:
                event()
            render_part(*arguments)

        monkeypatch.setattr(Job, "render_part", hooked)

    return arrange


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize(("target", "intruder"), [("o.mp4", "o.mp4"), ("o.gif", "o.gif"), ("o#.png", "o7.png")])
def test_a_file_that_appears_is_kept(davsr, card, before_part, target, intruder):
    save_graph(card, target)
    before_part(1, lambda: Path(intruder).write_text("precious"))
    assert "another file took this name" in davsr(*RENDER, status=2).err
    assert "exists already" in davsr(*RENDER, "--resume", status=2).err
    assert Path(intruder).read_text() == "precious"
    Path(intruder).rename("safe")
    assert "parts are finished" in davsr(*RENDER, "--resume").err
    assert Path(intruder).exists() and not Path(f"{target}.parts").exists()


def test_a_link_to_the_input_that_appears_is_kept_even_with_overwrite(davsr, card, before_part):
    save_graph(card, "o.mkv")
    before_part(1, lambda: os.link(card, "o.mkv"))
    assert "the input itself" in davsr(*RENDER, "--overwrite", status=2).err


def test_one_write_does_not_replace_the_input_of_another(davsr, card):
    shutil.copy(card, "b.mkv")
    reads = {"A": Read(file=card), "B": Read(file="b.mkv")}
    Graph(reads | {"X": Write(input="A", file="b.mkv"), "Y": Write(input="B", file="c.mkv")}).save("graph.yaml")
    assert "it is an input of Y" in davsr(*RENDER, "--overwrite", status=2).err


@pytest.mark.parametrize("source", ["a.mov", "a%d.png"])
def test_an_input_that_changes_stops_the_render(davsr, before_part, source):
    lavfi(source, "testsrc2=s=32x32:r=24:d=0.5")
    file = Path(source.replace("%d", "11"))
    shutil.copy2(file, "kept")
    save_graph(source, "o.mkv")
    before_part(2, lambda: file.write_bytes(b"something else"))
    assert f"{file}: the input has changed" in davsr(*RENDER, status=2).err
    Path("kept").replace(file)
    assert "2 of 3 parts" in davsr(*RENDER, "--resume").err


@pytest.mark.parametrize("part", [0, 1])
def test_outputs_that_waited_to_be_replaced_are_not_called_finished(davsr, card, before_part, part):
    save_graph(card, "1.mkv", "2.mkv", "3.#.png")
    old = [Path(name) for name in ("1.mkv", "2.mkv", *(f"3.{n}.png" for n in range(1, 13)))]
    for path in old:
        path.write_text("old")
    before_part(part, interrupt)
    davsr(*RENDER, "--overwrite", status=1)
    assert "finished already" not in davsr(*RENDER, "--resume").err
    assert all(path.read_bytes() != b"old" for path in old)
    assert davsr(*RENDER, "--resume").err.count("finished already") == 3
    assert not list(Path().glob("*.parts"))


def test_so_are_those_of_a_batch(davsr, before_part):
    for folder in ("in", "out"):
        Path(folder).mkdir()
    for name in ("a.mkv", "b.mkv"):
        make(f"in/{name}", "testsrc2=s=32x32:r=24:d=0.08")
        Path("out", name).write_text("old")
    before_part(0, interrupt)
    davsr("run", "in", "out", *PLAIN, "--overwrite", status=1)
    davsr("run", "in", "out", *PLAIN, "--resume")
    assert [len(checksums(path)) for path in Path("out").iterdir()] == [2, 2]


def test_older_frames_around_a_sequence_are_named(davsr, card):
    save_graph(card, "o.##.tif")
    for number in (0, 12, 13, 14):
        Path(f"o.{number:02}.tif").write_text("old")
    said = davsr(*RENDER, "--overwrite").err
    assert "frames 0-0 of o.##.tif are not from" in said and "frames 13-14 of" in said


def test_a_graph_is_never_saved_over_footage(davsr, card):
    hidden = shutil.copy(card, "film.dat")
    for name, refusal in ((card, "a name for footage"), (hidden, "the input itself")):
        with pytest.raises(InputError, match=refusal):
            Graph({"Read": Read(file=name)}).save(name)
    lavfi("p%d.png")
    save_graph("p#.png", "o.mkv")
    assert "the input itself" in davsr("draw", "graph.yaml", "p2.png", "--overwrite", status=2).err
    assert "the input itself" in davsr("explain", "p#.png", "p2.png", "--overwrite", status=2).err


def test_a_refused_resume_names_every_knob_and_the_record_gives_the_graph_back(davsr, card, before_part):
    nodes = {
        "In": Read(file=card, last=8),
        "Small": Reformat(input="In", scale=0.25, flip=True),
        "Up": STVSR(input="Small", model="fast", scale=1, fps_factor=1, sigma=3),
        "Out": Write(input="Up", file=Path("o.mkv").absolute(), quality=30),
    }
    Graph(nodes).save("graph.yaml")
    before_part(1, interrupt)
    davsr(*RENDER, status=1)
    changes = ("Small.flip=false", "Up.sigma=4", "Up.blur=1", "Out.quality=20")
    said = davsr(*RENDER, "--resume", *(f"--set={change}" for change in changes), status=2).err
    assert all(f"{change.partition('=')[0]} was" in said for change in changes)
    assert {name: make_node(data) for name, data in graph_of(Path("o.mkv.parts")).items()} == nodes


def paused(seconds, rate):
    source = f"testsrc2=s=32x32:r={rate},setpts='if(gte(N,3),PTS+{seconds}/TB,PTS)'"
    return lavfi("a.mkv", source, "-frames:v 6 -fps_mode passthrough -c:v ffv1 -colorspace bt709")


def test_a_long_pause_goes_into_avi(davsr):
    convert(paused(400, 25), "o.avi")
    assert timing("o.avi")[:6] == pytest.approx(timing("a.mkv")[:6], abs=0.005)


@pytest.mark.parametrize(
    ("source", "target", "knobs", "refusal"),
    [
        (lambda: paused(9000, 25), "o.avi", {}, "cannot hold a pause of 9000 s"),
        (lambda: lavfi("a.mkv", "testsrc2=s=64x6:d=0.1"), "o.mkv", {"codec": "av1"}, "64x6"),
        (
            lambda: lavfi("a.mkv", "testsrc2=s=64x48:r=7:d=1"),
            "o.mkv",
            {"codec": "mpeg1video"},
            "cannot be written as mpeg1video at 64x48",
        ),
        (lambda: lavfi("a.mkv"), "o" * 252 + ".mkv", {}, "too long"),
        (lambda: lavfi("a.mkv"), "o" * 256 + "/o.mkv", {}, "too long"),
    ],
)
def test_what_would_fail_later_is_refused_first(davsr, monkeypatch, source, target, knobs, refusal):
    monkeypatch.delattr(Job, "claimed")
    with pytest.raises(InputError, match=refusal):
        convert(source(), target, **knobs)


@pytest.mark.slow
def test_a_full_disk_does_not_abort_a_jpeg(davsr):
    save_graph(lavfi("a.mkv", "color=s=320x240:d=0.04,noise=alls=100", "-c:v ffv1"), "o#.jpg")
    limit = (resource.RLIMIT_FSIZE, (20_000, 20_000))
    result = subprocess.run(
        [BIN / "davsr", "render", "graph.yaml"], preexec_fn=lambda: resource.setrlimit(*limit), capture_output=True
    )
    assert (result.returncode, b"make room" in result.stderr, Path("o1.jpg").exists()) == (1, True, False)


STUCK = """
import ctypes, pathlib, sys, vsdavsr._cli, vsdavsr_nodes._for_commands as nodes
def stuck(*arguments):
    library, lock = ctypes.CDLL(None), ctypes.create_string_buffer(64)
    library.pthread_mutex_lock(lock)
    pathlib.Path("stuck").touch()
    library.pthread_mutex_lock(lock)
nodes.Job.finish = stuck
sys.exit(vsdavsr._cli.main())
"""


@pytest.mark.slow
def test_ctrl_c_ends_a_job_that_is_inside_a_library(davsr, card):
    save_graph(card, "o.mkv")
    command = [BIN / "python", "-c", STUCK, *map(str, RENDER)]
    default = signal.SIGINT, signal.SIG_DFL
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(*default)) as process:
        try:
            while process.poll() is None and not Path("stuck").exists():
                time.sleep(0.05)
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), b"interrupted" in process.stderr.read()) == (1, True)
        finally:
            process.kill()
    assert "3 of 3 parts" in davsr(*RENDER, "--resume").err
    assert len(checksums("o.mkv")) == 12
