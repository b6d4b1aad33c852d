"""Retime and VectorGenerator, on a pan of known speed."""

import subprocess

import cv2
import numpy as np
import OpenImageIO as oiio
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from helpers import core, make, probe, props, psnr, raw, read, to_clip, video, view
from vsdavsr_nodes import AppendClip, Graph, GraphError, Node, Read, Retime, VectorGenerator, Write
from vsdavsr_nodes._nodes.curve import Curve

CLEAN = {"shutter": 0, "sigma": 0, "blur": 0, "model": "fast"}
ACROSS, DOWN = 3, 0.6  # how far the camera moves, in pixels a frame


def seen(number):
    return view(ACROSS / 2 * (number - 1), DOWN / 2 * (number - 1), (48, 24), scale=2)


class Pan(Node):
    arity = (0, 0)

    def apply(self):
        return to_clip([seen(number) for number in range(1, 13)])


def retimed(**knobs):
    return Graph({"Pan": Pan(), "Ramp": Retime(input="Pan", **CLEAN | knobs)}).clip("Ramp")


def closeness(picture, truth):
    return psnr(picture[8:-8, 16:-16], truth[8:-8, 16:-16])


def test_a_speed_below_1_gives_the_frames_of_its_factor(card):
    slow = Graph({"In": Read(file=card), "Slow": Retime(input="In", speed=0.4, model="fast", reverse=True)}).clip(
        "Slow"
    )
    assert (slow.num_frames, slow.fps, slow.width) == (30, 24, 96)
    assert raw(slow.get_frame(29 - 4)) == raw(core.davsr.STVSR(read(card), 1, 2.5, model="fast").get_frame(4))
    assert (Retime().speed, Retime().scale) == (0.5, 1)


def test_a_ramp_with_a_hold_and_a_reversal_shows_the_true_frames():
    result = retimed(frame={11: 1, 13: 3, 17: 4, 18: 9.5, 19: 9.5, 21: 6.5})
    numbers = [1, 2, 3, 3.25, 3.5, 3.75, 4, 9.5, 9.5, 8, 6.5]
    assert (result.fps, props(result, "DAVSRSourceTime")) == (24, [number - 1 for number in numbers])
    assert min(closeness(picture, seen(n)) for picture, n in zip(video(result), numbers, strict=True)) > 35


@pytest.mark.parametrize("knobs", [{"speed": 3}, {"frame": {1: 2, 4: 11}}], ids=str)
def test_sped_up_output_has_the_blur_of_its_speed(knobs):
    result = retimed(motion_blur=240, **knobs)
    truth = np.mean([seen(number) for number in np.linspace(4, 6, 49)[1::2]], 0)
    assert result.num_frames == 4
    assert closeness(video(result[1])[0], truth) > max(35, closeness(seen(5), truth) + 3)


def test_smooth_keys_ease():
    node = Retime(frame={1: 1, 5: 9}, interpolation="smooth")
    times = props(retimed(frame=node.frame, interpolation="smooth"), "DAVSRSourceTime")
    assert times == [0, 1.25, 4, 6.75, 8] == [node._input_frame(number) - 1 for number in range(1, 6)]


@given(st.dictionaries(st.integers(-50, 50), st.integers(0, 400).map(lambda n: n / 4), min_size=1, max_size=6))
def test_a_smooth_curve_meets_its_keys_with_no_corner_and_no_overshoot(keys):
    curve, numbers, hair = Curve(keys, smooth=True), sorted(keys), 1e-6
    for number, following in zip(numbers, [*numbers[1:], numbers[-1] + 1], strict=True):
        assert curve(number) == keys[number]
        assert curve(number + hair) - curve(number) == pytest.approx(curve(number) - curve(number - hair), abs=1e-8)
        steps = np.diff([curve(x) for x in np.linspace(number, following, 20)])
        # A curve that overshot would be clamped, and so stand still before its key.
        assert (np.sign(steps) == np.sign(curve(following) - curve(number))).all()


@pytest.mark.parametrize(
    ("knobs", "message"),
    [
        ({"frame": {1: 1, 9: 13}}, "key 9 asks for frame 13, outside 1-12"),
        ({"frame": {1: 1}, "speed": 0.5}, "not both"),
        ({"frame": {}}, "at least 1"),
        ({"frame": {1: float("nan")}}, "finite"),
        ({"frame": {1: 1, 10**8: 2}}, "span up to"),
        ({"speed": 101}, "100"),
    ],
    ids=str,
)
def test_bad_knobs_are_named(knobs, message):
    with pytest.raises((GraphError, ValidationError), match=message):
        retimed(**knobs)


