"""A render's record: upgrades half way, and damage."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vsdavsr._files
from helpers import QUICK, ROOT, checksums, read, video
from vsdavsr._errors import InputError
from vsdavsr_nodes import STVSR, Graph, Read, Write
from vsdavsr_nodes._for_commands import Compiler, Job, Policy
from vsdavsr_nodes._render import fingerprint

STORED = ROOT / "tests/stored"
SOURCE, RECORD = STORED / "source.mkv", Path("out.mkv.parts/render.json")
STORED_RENDERS = {
    1: ("render-1-fast", "format-1/fast.safetensors"),
    2: ("render-2", "weights-1.safetensors"),
    3: ("render-3", "weights-1.safetensors"),
}
RUN = ("run", SOURCE, "out.mkv", *QUICK, "--codec", "ffv1", "--precision", "fp32", "--part-frames", 2)


@pytest.fixture
def other_release(tmp_path):
    """Until `undo`, the name `fast` stands for other weights."""
    folder = tmp_path / "weights"
    folder.mkdir()
    shutil.copy(STORED / "weights-1.safetensors", folder / "fast.safetensors")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vsdavsr._files, "_WEIGHTS", folder)
        yield patch


def interrupted(davsr, *command):
    """Renders to the end, and then puts the folder back with two parts. Gives the checksums of the whole."""
    finish = Job.finish
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Job, "finish", lambda job: (shutil.copytree(job.folder, "kept"), finish(job)))
        davsr(*command)
    whole = checksums("out.mkv")
    Path("out.mkv").unlink()
    for part in sorted(Path("kept").rename(RECORD.parent).glob("*.part"))[2:]:
        part.unlink()
    return whole


def edit(change):
    data = json.loads(RECORD.read_text())
    change(data)
    RECORD.write_text(json.dumps(data))


def begun_earlier(version):
    """An earlier release ran RUN with its own `fast`. Gives the whole movie that it made."""
    folder, weights = (STORED / name for name in STORED_RENDERS[version])
    shutil.copytree(folder / "out.mkv.parts", RECORD.parent)
    shutil.copy(weights, fingerprint.kept_weights(RECORD.parent, fingerprint.digest(weights)))
    return folder / "whole.mkv"


def assert_same_pictures(whole):
    errors = np.abs(video(read("out.mkv")) - video(read(whole)))
    assert errors.max() <= 1  # another kind of processor rounds a few pixels the other way
    assert errors.mean() < 0.02


@pytest.mark.slow
def test_a_render_keeps_its_weights_through_an_upgrade(davsr, other_release):
    whole = interrupted(davsr, *RUN)
    other_release.undo()
    assert "2 of 4 parts" in davsr(*RUN, "--resume").err
    assert (checksums("out.mkv"), RECORD.parent.exists()) == (whole, False)


@pytest.mark.long
def test_workers_use_the_kept_weights(davsr):
    whole = begun_earlier(2)
    davsr(*RUN, "--resume", "--workers", 1)
    assert_same_pictures(whole)


@pytest.mark.slow
def test_a_render_keeps_the_defaults_that_it_began_with(davsr, other_release):
    whole = interrupted(davsr, *RUN, "--sigma", 9)

    def as_if_it_was_the_default(data):
        data["nodes"]["STVSR"]["given"].remove("sigma")
        del data["nodes"]["STVSR"]["knobs"]["motion_blur"]  # and as if this were newer
        data["release"] = "0.9.0"

    assert "sigma was 9.0, and is now the default" in davsr(*RUN, "--resume", status=2).err
    edit(as_if_it_was_the_default)
    assert "motion_blur was the default" in davsr(*RUN, "--resume", "--motion-blur", 90, status=2).err
    assert "of release 0.9.0" in davsr(*RUN, "--resume").err
    assert checksums("out.mkv") == whole


@pytest.mark.parametrize("version", STORED_RENDERS)
def test_a_stored_render_ends_with_its_own_pictures(davsr, version):
    whole = begun_earlier(version)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vsdavsr._files, "_WEIGHTS", Path("upgraded").absolute())
        Path("upgraded").mkdir()
        for name in ("default", "fast"):
            shutil.copy(STORED / "format-1/default.safetensors", f"upgraded/{name}.safetensors")
        with_default = [word for word in RUN if word not in ("--model", "fast")]
        assert "began with are the model fast" in davsr(*with_default, "--resume", status=2).err
        assert "1 of 4 parts" in davsr(*RUN, "--resume").err
    assert_same_pictures(whole)


def test_what_an_upgrade_cannot_keep_is_refused(davsr, monkeypatch):
    begun_earlier(2)
    with monkeypatch.context() as patch:
        patch.setattr(fingerprint, "ESTIMATOR", SOURCE)
        assert "estimator of STVSR has changed" in davsr(*RUN, "--resume", status=2).err
    next(RECORD.parent.glob("*.safetensors")).write_bytes(b"")
    assert "is missing or damaged" in davsr(*RUN, "--resume", status=2).err
    edit(lambda data: data.update(release="999.0.0"))
    assert "release 999.0.0 began it" in davsr(*RUN, "--resume", status=2).err
    edit(lambda data: data.update(version=4))
    assert "format version 4" in davsr(*RUN, "--resume", status=2).err


def test_places_and_labels_do_not_stop_a_resume(davsr, other_release):
    up = STVSR(input="In", scale=1, fps_factor=1, model="fast")
    Graph({"In": Read(file=SOURCE), "Up": up, "Out": Write(input="Up", file="out.mkv")}).save("graph.yaml")
    interrupted(davsr, "render", "graph.yaml")
    davsr("render", "graph.yaml", "--resume", *(f"--set=Up.{knob}=7" for knob in ("xpos", "ypos", "label")))


@pytest.mark.parametrize("fault", ["first start", "second start", "short part"])
def test_damage_never_gives_a_short_movie(davsr, fault):
    whole = begun_earlier(2)
    if fault == "first start":
        edit(lambda data: data["part_starts"].pop(0))
        assert "is damaged (its parts do not cover" in davsr(*RUN, "--resume", status=2).err
        return
    if fault == "second start":
        edit(lambda data: data["part_starts"].pop(1))
    else:
        part = RECORD.with_name("000000000.part")
        part.write_bytes(part.read_bytes()[: part.stat().st_size // 2])
    davsr(*RUN, "--resume")
    assert_same_pictures(whole)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 20) | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=4,
)


def places(data):
    for key in data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ():
        yield data, key
        yield from places(data[key])


@pytest.mark.slow
@pytest.mark.parametrize("version", STORED_RENDERS)
def test_any_record_gives_every_frame_or_one_line(davsr, version):
    begun_earlier(version)
    text = RECORD.read_bytes()
    nodes = {
        "Read": Read(file=SOURCE),
        "STVSR": STVSR(input="Read", model="fast", scale=2, fps_factor=2, precision="fp32"),
        "Write": Write(input="STVSR", file="out.mkv", codec="ffv1"),
    }

    @st.composite
    def altered(draw):
        data = json.loads(text)
        holder, key = draw(st.sampled_from(list(places(data))))
        if draw(st.booleans()):
            del holder[key]
        else:
            holder[key] = draw(VALUES)
        return json.dumps(data).encode()

    spliced = st.builds(
        lambda at, new: text[:at] + new + text[at + 1 :], st.integers(0, len(text)), st.binary(max_size=3)
    )
    outcomes = set()

    @settings(max_examples=150)
    @given(st.one_of(altered(), altered(), spliced, st.binary(), st.sampled_from([text, b"[" * 100_000])))
    def check(contents):
        RECORD.write_bytes(contents)
        job = Job(Compiler(nodes), "Write")
        try:
            job.check(Policy(resume=True))
        except InputError as error:
            outcomes.add(f"{len(str(error).splitlines())} line")
        else:
            assert [n for _, span in job.parts for n in span] == list(range(16))
            outcomes.add("all frames")

    check()
    assert outcomes == {"all frames", "1 line"}
