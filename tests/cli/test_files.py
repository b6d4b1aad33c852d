"""`davsr run` on the files that break similar tools. Each test probes what was written."""

import subprocess
from pathlib import Path

import numpy as np
import OpenImageIO as oiio
import pytest
import vapoursynth as vs

from helpers import (
    QUICK,
    SIZE,
    TEST_CARD,
    checksums,
    core,
    ffmpeg,
    make,
    packet_times,
    probe,
    psnr,
    read,
    stream,
    video,
)

TAGS = ("color_space", "color_primaries", "color_transfer", "color_range")
SINE = ("-f", "lavfi", "-i", "sine=d=0.5")


@pytest.mark.slow
def test_the_defaults(davsr, card):
    result = davsr("run", card, "out.mp4")
    out = stream("out.mp4")
    assert (out["codec_name"], out["width"], out["height"], out["r_frame_rate"], out["nb_frames"], out["duration"]) == (
        "h264",
        384,
        256,
        "120/1",
        "60",
        "0.500000",
    )
    assert result.out == ""
    assert "60/60" in result.err
    assert sorted(path.name for path in Path().iterdir()) == ["card.mkv", "out.mp4"]


@pytest.mark.slow
def test_lossless_output_has_the_filters_pixels(davsr, card):
    davsr("run", card, "out.mkv", *QUICK, "--codec", "ffv1", "--part-frames", 5)
    assert (video(read("out.mkv")) == video(core.davsr.STVSR(read(card), 2, 2, model="fast"))).all()


@pytest.mark.parametrize(
    ("name", "flags", "codec"),
    [
        ("a.mkv", (), "h264"),
        ("a.mov", (), "prores"),
        ("a.webm", (), "vp9"),
        ("a.avi", (), "ffv1"),
        ("a.mp4", ("--codec", "hevc", "--quality", 12), "hevc"),
        ("a.mp4", ("--codec", "av1"), "av1"),
    ],
)
@pytest.mark.slow
def test_codecs_join_from_parts(davsr, card, name, flags, codec):
    result = davsr("run", card, name, *QUICK, *flags, "--part-frames", 5)
    expected = (name, "wrote", "warning: ffv1 in .avi cannot state the colour matrix")
    assert all(line.startswith(expected) for line in result.err.splitlines()), result.err
    assert (stream(name)["codec_name"], len(checksums(name))) == (codec, 24)
    np.testing.assert_allclose(packet_times(name, "v"), np.arange(24) / 48, atol=1e-3)
    ffmpeg("-i", name, "-pix_fmt", "yuv420p", "back.y4m")
    assert psnr(video(read("back.y4m")), video(core.davsr.STVSR(read(card), 2, 2, model="fast")), 255) > 35


@pytest.mark.parametrize("name", ["out.mkv", "out.mp4"])
@pytest.mark.parametrize(
    ("tags", "pixels"),
    [
        (("bt709", "bt709", "bt709", "tv"), "yuv420p"),
        (("smpte170m", "smpte170m", "smpte170m", "tv"), "yuv420p"),
        (("bt709", "bt709", "bt709", "pc"), "yuv420p"),
        (("bt2020nc", "bt2020", "smpte2084", "tv"), "yuv420p10le"),
    ],
)
@pytest.mark.slow
def test_colour_tags_and_values(davsr, name, tags, pixels):
    flags = [
        word
        for pair in zip(("-colorspace", "-color_primaries", "-color_trc", "-color_range"), tags, strict=True)
        for word in pair
    ]
    source = make("a.mkv", f"color=0xc04080:{SIZE}", "-pix_fmt", pixels, *flags)
    davsr("run", source, name, *QUICK)
    assert tuple(stream(name)[tag] for tag in TAGS) == tags
    before, after = (read(path).resize.Point(format=vs.YUV444P8).get_frame(5) for path in (source, name))
    assert all(abs(before[plane][9, 9] - after[plane][9, 9]) <= 1 for plane in range(3))


def test_hdr_mastering_data(davsr):
    data = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    data += ":max-cll=1000,400:log-level=error"
    make(
        "a.mkv",
        TEST_CARD,
        "-pix_fmt",
        "yuv420p10le",
        "-colorspace",
        "bt2020nc",
        "-color_trc",
        "smpte2084",
        codec=("-c:v", "libx265", "-x265-params", data),
    )
    davsr("run", "a.mkv", "out.mkv", *QUICK)
    before, after = (
        [
            d
            for d in probe(path, "-show_frames")["frames"][0]["side_data_list"]
            if "Unregistered" not in d["side_data_type"]
        ]
        for path in ("a.mkv", "out.mkv")
    )
    assert len(before) == 2
    assert after == before


def test_untagged_sd_keeps_its_colours_in_hd(davsr):
    result = davsr("run", make("a.mkv"), "out.mkv", *QUICK)
    assert stream("out.mkv")["color_space"] == "smpte170m"
    assert result.err.count("no matrix") == 1


