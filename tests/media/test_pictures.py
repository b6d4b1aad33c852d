"""Alpha, shape and colour, from each format's convention into each other's."""

import struct
import zlib
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import OpenImageIO as oiio
import pytest

from footage import CARD, DISPLAY_P3, SRGB_CURVE, clip_of, convert, frames, icc_profile, lavfi, load, save
from helpers import ffmpeg, psnr, raw, stream, video
from vsdavsr_nodes import Graph, GraphError, Merge, Read, Reformat, Write
from vsdavsr_nodes._for_commands import Compiler, Job

GREY, LINEAR_GREY, QUARTER = 0.6, 0.3185, 0.25  # the first two are one grey, in sRGB and as light
SEE_THROUGH = {
    "a.png": lambda: save("a.png", [GREY] * 3 + [QUARTER], "uint16"),
    "straight.tif": lambda: save("straight.tif", [GREY] * 3 + [QUARTER], "uint16"),
    "a.tif": lambda: save("a.tif", [GREY * QUARTER] * 3 + [QUARTER], "uint16", **{"oiio:UnassociatedAlpha": 0}),
    "a.exr": lambda: save("a.exr", [LINEAR_GREY * QUARTER] * 3 + [QUARTER], "half"),
}


@pytest.mark.parametrize("target", ["b.png", "b.tif", "b.exr", "b.dpx", "b.webp", "b.apng", "b.mkv", "b.mov", "b.webm"])
@pytest.mark.parametrize("source", SEE_THROUGH)
def test_alpha_has_each_formats_convention(source, target):
    is_movie = target[2:] in ("mkv", "mov", "webm")
    assert convert(SEE_THROUGH[source](), target, **{"datatype": 16} if target == "b.tif" else {}) == ""
    if is_movie or target == "b.apng":
        pixel, expected = frames(target)[0, 4, 4], LINEAR_GREY ** (1 / 2.4) if is_movie and source == "a.exr" else GREY
    else:
        spec, pixels = load(target)
        pixel, expected = pixels[4, 4], LINEAR_GREY * QUARTER if target == "b.exr" else GREY
        if target == "b.tif" and not spec.get_int_attribute("tiff:UnassociatedAlpha"):
            expected *= QUARTER
    np.testing.assert_allclose(pixel, [expected] * 3 + [QUARTER], rtol=0.025)


def test_light_without_alpha_stays_in_exr():
    convert(save("a.exr", [2, 1, 0, 0], "half"), "b.exr")
    assert load("b.exr")[1][0, 0].tolist() == [2, 1, 0, 0]


def test_merge_premultiplies_straight_alpha():
    nodes = {"B": Read(file=save("b.png", [0, 0, 0])), "A": Read(file=SEE_THROUGH["a.png"]())}
    merged = Graph(nodes | {"Merge": Merge(inputs=["B", "A"])}).clip("Merge")
    assert video(merged).max() == pytest.approx(255 * GREY * QUARTER, abs=1)


@pytest.mark.parametrize(("name", "codec"), [("a.webm", "libvpx-vp9"), ("a.mkv", "libvpx -auto-alt-ref 0")])
def test_the_alpha_of_vp8_and_vp9_in_any_order(name, codec, monkeypatch):
    monkeypatch.setattr("vsdavsr_nodes._media.reading.decoder._CACHE_BYTES", 0)
    matte = "testsrc2=s=32x16:r=24:d=1,format=yuva420p,geq=lum='p(X,Y)':a='10*N'"
    lavfi(name, matte, f"-g 5 -c:v {codec}")
    clip, forwards = clip_of(name), list(map(raw, clip_of(name).frames()))
    for n in (17, 3, 23, 0, 9, 10, 4):
        frame = clip.get_frame(n)
        assert (raw(frame), frame.props["_Alpha"][0][8, 8]) == (forwards[n], pytest.approx(10 * n, abs=2))


