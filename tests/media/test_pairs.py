"""For each kind of input and of output: all that the input has is kept, applied, or named before rendering starts."""

import re
from contextlib import chdir
from pathlib import Path

import av
import numpy as np
import OpenImageIO as oiio
import pytest

from footage import DISPLAY_P3, SRGB_CURVE, convert, frames, icc_profile, lavfi, load, save, with_captions
from helpers import ROOT, ffmpeg
from vsdavsr_nodes._for_commands import WRITABLE

SEQUENCES = (".png", ".tif", ".tiff", ".dpx", ".exr", ".jpg", ".jpeg")
ALIASES = (".m4v", ".tiff", ".jpeg")
# The word by which a warning names each thing.
NAMED_AS = {
    "sound": "audio",
    "subtitles": "subtitle",
    "captions": "captions",
    "chapters": "chapters",
    "cover": "mjpeg",
    "font": "attachment",
    "title": "title",
    "language": "language|audio",
    "timecode": "timecode",
    "alpha": "alpha",
    "aspect": "aspect",
    "gamut": "primaries|profile",
}
COLOUR = [0.6, 0.4, 0.3]  # in Display P3, which is the next in sRGB
IN_SRGB = [0.6334, 0.3882, 0.2807]


def make_inputs():
    """Each has all that FFmpeg or OpenImageIO can put into its format."""
    Path("s.srt").write_text("1\n00:00:00,000 --> 00:00:00,050\nHello\n")
    Path("c.txt").write_text(";FFMETADATA1\ntitle=Film\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=80\ntitle=One\n")
    save("cover.jpg", COLOUR)
    tags = {"ICCProfile": icc_profile(DISPLAY_P3, SRGB_CURVE), "PixelAspectRatio": 2.0, "DocumentName": "Film"}
    tags["smpte:TimeCode"] = oiio.TypeTimeCode, (0x10000000, 0)
    for suffix in ("png", "tif", "dpx", "jpg", "webp", "tga", "bmp", "exr"):
        p3 = oiio.TypeDesc("float[8]"), (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329)
        light = [0.3185 / 2, 0.1329 / 2, 0.0732 / 2, 0.5]
        for number in (1, 2):
            pixels = np.broadcast_to(
                light if suffix == "exr" else [*COLOUR, 0.5][: 4 - (suffix == "jpg")], (32, 32, 4 - (suffix == "jpg"))
            )
            save(f"{number}.{suffix}", pixels, "uint8", **tags | ({"chromaticities": p3} if suffix == "exr" else {}))
    picture = "color=0x99664c80:s=32x32:r=25:d=0.08,format=rgba,setsar=2"
    colour = "-colorspace bt470bg -color_primaries smpte432 -color_trc iec61966-2-1"
    sound = f"-f lavfi -i sine=d=0.08:r=48000 -i s.srt -i c.txt -i cover.jpg -map 0 -map 1 -map_metadata 3 {colour}"
    sound += " -metadata:s:a language=deu"
    timecode, cover = "-timecode 10:00:00:00", "-map 4 -c:v:1 copy -disposition:v:1 attached_pic"
    attached = "-attach cover.jpg -metadata:s:t:0 mimetype=image/jpeg -attach s.srt -metadata:s:t:1 mimetype=font/ttf"
    for name, options in {
        "a.mkv": f"{sound} -map 2 {timecode} {attached} -c:v ffv1 -c:a flac -pix_fmt yuva420p",
        "a.mp4": f"{sound} -map 2 {timecode} {cover} -c:v:0 libx264 -pix_fmt:v:0 yuv420p -c:s mov_text",
        "a.mov": f"{sound} -map 2 {timecode} -c:v prores_ks -c:a pcm_s16le -c:s mov_text",
        "a.webm": f"{sound} -map 2 -pix_fmt yuva420p",
        "a.avi": f"{sound} -c:v mpeg4 -c:a mp3",
        "a.apng": "-vf setsar=1",
    }.items():
        lavfi(name, picture, options)
    lavfi("a.gif", "testsrc2=s=32x32:r=25:d=0.08")
    ffmpeg("-i", with_captions("c.ts"), "-f", "lavfi", "-i", "sine=d=0.3", "-c:v", "copy", "a.ts")