@pytest.mark.parametrize("name", ["out.mkv", "out.mp4", "out.mov", "out.webm"])
def test_anamorphic(davsr, name):
    davsr("run", make("a.mkv", f"{TEST_CARD},setsar=32/27"), name, *QUICK)
    assert stream(name)["sample_aspect_ratio"] == "32:27"


@pytest.mark.slow
def test_a_phone_video_turns_once(davsr):
    make("t.mp4", codec=("-c:v", "libx264"))
    try:
        ffmpeg("-display_rotation", 90, "-i", "t.mp4", "-c", "copy", "a.mp4")
    except subprocess.CalledProcessError:  # before FFmpeg 6
        ffmpeg("-i", "t.mp4", "-c", "copy", "-metadata:s:v", "rotate=90", "a.mp4")
    davsr("run", "a.mp4", "out.mp4", "--model", "fast", "--scale", 1, "--fps-factor", 1, "--shutter", 0, "--sigma", 0)
    for name in ("a", "out"):
        ffmpeg("-i", f"{name}.mp4", f"{name}.y4m")
    assert (stream("out.mp4")["width"], "side_data_list" in stream("out.mp4")) == (64, False)
    assert psnr(video(read("out.y4m")), video(read("a.y4m")), 255) > 30


@pytest.mark.parametrize("name", ["out.mkv", "out.mp4"])
@pytest.mark.slow
def test_variable_rate_stays_in_step(davsr, name):
    source = make(
        "a.mkv",
        r"testsrc2=s=96x64:r=30:d=2,select=lt(t\,1)+not(mod(n\,3))",
        "-f",
        "lavfi",
        "-i",
        "sine=d=2",
        "-fps_mode",
        "vfr",
        "-c:a",
        "flac",
    )
    davsr("run", source, name, *QUICK)
    np.testing.assert_allclose(packet_times(name, "v")[::2], packet_times(source, "v"), atol=1.1e-3)
    np.testing.assert_allclose(packet_times(name, "a"), packet_times(source, "a"), atol=1.1e-3)
    davsr("run", source, f"even-{name}", "--model", "fast", "--scale", 1, "--fps", 60)
    np.testing.assert_allclose(packet_times(f"even-{name}", "v"), np.arange(120) / 60, atol=1e-3)


@pytest.mark.parametrize(("picture", "sound"), [(0.2, 0), (0, 0.2)])
def test_a_delay_between_picture_and_sound_is_kept(davsr, card, picture, sound):
    ffmpeg("-itsoffset", picture, "-i", card, "-itsoffset", sound, *SINE, "-c:v", "copy", "-c:a", "flac", "a.mkv")
    davsr("run", "a.mkv", "out.mkv", *QUICK)
    assert packet_times("out.mkv", "a")[0] - packet_times("out.mkv", "v")[0] == pytest.approx(sound - picture, abs=2e-3)


@pytest.fixture
def rich(tmp_path):
    """An MP4 with two audio tracks, subtitles and chapters."""
    (tmp_path / "s.srt").write_text(
        "1\n00:00:00,100 --> 00:00:00,300\nGrüß dich\n\n2\n00:00:00,350 --> 00:00:00,450\n<i>Bye</i>\n"
    )
    (tmp_path / "c.txt").write_text(
        ";FFMETADATA1\ntitle=Film\n"
        + "".join(f"[CHAPTER]\nTIMEBASE=1/1000\nSTART={t}\nEND={t + 250}\ntitle=At {t}\n" for t in (0, 250))
    )
    inputs = (*SINE, *SINE, "-i", tmp_path / "s.srt", "-i", tmp_path / "c.txt")
    maps = (
        "-map",
        0,
        "-map",
        1,
        "-map",
        2,
        "-map",
        3,
        "-map_metadata",
        4,
        "-metadata:s:a:1",
        "language=deu",
        "-c:s",
        "mov_text",
    )
    return make(tmp_path / "rich.mp4", TEST_CARD, *inputs, *maps, "-colorspace", "bt709", codec=("-c:v", "libx264"))


def subtitles(path):
    return subprocess.check_output(
        ["ffmpeg", "-v", "error", "-i", path, "-map", "0:s", "-f", "srt", "-"], text=True
    ).split()


