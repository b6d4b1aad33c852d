"""`davsr inspect` and `davsr restore`, on the kinds of file that people drop in."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml

from helpers import checksums, copy_turned, ffmpeg, psnr, read, stream, video
from kinds import H264, LOSSLESS, MPEG2, pictures, pull_down, steps, weave, write
from vsdavsr_nodes import Graph
from vsdavsr_nodes._advice import samples
from vsdavsr_nodes._advice.choices import advise, cure
from vsdavsr_nodes._advice.findings import inspect_footage
from vsdavsr_nodes._for_commands import Job, in_words, restored_path


def capture():
    """From a tape: bottom field first, and not flagged."""
    return write("capture.avi", weave(pictures(range(12)), "bff"), "-c:v huffyuv -pix_fmt yuv422p", 25)


def dvd():
    frames = weave(pictures(pull_down(range(0, 24, 2))))
    frames[:, :8] = frames[:, -8:] = 0
    return write("dvd.vob", frames, f"-vf setfield=tff {MPEG2} -top 1 -aspect 16:9")


def web():
    return write("web.mp4", pictures(range(0, 6, 2), (320, 240)), f"{H264} -crf 28", 15)


def cartoon():
    return write("cartoon.mkv", np.round(pictures(pull_down(range(0, 20, 4), (2,))) * 6) / 6, H264, 24)


def phone():
    """Sharp and clean, since the repair of a frame of this size takes half a minute on one core."""
    write("flat.mp4", np.tile(0.25 + pictures([0, 3], (240, 135)) / 2, (1, 8, 8, 1)), H264.replace("18", "12"), 30)
    copy_turned("flat.mp4", "phone.mp4")
    return "phone.mp4"


def flagged_only():
    return write("flagged.mpg", pictures(range(0, 20, 2)), f"-vf setfield=tff {MPEG2} -top 1", 25)


def knobs_for(name, read=None, **knobs):
    advice = advise(Path(name), read, knobs)
    return advice.read | advice.knobs


@pytest.mark.parametrize(
    ("make", "expected", "words"),
    [
        (capture, {"scan": "interlaced", "field_order": "bff"}, "Bottom field first"),
        (dvd, {"scan": "telecined", "field_order": "tff", "crop": [0, 8, 0, 8], "pixel_aspect": "32:27"}, "3:2 pull"),
        (web, {"width": 320, "fps": "15"}, "Square"),
        (cartoon, {"repeats": pytest.approx(0.5, abs=0.06)}, "repeat the one before"),
        (phone, {"width": 1080, "height": 1920}, "once upright"),
        (flagged_only, {"flagged": "tff"}, "Progressive, though the flags say interlaced"),
    ],
)
@pytest.mark.slow
def test_inspect(davsr, make, expected, words):
    name, usual = make(), {"scan": "progressive", "field_order": None, "repeats": 0, "crop": [0] * 4}
    usual |= {"cut_short": False, "undecodable": False}
    found = json.loads(davsr("inspect", name, "--json").out)
    assert {key: found[key] for key in usual | expected} == usual | expected
    assert found.keys() >= {"sigma", "blur", "shutter", "repair"}
    assert words in davsr("inspect", name).out


def test_inspect_gives_the_filters_estimate_of_noise(davsr):
    frames = pictures(range(9))
    write("a.mkv", frames + np.random.default_rng(0).normal(0, 8 / 255, frames.shape), "-c:v ffv1 -pix_fmt bgr0")
    assert json.loads(davsr("inspect", "a.mkv", "--json").out)["sigma"] == pytest.approx(8, abs=2.5)


@pytest.mark.parametrize(("name", "options"), [("a.mp4", "-c:v libx264 -preset ultrafast -g 9999"), ("a.ts", "-g 12")])
def test_the_frames_that_are_decoded_do_not_grow_with_length(name, options, monkeypatch):
    counts, decode = [], samples._decode

    def counted(*arguments, **keywords):
        for frame in decode(*arguments, **keywords):
            counts[-1] += 1
            yield frame

    monkeypatch.setattr(samples, "_decode", counted)
    for seconds in (30, 300):
        ffmpeg("-f", "lavfi", "-i", f"testsrc2=s=32x32:r=25:d={seconds}", *options.split(), name)
        counts.append(0)
        assert sum(run.clip.num_frames for run in samples.sample(Path(name), None, None, None)[1]) == 140
    assert counts[1] <= 1.2 * counts[0]


@pytest.mark.parametrize(("name", "options"), [("a.mkv", LOSSLESS), ("a.ts", MPEG2), ("a.m2v", MPEG2)])
def test_samples_come_from_all_through_the_file(name, options):
    film, tape = weave(pictures(pull_down(range(0, 80, 2)))), weave(pictures(range(100)))
    scan = inspect_footage(Path(write(name, np.concatenate([film] * 4 + [tape] * 2), options))).scan
    assert (scan.kind, scan.video_share) == ("mixed", pytest.approx(1 / 3, abs=0.15))


@pytest.mark.parametrize(
    ("make", "size", "rate", "count", "step"),
    [
        (capture, (384, 256), 50, 12, 4),
        (dvd, (456, 192), Fraction(24000, 1001), 12, 9.5),
        (web, (1280, 960), 15, 3, 8),
        (cartoon, (384, 256), 24, 10, 8),
        pytest.param(phone, (1080, 1920), 30, 2, None, marks=pytest.mark.long),
    ],
)
@pytest.mark.slow
def test_restore_makes_a_right_and_even_movie(davsr, make, size, rate, count, step):
    said = davsr("restore", make(), "out.mp4", "--save-graph", "graph.yaml").err
    made = stream("out.mp4")
    assert (made["width"], made["height"], Fraction(made["r_frame_rate"])) == (*size, rate)
    assert (made["pix_fmt"], made["field_order"], made.get("sample_aspect_ratio", "1:1")) == (
        "yuv420p",
        "progressive",
        "1:1",
    )
    assert len(checksums("out.mp4")) == count
    assert ("--prior" in said) == (make is not phone)
    if step:
        np.testing.assert_allclose(steps(read("out.mp4"))[: count - 2], step, rtol=0.15)
    else:
        ffmpeg("-i", "phone.mp4", "-c:v", "ffv1", "upright.mkv")
        assert psnr(video(read("out.mp4")), video(read("upright.mkv")), 255) > 35
    davsr("render", "graph.yaml", "--set", "Write.file=again.mp4")
    assert checksums("again.mp4") == checksums("out.mp4")


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        ("640x360", {"scale": 3}),
        ("720x576,setsar=16/15", {"height": 1080, "square_pixels": True}),
        ("720x304,setsar=32/27", {"width": 1920, "square_pixels": True}),
        ("720x1280", {"height": 1920}),
        ("1440x1080,setsar=4/3", {"scale": 1, "square_pixels": True}),
        ("2560x1440", {"scale": 1}),
    ],
)
def test_the_size_goes_towards_1080p(size, expected):
    ffmpeg("-f", "lavfi", "-i", f"color=gray:d=0.04:s={size}", "-c:v", "ffv1", "a.mkv")
    assert knobs_for("a.mkv") == expected | {"fps_factor": 1}


def test_fields_do_not_take_the_rate_past_60():
    assert knobs_for(write("a.mkv", weave(pictures(range(16))), rate=50))["fps_num"] == 50


@pytest.mark.parametrize(("flicker", "cleaning"), [(0.05, {"deflicker": 1, "dirt": 0.5}), (0, {})])
def test_specks_are_painted_over_only_in_old_film(flicker, cleaning):
    frames, random = pictures(range(14), (160, 96)), np.random.default_rng(0)
    for frame in frames:
        frame *= random.normal(0.9, flicker)
        for x, y in random.integers(4, 90, (3, 2)):
            frame[y : y + 3, x : x + 3] = 1
    advice = advise(Path(write("a.mkv", frames)))
    assert advice.knobs == {"scale": 4, "fps_factor": 1} | cleaning
    assert "specks" in advice.reasons[-1]


def test_the_editor_gets_the_same_graph_and_the_cure():
    assert Graph(advise(Path(dvd())).nodes(Path("out.mkv"))).clip("Write").height == 192
    assert [cure(Path(name)) for name in ("dvd.vob", capture(), flagged_only())] == [
        "ivtc",
        "deinterlace",
        "progressive",
    ]


def test_a_given_flag_wins(davsr):
    flags = "--deinterlace", "--crop", "0,2,0,2", "--height", 120, "--fps", 60
    said = davsr("restore", dvd(), "--dry-run", "--save-graph", "graph.yaml", *flags).err
    nodes = yaml.safe_load(Path("graph.yaml").read_text())["nodes"]
    assert nodes["Read"].items() >= {("deinterlace", True), ("crop", "0,2,0,2")}
    assert (nodes["STVSR"]["height"], nodes["STVSR"]["fps_num"], nodes["STVSR"].get("scale")) == (120, 60, None)
    assert "inverse telecine" not in said
    assert "to 228x120 at 60 fps" in said
    assert nodes["Write"]["file"] == "dvd.restored.mp4"
    assert not list(Path().glob("dvd.restored*"))


@pytest.mark.slow
def test_a_folder_goes_on_past_a_bad_file_and_resumes(davsr):
    Path("in").mkdir()
    write("in/a.mkv", pictures(range(2), (48, 32)))
    Path("in/b.mkv").write_bytes(b"no movie")
    assert "1 of 2 done" in davsr("restore", "in", "--model", "fast", status=2).err
    made = Path("in.restored/a.mkv").stat().st_mtime_ns
    write("in/b.mkv", pictures(range(2), (48, 32)))
    davsr("restore", "in", "--model", "fast")
    assert Path("in.restored/a.mkv").stat().st_mtime_ns == made
    assert stream("in.restored/b.mkv")["width"] == 192


def test_the_same_command_goes_on_after_an_interruption(davsr, monkeypatch):
    def interrupt(job, part, span, advance):
        if span.start:
            raise KeyboardInterrupt
        render_part(job, part, span, advance)

    words = "restore", write("a.mkv", pictures(range(14), (32, 32))), "--model", "fast", "--save-graph", "graph.yaml"
    render_part = Job.render_part
    with monkeypatch.context() as patch:
        patch.setattr(Job, "render_part", interrupt)
        davsr(*words, status=1)
    assert "1 of 2 parts are finished" in davsr(*words).err
    assert len(checksums("a.restored.mkv")) == 14
    assert "graph.yaml: it exists already" in davsr(*words, "--scale", 2, "--dry-run", status=2).err


@pytest.mark.parametrize(
    ("name", "options", "result"),
    [
        ("a.avi", "-c:v huffyuv", "a.restored.mp4"),
        ("a.mov", H264, "a.restored.mp4"),
        ("a.mov", "-c:v prores", "a.restored.mov"),
        ("a.mkv", LOSSLESS, "a.restored.mkv"),
    ],
)
def test_the_result_is_of_a_kind_that_plays(name, options, result):
    assert restored_path(Path(write(name, pictures([0]), options))) == Path(result)


def test_a_looping_animation_is_restored_as_a_loop():
    assert knobs_for(write("a.gif", pictures(range(3)), "-loop 0"))["loop"]
    assert "loop" not in knobs_for(write("a.gif", pictures(range(3)), "-loop -1"))


def test_inspect_tells_of_a_damaged_file():
    data = Path(write("a.mov", pictures(range(12)), "-c:v prores -movflags faststart")).read_bytes()
    start = data.index(b"icpf", len(data) // 3)
    Path("a.mov").write_bytes(data[:start] + bytes(64) + data[start + 64 : -100])
    words = in_words(inspect_footage(Path("a.mov")), dict.fromkeys(("sigma", "blur", "shutter", "repair"), 0))
    assert words["Damage"].endswith("Some frames do not decode. The file is cut short.")


def test_a_sequence_and_a_single_picture_are_taken():
    write("%02d.png", pictures(range(4)), "")
    assert knobs_for("##.png") == knobs_for("01.png") == {"scale": 4, "fps_factor": 1}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("inspect lost.mkv", "no such file"),
        ("inspect .", "not a folder"),
        ("restore a.mkv a.mkv", "the input itself"),
        ("restore a.mkv --save-graph a.mkv", "a.mkv"),
        ("restore a.mkv b.mkv", "To restore both files, add a folder"),
        ("restore a.mkv --crop 1,2", "--crop"),
    ],
)
def test_refusals(davsr, words, cause):
    before = Path(write("a.mkv", pictures(range(2)))).read_bytes()
    Path("b.mkv").write_bytes(before)
    assert cause in davsr(*words.split(), status=2).err
    assert Path("a.mkv").read_bytes() == before