def test_frames_may_differ_in_alpha_and_depth():
    save("1.png", [1, 0, 0])
    save("2.png", [1, 0.3001, 0, 0.5], "uint16")
    convert("#.png", "o/#.png")
    np.testing.assert_allclose(
        [load(f"o/{n}.png")[1][0, 0] for n in (1, 2)], [[1, 0, 0, 1], [1, 0.3001, 0, 0.5]], atol=1e-4
    )


def test_only_alpha_that_is_used_is_missed():
    for n in (1, 2):
        save(f"{n}.png", [1, 0, 0, 1])
    assert convert("#.png", "a.mp4") == convert(lavfi("a.gif"), "b.mp4") == ""
    save("3.png", [1, 0, 0, 0.5])
    assert "alpha is left out" in convert("#.png", "a.mp4")


# EXIF's codes: what turns the stored picture upright.
UPRIGHT = {
    2: np.fliplr,
    3: lambda p: np.rot90(p, 2),
    4: np.flipud,
    5: lambda p: p.swapaxes(0, 1),
    6: lambda p: np.rot90(p, -1),
    7: lambda p: np.rot90(p, 2).swapaxes(0, 1),
    8: np.rot90,
}


@pytest.mark.parametrize(("suffix", "code"), [*(("tif", code) for code in UPRIGHT), ("jpg", 6), ("png", 8), ("dpx", 2)])
def test_pictures_stand_upright(suffix, code):
    name = save(f"a.{suffix}", np.random.default_rng(0).random((8, 16, 3)), Orientation=code, PixelAspectRatio=2.0)
    convert(name, "b.tif")
    spec, pixels = load("b.tif")
    assert (pixels == UPRIGHT[code](load(name)[1])).all()
    assert (spec.getattribute("Orientation"), spec.getattribute("PixelAspectRatio")) == (1, 2 if code < 5 else 0.5)


@pytest.mark.parametrize(
    ("degrees", "mirrored", "name"),
    [(90, False, "a.mov"), (180, False, "a.mp4"), (0, True, "a.mov"), (270, True, "a.mov")],
)
def test_movies_stand_upright_with_their_alpha(degrees, mirrored, name):
    stored = np.random.default_rng(0).integers(256, size=(8, 16, 4), dtype=np.uint8)
    with av.open(name, "w") as movie:
        track = movie.add_stream("png", 24, width=16, height=8, pix_fmt="rgba")
        track.codec_context.sample_aspect_ratio = Fraction(4, 3)
        track.set_display_rotation(degrees, hflip=mirrored)
        movie.mux([*track.encode(av.VideoFrame.from_ndarray(stored, "rgba")), *track.encode(None)])
    convert(name, "b.tif")
    spec, pixels = load("b.tif")
    turned = np.rot90(stored, degrees // 90)
    assert (np.round(255 * pixels) == (np.fliplr(turned) if mirrored else turned)).all()
    assert spec.getattribute("PixelAspectRatio") == pytest.approx(3 / 4 if degrees % 180 else 4 / 3)


def test_what_the_container_crops_is_hidden():
    data = bytearray(Path(lavfi("a.mov", CARD, "-c:v png -frames:v 1")).read_bytes())
    aperture = struct.pack(">I4s8i", 40, b"clap", 48, 1, 40, 1, 4, 1, 0, 1)  # 48x40, and 4 right of the middle
    at = data.rindex(b"pasp") - 4
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"png "):
        size = data.rindex(box, 0, at) - 4
        data[size : size + 4] = (int.from_bytes(data[size : size + 4]) + len(aperture)).to_bytes(4)
    Path("b.mov").write_bytes(data[:at] + aperture + data[at:])
    assert (video(clip_of("b.mov")) == video(clip_of("a.mov"))[:, 4:44, 12:60]).all()


def test_the_containers_aspect_overrules_the_codecs_and_reformat_turns_it():
    ffmpeg("-i", lavfi("a.mp4", CARD + ",setsar=4/3"), "-c", "copy", "-aspect", "8:3", "a.mkv")
    convert("a.mkv", "b.mkv", Reformat(input="0", turn=True))
    assert stream("b.mkv")["sample_aspect_ratio"] == "1:2"