@pytest.mark.parametrize(
    ("name", "codecs"),
    [
        ("out.mkv", ["aac", "aac", "subrip"]),
        ("out.mp4", ["aac", "aac", "mov_text"]),
        ("out.webm", ["opus", "opus", "webvtt"]),
    ],
)
@pytest.mark.slow
def test_other_streams_are_kept(davsr, rich, name, codecs):
    assert "warning" not in davsr("run", rich, name, *QUICK).err
    out = probe(name)
    assert [s["codec_name"] for s in out["streams"] if s["codec_type"] in ("audio", "subtitle")] == codecs
    assert (out["streams"][2]["tags"]["language"], out["format"]["tags"]["title"]) == ("deu", "Film")
    assert [(c["tags"]["title"], float(c["start_time"])) for c in out["chapters"]] == [("At 0", 0), ("At 250", 0.25)]
    assert [word for word in subtitles(name) if word[:3] != "00:"] == [
        word for word in subtitles(rich) if word[:3] != "00:"
    ]
    cue = next(time for time in packet_times(name, "s") if time > 0.05)
    assert cue - packet_times(name, "v")[0] == pytest.approx(0.1, abs=2e-3)
    assert packet_times(name, "a:0")[-1] == pytest.approx(0.5, abs=0.04)


@pytest.mark.slow
def test_subtitles_convert_back_to_mp4_and_fonts_stay_in_mkv(davsr, rich):
    ffmpeg(
        "-i",
        rich,
        "-map",
        "0:v",
        "-map",
        "0:s",
        "-c:v",
        "copy",
        "-c:s",
        "ass",
        "-attach",
        "s.srt",
        "-metadata:s:t",
        "mimetype=font/ttf",
        "a.mkv",
    )
    assert "attachment" in davsr("run", "a.mkv", "out.mp4", *QUICK).err
    assert "Grüß" in " ".join(subtitles("out.mp4"))
    davsr("run", "a.mkv", "out.mkv", *QUICK)
    assert [s["codec_type"] for s in probe("out.mkv")["streams"]] == ["video", "subtitle", "attachment"]


def test_a_stream_that_cannot_be_kept_is_named_first(davsr, rich):
    lines = davsr("run", rich, "out.avi", *QUICK).err.splitlines()
    assert "stream 3 (subtitle, mov_text)" in lines[0]
    assert "chapters" in lines[1]


def test_a_trial_has_the_sound_of_its_range(davsr, rich):
    davsr("run", rich, "out.mkv", *QUICK, "--frames", "7-10")
    assert (len(checksums("out.mkv")), packet_times("out.mkv", "v")[0]) == (8, 0)
    sound = packet_times("out.mkv", "a:0")
    assert (sound[0], sound[-1]) == pytest.approx((0, 4 / 24), abs=0.025)
    assert [chapter["tags"]["title"] for chapter in probe("out.mkv")["chapters"]] == ["At 250"]


@pytest.mark.parametrize(
    ("filters", "frames"), [("r=50:d=0.48,interlace", 48), ("r=24:d=0.5,telecine,setfield=tff", 60)]
)
@pytest.mark.slow
def test_interlaced_and_telecined(davsr, filters, frames):
    make("a.mkv", f"testsrc2=s=96x64:{filters}", "-field_order", "tt", "-colorspace", "bt709")
    assert "--deinterlace" in davsr("run", "a.mkv", "out.mkv", status=2).err
    davsr("run", "a.mkv", "out.mkv", *QUICK, "--deinterlace")
    assert (stream("out.mkv")["field_order"], len(checksums("out.mkv"))) == ("progressive", frames)
    assert float(probe("out.mkv")["format"]["duration"]) == pytest.approx(
        float(probe("a.mkv")["format"]["duration"]), abs=0.01
    )


HALF_CLEAR = f"{TEST_CARD},format=rgba,geq=r='r(X,Y)':g='g(X,Y)':b='b(X,Y)':a='if(lt(X,48),255,64)'"


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("a.mov", "out.mov"),
        ("a.mov", "out.mkv"),
        ("a.%04d.png", "out.####.png"),
        ("a.%04d.png", "out.####.exr"),
        ("a.%04d.png", "out.mkv"),
    ],
)
@pytest.mark.slow
def test_alpha_is_kept(davsr, source, target):
    make(source, HALF_CLEAR, codec=("-c:v", "prores_ks", "-profile:v", "4444") if source == "a.mov" else ())
    davsr("run", source, target, *QUICK)
    ffmpeg("-i", target.replace("####", "0005"), "-frames:v", 1, "-pix_fmt", "rgba", "frame.png")
    alpha = oiio.ImageBuf("frame.png").get_pixels("uint8")[..., 3].astype(int)
    assert np.abs(alpha[:, :80] - 255).max() <= 1
    assert np.abs(alpha[:, 112:] - 64).max() <= 1


def test_losing_alpha_is_said(davsr):
    make("a.%04d.png", HALF_CLEAR, codec=())
    assert "warning: alpha is left out" in davsr("run", "a.####.png", "out.mp4", *QUICK, "--source-fps", "23.976").err
    assert (stream("out.mp4")["pix_fmt"], stream("out.mp4")["r_frame_rate"]) == ("yuv420p", "48000/1001")