def test_a_size_chooses_the_scale():
    assert raw(retimed(height=96).get_frame(0)) == raw(retimed(scale=2).get_frame(0))


@pytest.mark.parametrize(
    ("knobs", "seconds", "change"),
    [({"speed": 0.5}, 2, 1), ({"speed": 2}, 0.5, 0.25), ({"frame": {1: 7, 25: 19}}, 25 / 24, 0.5)],
    ids=str,
)
def test_sound_is_stretched_with_its_pitch_kept(davsr, knobs, seconds, change):
    """The tone goes up half way through the source, which in the output is after `change` seconds."""
    tone = "aevalsrc='0.5*sin(2*PI*t*if(lt(t,0.5),440,880))':d=1:s=48000"
    source = make("in.mkv", "testsrc2=s=32x32:r=24:d=1", "-f", "lavfi", "-i", tone, "-c:a", "flac")
    graph = {"In": Read(file=source), "Ramp": Retime(input="In", **CLEAN, **knobs)}
    Graph(graph | {"Out": Write(input="Ramp", file="out.mkv")}).save("graph.yaml")
    davsr("render", "graph.yaml")
    command = ["ffmpeg", "-v", "error", "-i", "out.mkv", "-map", "0:a", "-ar", "8000", "-f", "f32le", "-"]
    sound = np.frombuffer(subprocess.check_output(command), np.float32)
    assert len(sound) / 8000 == pytest.approx(seconds, abs=0.06)
    pieces = (sound[int(8000 * (change + offset)) :][:800] for offset in (-0.18, 0.08))
    assert [10 * np.abs(np.fft.rfft(piece)).argmax() for piece in pieces] == pytest.approx([440, 880], abs=10)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (("--fps", 10, "--motion-blur", 180, "--width", 64, "--height", 48), (64, 48, "3:4", "10/1", 5, 2)),
        (("--times", "3,2.5,2.5", "--height", 40), (40, 40, "1:1", "24/1", 3, 1)),
    ],
    ids=["lower rate", "times"],
)
def test_the_command_line_takes_any_time_and_size(davsr, flags, expected):
    source = make("in.mkv", "testsrc2=s=32x32:r=24:d=0.5", "-f", "lavfi", "-i", "sine=d=0.5", "-c:a", "flac")
    davsr("run", source, "out.mkv", "--model", "fast", *flags)
    streams = probe("out.mkv")["streams"]
    described = (streams[0][key] for key in ("width", "height", "sample_aspect_ratio", "r_frame_rate"))
    assert (*described, int(streams[0]["nb_read_packets"]), len(streams)) == expected


def test_a_ramp_says_that_it_leaves_sound_out(davsr):
    source = make("in.mkv", "testsrc2=s=32x32:r=24:d=0.25", "-f", "lavfi", "-i", "sine=d=0.25", "-c:a", "flac")
    graph = {"In": Read(file=source), "Ramp": Retime(input="In", **CLEAN, frame={1: 1, 3: 4, 5: 2})}
    Graph(graph | {"Out": Write(input="Ramp", file="out.mkv")}).save("graph.yaml")
    assert "retimed" in davsr("render", "graph.yaml").err
    assert len(probe("out.mkv")["streams"]) == 1


@pytest.mark.parametrize("tile", [0, 48])
def test_vectors_in_exr_are_true_and_stop_at_a_cut(davsr, tile):
    for number in (1, 2, 3):
        cv2.imwrite(f"in.{number}.png", (65535 * seen(number)).astype(np.uint16))
    graph = {
        "In": Read(file="in.#.png"),
        "Twice": AppendClip(inputs=["In", "In"]),
        "Vectors": VectorGenerator(input="Twice", tile=tile),
        "Out": Write(input="Vectors", file="out.#.exr", first=2, last=3),
    }
    Graph(graph).save("graph.yaml")
    davsr("render", "graph.yaml")

    def motion(number, side):
        picture = oiio.ImageBuf(f"out.{number}.exr")
        names = picture.spec().channelnames
        assert names[:3] == ("R", "G", "B")
        return picture.get_pixels(oiio.FLOAT)[8:-8, 8:-8, [names.index(f"{side}.u"), names.index(f"{side}.v")]]

    # The camera goes right and down, so the picture goes left and up.
    for side, truth in (("forward", (-ACROSS, DOWN)), ("backward", (ACROSS, -DOWN))):
        assert np.quantile(np.linalg.norm(motion(2, side) - truth, axis=2), 0.99) < 0.2
    assert (motion(3, "forward").any(), motion(3, "backward").all()) == (False, True)