def in_picture(path):
    spec, pixels = load(path)
    chromaticities = spec.getattribute("chromaticities")
    return {
        "title": "Film" in (spec.getattribute("DocumentName"), spec.getattribute("title")),
        "timecode": (spec.getattribute("smpte:TimeCode") or (0,))[0] == 0x10000000,
        "alpha": spec.nchannels == 4 and abs(pixels[8, 8, 3] - 0.5) < 0.02,
        "aspect": spec.get_float_attribute("PixelAspectRatio", 1) * spec.width / spec.height == 2,
        "gamut": spec.getattribute("ICCProfile") is not None
        or (spec.getattribute("CICP") or (0,))[0] == 12
        or (chromaticities or (0,))[0] == pytest.approx(0.68)
        or np.allclose(pixels[8, 8, :3], IN_SRGB, atol=0.015),
    }


def in_movie(path):
    pixel = frames(path)[0, 8, 8]
    with av.open(path) as movie:
        streams, picture = movie.streams, movie.streams.video[0]
        tags = {name.lower(): value for holder in (movie, picture) for name, value in holder.metadata.items()}
        texts = [line.dialogue for p in movie.demux(*streams.subtitles) if streams.subtitles for line in p.decode()]
        shape = float(picture.sample_aspect_ratio or 1) * picture.codec_context.width / picture.codec_context.height
        return {
            "sound": bool(streams.audio),
            "subtitles": b"Hello" in texts,
            "captions": b"HI" in texts or (path.endswith(".ts") and b"GA94" in Path(path).read_bytes()),
            "chapters": bool(movie.chapters()),
            "cover": any(s.disposition & av.stream.Disposition.attached_pic for s in streams.video),
            "font": bool(streams.attachments),
            "title": tags.get("title") == "Film",
            "language": any(s.language in ("deu", "ger") for s in streams.audio),
            "timecode": tags.get("timecode") == "10:00:00:00",
            "alpha": abs(pixel[3] - 0.5) < 0.02,
            "aspect": shape == 2,
            "gamut": picture.codec_context.color_primaries == 12 or np.allclose(pixel[:3], IN_SRGB, atol=0.015),
        }


def contents(path):
    found = in_picture(path.replace("#", "1")) if "#" in path else in_movie(path)
    return {thing for thing, present in found.items() if present}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("inputs")):
        make_inputs()
    return folder


INPUTS = [f"a.{kind}" for kind in ("mkv", "mp4", "mov", "webm", "avi", "ts", "gif", "apng")]
INPUTS += [f"#.{kind}" for kind in ("png", "tif", "dpx", "jpg", "webp", "tga", "bmp", "exr")]
OUTPUTS = [f"{'#' if suffix in SEQUENCES else 'b'}{suffix}" for suffix in WRITABLE if suffix not in ALIASES]
OUTPUTS += ["#.webp"]


def test_the_inputs_have_everything_between_them(inputs):
    assert set().union(*(contents(str(inputs / name)) for name in INPUTS)) == NAMED_AS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("source", INPUTS)
def test_every_pair(inputs, source):
    had, faults = contents(str(inputs / source)), []
    for target in OUTPUTS:
        said = convert(inputs / source, target)
        for thing in had - contents(target):
            if not re.search(NAMED_AS[thing], said):
                faults.append(f"{target} loses the {thing} unsaid")
        if "sound" in contents(target) and "audio" in said.replace("tags of stream 1 (audio", ""):
            faults.append(f"{target} has the sound, but says: {said}")
    assert faults == []


@pytest.mark.slow
def test_the_manuals_table_of_what_each_output_keeps(inputs):
    table = (ROOT / "docs/command-line.md").read_text().partition("## What each output keeps")[2]
    header, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in re.search(r"(\|.*\n)+", table)[0].splitlines()
    )
    columns = {
        "Alpha": "alpha",
        "Sound": "sound",
        "Subtitles": "subtitles",
        "Chapters": "chapters",
        "Cover": "cover",
        "Timecode": "timecode",
    }
    listed = set()
    for row in rows:
        target = re.findall("`(.*?)`", row[0])[0].replace("####", "#")
        listed.update(re.findall(r"\.\w+", row[0]))
        convert(inputs / "a.mkv", target := target if "#" in target else f"b{target}")
        claimed = {thing for title, thing in columns.items() if row[header.index(title)] not in ("", "On or off")}
        assert contents(target) & set(columns.values()) == claimed, target
    assert listed == set(WRITABLE)