@pytest.mark.parametrize(
    ("codec", "pix_fmt"), [("rawvideo", "rgb555le"), ("rawvideo", "rgb565le"), ("msvideo1", "rgb555le")]
)
def test_rgb_of_15_and_16_bits(codec, pix_fmt):
    lavfi("a.avi", CARD + ",drawbox=0:0:16:16:white:t=fill", f"-c:v {codec} -pix_fmt {pix_fmt}")
    assert (video(clip_of("a.avi")) / 255 == frames("a.avi", "rgb24")).all()


@pytest.mark.parametrize(("codec", "pix_fmt"), [("mjpeg", "yuvj420p"), ("ffv1", "yuv422p10le"), ("ffv1", "yuv410p")])
def test_an_odd_size_keeps_its_last_column_and_row(codec, pix_fmt):
    lavfi("a.avi", "testsrc=s=65x49:d=0.08,format=gray", f"-c:v {codec} -pix_fmt {pix_fmt}")
    convert("a.avi", "#.png")
    assert psnr(load("2.png")[1], frames("a.avi", "rgb24")[1]) > 40


def test_a_change_of_size_is_located_and_fitted():
    pieces = [
        lavfi(f"{n}.ts", f"color=white:{size}", "-c:v libx264")
        for n, size in enumerate(("s=32x32:d=0.12", "s=128x64:d=0.2"))
    ]
    Path("a.ts").write_bytes(b"".join(Path(piece).read_bytes() for piece in pieces))
    assert "changes to 128x64 at frame 4" in convert("a.ts", "b.mkv", codec="ffv1")
    assert frames("b.mkv")[[0, 3], 32][:, [16, 64], 0].round().tolist() == [[0, 1], [1, 1]]
    assert convert("a.ts", "c.mkv", read={"last": 3}) == ""
    assert frames("c.mkv").shape[:3] == (3, 32, 32)


@pytest.mark.parametrize(
    ("change", "named"), [("-aspect 4:3", "pixel aspect"), ("-colorspace bt470bg", "colour description")]
)
@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
def test_a_description_that_changes_part_way_is_named(codec, change, named):
    plain = f"-c:v {codec} -colorspace bt709"
    pieces = [lavfi(f"{n}.ts", "testsrc2=s=32x32:d=0.2", flags) for n, flags in enumerate((plain, f"{plain} {change}"))]
    Path("a.ts").write_bytes(b"".join(Path(piece).read_bytes() for piece in pieces))
    assert f"the {named} of a.ts has changed by frame 6" in convert("a.ts", "b.mkv", codec="ffv1")
    assert convert("1.ts", "c.mkv", codec="ffv1") == ""


def test_a_frame_with_another_description_is_named():
    for number, aspect in enumerate((1, 1, 2), 1):
        lavfi(f"{number}.png", f"color=s=8x8:d=0.04,setsar={aspect}", "-update 1")
    assert "of 3.png differs" in convert("#.png", "a.mkv", codec="ffv1")
    assert convert("#.png", "b.mkv", codec="ffv1", read={"last": 2}) == ""


def test_a_frame_of_another_size_is_named_before_rendering():
    save("1.png", [0, 0, 0])
    save("2.png", np.zeros((4, 4, 3)))
    with pytest.raises(GraphError, match=r"2.png: it is 4x4, and the frames before it are 16x8"):
        clip_of("#.png")


# Adobe RGB (0.6, 0.4, 0.2), in sRGB and as linear light.
ADOBE, IN_SRGB, IN_LIGHT = [0.6, 0.4, 0.2], [0.6662, 0.4007, 0.1664], [0.4014, 0.1332, 0.0245]