@pytest.mark.parametrize(
    ("suffix", "flags", "bits"), [("png", (), 8), ("tif", ("--datatype", 16), 16), ("dpx", ("--datatype", 10), 10)]
)
@pytest.mark.slow
def test_sequences(davsr, card, suffix, flags, bits):
    davsr("run", card, f"frames/a.%03d.{suffix}", *QUICK, *flags)
    assert sorted(path.name for path in Path("frames").iterdir()) == [f"a.{n:03}.{suffix}" for n in range(1, 25)]
    image = oiio.ImageBuf(f"frames/a.005.{suffix}")
    assert image.spec().getattribute("oiio:BitsPerSample") in (bits, None)
    expected = video(core.davsr.STVSR(read(card), 2, 2, model="fast").resize.Bicubic(format=vs.RGBS)[4])[0].clip(0, 1)
    assert psnr(image.get_pixels("float"), expected) > 55
    davsr("run", "frames", "again.mkv", "--model", "fast", "--scale", 1, "--fps-factor", 1)
    assert len(checksums("again.mkv")) == 24


def cut_short(path):
    make(path, "testsrc2=s=96x64:r=24:d=2", codec=("-c:v", "libx264", "-g", 5))
    Path(path).write_bytes(Path(path).read_bytes()[: Path(path).stat().st_size * 6 // 10])
    return path


def with_gap():
    make("a.%04d.png", codec=())
    Path("a.0005.png").unlink()
    return "a.####.png"


def damaged_picture():
    make("a.png", TEST_CARD, "-frames:v", 1, codec=())
    Path("a.png").write_bytes(Path("a.png").read_bytes()[:300])
    return "a.png"


def linked():
    Path("out.mkv").hardlink_to(make("a.mkv", TEST_CARD, "-colorspace", "bt709"))
    return "a.mkv"


BAD_FILES = {
    "missing": (lambda: "a.mkv", "out.mkv", "no such file"),
    "empty": (lambda: Path("a.mkv").touch() or "a.mkv", "out.mkv", "empty"),
    "text": (lambda: Path("a.mp4").write_text("not a movie") and "a.mp4", "out.mkv", "not a movie"),
    "short mp4": (lambda: cut_short("a.mp4"), "out.mkv", "cut short"),
    "audio only": (lambda: make("a.mkv", "sine=d=1", codec=()), "out.mkv", "no video"),
    "gap": (with_gap, "out.mkv", "frame 5 is missing"),
    "damaged picture": (damaged_picture, "out.mkv", "a.png: the picture is damaged"),
    "unwritable": (lambda: "card.mkv", "card.mkv/out.mkv", "cannot write"),
    "itself": (lambda: "card.mkv", "./card.mkv", "the input itself"),
    "itself by a link": (linked, "out.mkv", "the input itself"),
    "unknown kind": (lambda: "card.mkv", "out.xyz", "must end in"),
    "no frame number": (lambda: "card.mkv", "out.png", "####"),
}


@pytest.mark.parametrize(("source", "target", "message"), BAD_FILES.values(), ids=BAD_FILES)
def test_bad_files_get_one_line_and_nothing_changes(davsr, card, source, target, message):
    source = source()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    error = davsr("run", source, target, *QUICK, "--overwrite", status=2).err
    assert message in error
    assert error.count("\n") == 1, error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_nothing_is_overwritten_unasked(davsr, card):
    Path("out.mkv").write_text("precious")
    assert "--overwrite" in davsr("run", card, "out.mkv", *QUICK, status=2).err
    assert Path("out.mkv").read_text() == "precious"
    davsr("run", card, "out.mkv", *QUICK, "--overwrite")
    assert len(checksums("out.mkv")) == 24


@pytest.mark.parametrize("name", ["a b 'c' \"d\".mkv", "100%d #1.mkv", "http:x.mkv", "-dash.mkv", "видео 動画.MKV"])
def test_names_are_names(davsr, card, name):
    card.rename(name)
    target = name.replace(".", " 2.")
    davsr("run", name, target, *QUICK)
    assert len(checksums(target)) == 24


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--scale", 7), "--scale must be 1, 2, 3 or 4"),
        (("--fps", "fast"), "--fps fast: expected a frame rate"),
        (("--fps", 60, "--fps-factor", 2), "give one of them"),
        (("--codec", "best"), "--codec: there is no encoder"),
        (("--codec", "prores"), "cannot be written to a .mp4"),
        (("--quality", 99), "--quality: libx264 takes 0 to 51"),
        (("--frames", "5-99"), "frame 99 is outside 1-12"),
        (("--frames", "x"), "-F takes"),
        (("--workers", 0), "--workers must be 1 or more"),
        (("--sacle", 2), "--scale"),
    ],
)
def test_bad_flags(davsr, card, flags, message):
    assert message in davsr("run", card, "out.mp4", *flags, status=2).err
