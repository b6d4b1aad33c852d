"""Whatever a name holds, it is only a name: in inputs, in outputs, and in the names that we derive."""

import os
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import vsdavsr._cli.movies
from footage import lavfi
from vsdavsr_nodes._for_commands import Pattern, restored_path

PIECES = [*"[]{}#%'\"<>?*$&:;=,~-@!\\ é動", "%d", "%04d", "##", "<#>", "[Group] ", "a", "\udce9"]
STEMS = st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join).filter(lambda s: s[:2] != "--")


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@given(STEMS, st.none() | st.integers(1, 9), STEMS)
def test_any_pattern_can_be_spelled(head, digits, tail):
    pattern = Pattern(Path("nowhere"), head, digits, tail if digits else "")
    assert Pattern.of(pattern.path) == pattern


@given(STEMS, st.integers(0, 80), st.sampled_from([None, "png", "webp", "mov"]))
def test_a_derived_name_fits_the_file_system(stem, length, extension):
    path = restored_path(Path("nowhere", f"{stem}{'動' * length}.mkv"), extension)
    name = (Pattern.of(path)[1] if extension in ("png", "webp") else path).name
    assert name.startswith(stem) and ".restored." in name
    assert len(os.fsencode(name)) <= 255


@pytest.mark.slow
def test_any_name_goes_through_a_run(davsr, monkeypatch):
    describe = vsdavsr._cli.movies.describe_graph

    def without_the_model(*arguments):
        nodes = describe(*arguments)
        return nodes | {"STVSR": nodes["STVSR"] | {"disable": True}}

    monkeypatch.setattr(vsdavsr._cli.movies, "describe_graph", without_the_model)
    card = "testsrc2=s=16x16:r=25:d=0.08"
    movie, picture = (
        Path(lavfi(name, card, more)).absolute() for name, more in (("a.mkv", ""), ("a.png", "-frames 1"))
    )

    @settings(max_examples=5)
    @given(STEMS, STEMS)
    @example("[Group] Show", "#3")
    @example("<", ">")
    @example("動" * 80, "%d")
    def check(head, tail):
        stem = head + tail
        with chdir(tempfile.mkdtemp(dir=".")):
            shutil.copy(movie, f"{stem}.mkv")
            davsr("run", f"{stem}.mkv", f"{stem}.mov")
            assert names_in(".") == [f"{stem}.mkv", f"{stem}.mov"]
            for extension, names in (("webp", [f"{stem}.webp"]), ("png", [f"{stem}.00000{n}.png" for n in (1, 2)])):
                davsr("run", f"{stem}.mkv", f"./{extension}{tail}", "--extension", extension)
                assert names_in(extension + tail) == names
            frames = [f"{head}{n}{tail}" for n in (8, 9)]
            Path("in").mkdir()
            for name in frames:
                shutil.copy(picture, f"in/{name}.png")
            davsr("run", "in", "out", "--extension", "tif")
            davsr("run", f"in/{frames[0]}.png", "out", "--extension", "jpg")
            assert names_in("out") == sorted([f"{frames[0]}.jpg", *(f"{name}.tif" for name in frames)])

    check()