@pytest.mark.parametrize("source", ["a.png", "a.jpg", "a.tif"])
def test_a_profile_is_kept_or_applied(source):
    save(source, ADOBE, ICCProfile=icc_profile())
    for target in ("b.png", "b.jpg", "b.tif", "b.webp"):
        assert convert(source, target) == ""
        spec, pixels = load(target)
        assert bytes(spec.getattribute("ICCProfile")) == icc_profile()
        np.testing.assert_allclose(pixels[4, 4], ADOBE, atol=0.012)
    assert b"sRGB" not in Path("b.png").read_bytes()
    for target, expected in {"b.exr": IN_LIGHT, "b.dpx": IN_SRGB, "b.mov": IN_SRGB, "b.gif": IN_SRGB}.items():
        assert convert(source, target) == ""
        pixels = frames(target)[0] if target[2:] in ("mov", "gif") else load(target)[1]
        np.testing.assert_allclose(pixels[4, 4, :3], expected, atol=0.012)


def colour_tags(path):
    with av.open(path) as movie:
        frame = next(movie.decode(video=0))
        return frame.color_primaries, frame.color_trc


def test_display_p3_is_a_tag_in_movies_and_a_profile_in_pictures():
    convert(save("a.jpg", ADOBE, ICCProfile=icc_profile(DISPLAY_P3, SRGB_CURVE)), "b.mp4")
    convert("b.mp4", "c.tif")
    convert("c.tif", "d.mkv")
    assert colour_tags("b.mp4") == colour_tags("d.mkv") == (12, 13)
    np.testing.assert_allclose(load("c.tif")[1][4, 4], ADOBE, atol=0.015)


def test_a_profile_of_tables_is_kept_or_named():
    profile = icc_profile().replace(b"rXYZ", b"A2B0")
    save("a.tif", ADOBE, ICCProfile=profile)
    assert "cannot state the colour profile" in convert("a.tif", "b.mp4")
    assert (convert("a.tif", "b.tif"), bytes(load("b.tif")[0].getattribute("ICCProfile"))) == ("", profile)


def test_the_gamma_of_a_png_is_obeyed():
    data = Path(lavfi("a.png", "color=0x808080:s=16x8,format=rgb24", "-frames:v 1")).read_bytes()
    chunk = b"gAMA" + struct.pack(">I", round(100_000 / 1.8))
    Path("a.png").write_bytes(
        data[:33] + struct.pack(">I", 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) + data[33:]
    )
    convert("a.png", "b.exr")
    assert load("b.exr")[1][0, 0, 0] == pytest.approx(load("a.png")[1][0, 0, 0] ** 1.8, abs=1e-3)


def test_acescg_is_kept_in_exr_and_applied_elsewhere():
    ap1 = (0.713, 0.293, 0.165, 0.830, 0.128, 0.044, 0.32168, 0.33767)
    save("a.exr", [0.3, 0.2, 0.1], "half", chromaticities=(oiio.TypeDesc("float[8]"), ap1))
    assert convert("a.exr", "b.exr") == convert("a.exr", "b.png") == ""
    assert load("b.exr")[0].getattribute("chromaticities") == pytest.approx(ap1)
    light = np.array([[1.7051, -0.6218, -0.0833], [-0.1303, 1.1408, -0.0105], [-0.024, -0.129, 1.153]]) @ [
        0.3,
        0.2,
        0.1,
    ]
    np.testing.assert_allclose(load("b.png")[1][0, 0], 1.055 * light ** (1 / 2.4) - 0.055, atol=2e-3)


def test_a_logarithmic_dpx_says_so():
    save("a.dpx", ADOBE, **{"dpx:Transfer": "Printing density"})
    assert (convert("a.dpx", "b.dpx"), load("b.dpx")[0].getattribute("dpx:Transfer")) == ("", "Printing density")
    assert "logarithmic" in convert("a.dpx", "b.mov")


def test_hdr_goes_through_png_and_any_codec():
    data = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=1000,400"
    tags = "-pix_fmt yuv420p10le -colorspace bt2020nc -color_primaries bt2020 -color_trc smpte2084"
    lavfi("a.mp4", "color=gray:s=64x64:d=0.08", f"{tags} -c:v libx265 -x265-params log-level=error:{data}")

    def described(path):
        props = clip_of(path).get_frame(0).props
        names = [name for name in props if name.startswith(("Master", "Content", "_Transfer", "_Primaries"))]
        return np.hstack([props[name] for name in sorted(names)]).tolist()

    assert convert("a.mp4", "#.png") == ""
    assert (load("1.png")[0].getattribute("CICP"), len(described("a.mp4"))) == ((9, 16, 0, 1), 14)
    for target, codec in (("b.mp4", None), ("b.mov", None), ("b.mkv", "ffv1")):
        assert convert("#.png", target, codec=codec) == ""
        assert described(target) == pytest.approx(described("a.mp4"))
    assert "bands" in convert("a.mp4", "b.webm", pix_fmt="yuv420p")
    assert "HDR transfer (PQ)" in convert("a.mp4", "#.tif")


@pytest.mark.parametrize(
    ("source", "target", "knobs", "written"),
    [
        ("yuv422p", "b.mp4", {}, ("h264", "yuv420p")),
        ("yuvj444p", "b.m4v", {}, ("h264", "yuv420p")),
        ("gray", "b.mp4", {}, ("h264", "yuv420p")),
        ("yuv422p10le", "b.mp4", {}, ("h264", "yuv420p")),
        ("yuv420p10le", "b.mp4", {}, ("hevc", "yuv420p10le")),
        ("yuv420p10le", "b.mov", {"codec": "h264"}, ("h264", "yuv420p")),
        ("yuv444p", "b.webm", {}, ("vp9", "yuv420p")),
        ("yuv422p", "b.mkv", {}, ("h264", "yuv422p")),
        ("yuv420p", "b.mp4", {"pix_fmt": "yuv444p"}, ("h264", "yuv444p")),
        ("yuv420p", "b.mp4", {"pix_fmt": "yuvj420p"}, ("h264", "yuvj420p")),
        ("yuv420p", "b.mp4", {"pix_fmt": "nv12"}, ("h264", "yuv420p")),
        ("yuv420p", "b.mkv", {"pix_fmt": "gbrap16le"}, ("ffv1", "gbrap16le")),
        ("yuv420p", "b.png", {"pix_fmt": "rgba64be"}, ("png", "rgba64be")),
        ("yuv420p", "b.jpg", {"pix_fmt": "yuvj422p", "quality": 100}, ("mjpeg", "yuvj422p")),
    ],
)
def test_pixel_formats(source, target, knobs, written):
    with av.open("a.mkv", "w") as movie:
        track = movie.add_stream("mjpeg" if "j" in source else "ffv1", 24, width=64, height=64, pix_fmt=source)
        movie.mux([*track.encode(av.VideoFrame.solid(64, 64, (200, 100, 50), "rgb24")), *track.encode(None)])
    convert("a.mkv", target, **knobs)
    with av.open(target) as movie:
        context = movie.streams.video[0].codec_context
        assert (context.name, context.pix_fmt) == written
    np.testing.assert_allclose(frames(target, "rgb24"), frames("a.mkv", "rgb24"), atol=0.02)


def test_an_odd_side_grows_by_a_repeated_edge():
    pixels = np.broadcast_to(np.linspace(0, 1, 33)[None, :, None], (17, 33, 3))
    assert "34x18" in convert(save("a.png", pixels), "b.mp4", quality=1)
    np.testing.assert_allclose(frames("b.mp4", "rgb24")[0], np.pad(pixels, ((0, 1), (0, 1), (0, 0)), "edge"), atol=0.02)


@pytest.mark.parametrize(
    ("target", "pix_fmt", "message"),
    [
        ("b.mp4", "best", "no pixel format 'best'"),
        ("b.mp4", "rgba", "libx264 takes yuv420p"),
        ("b.png", "yuv420p", "takes RGB"),
        ("b.gif", "rgb24", "no choice"),
    ],
)
def test_a_pixel_format_that_does_not_suit(target, pix_fmt, message):
    nodes = {"R": Read(file=save("a.png", ADOBE)), "W": Write(input="R", file=target, pix_fmt=pix_fmt)}
    with pytest.raises(GraphError, match=f"knob pix_fmt: .*{message}"):
        Job(Compiler(nodes), "W").open()
