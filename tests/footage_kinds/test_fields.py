"""The pictures, and not the flags, say what the fields are."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import vapoursynth as vs

from footage import clip_of, lavfi
from helpers import FORMAT_1, core, props, read, to_clip, video, yuv
from kinds import H264, LOSSLESS, pictures, pull_down, steps, weave, write
from vsdavsr._filter.deinterlace import separate_fields
from vsdavsr._filter.field_order import survey, tag_field_order
from vsdavsr._filter.window import ENDLESS
from vsdavsr._options import Options
from vsdavsr_nodes._fields.telecine import inverse_telecine
from vsdavsr_nodes._media.metadata.props import describe
from vsdavsr_nodes._shot import steady

PLAIN = "--scale", 1, "--fps-factor", 1, "--shutter", 0, "--sigma", 0, "--blur", 0
FILM = list(range(0, 60, 3))


def flagged(order):
    return f"-vf setfield={order} {LOSSLESS} -field_order {order[0] * 2}"


def read_with(name, **knobs):
    """The clip, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return clip_of(name, **knobs), "\n".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize(
    ("places", "kind"),
    [
        (pull_down(FILM, (2,)), "progressive"),
        ([0.3 * i for i in range(40)], "interlaced"),
        ([9 * i for i in range(24)], "interlaced"),
        (pull_down(FILM), "telecined"),
        (pull_down(FILM, (2, 3, 3, 2)), "telecined"),
        (pull_down(FILM, (2,))[1:], "telecined"),
        (pull_down(FILM) + list(range(60, 100)), "mixed"),
        ([0] * 24, None),
    ],
)
def test_the_scan_is_told_under_noise(places, kind, order):
    frames = weave(pictures(places), order)
    scan = survey(to_clip(frames + np.random.default_rng(0).normal(0, 4 / 255, frames.shape)))
    assert (scan.kind, scan.order) == (kind, None if kind in (None, "progressive") else order)


def test_lost_frames_have_no_say():
    clip = to_clip(weave(pictures(range(24)), "bff"))
    assert survey(clip + clip[-1].std.SetFrameProps(DAVSRMissing=1) * 60).order == "bff"


@pytest.mark.parametrize("source", ["testsrc", "testsrc2"])
@pytest.mark.parametrize("size", ["64x48", "96x64", "160x96", "320x240"])
def test_the_hard_edges_of_moving_graphics_are_not_combs(source, size):
    assert not survey(read(lavfi("a.mp4", f"{source}=s={size}:d=1", H264))).combed


def test_combs_that_a_codec_has_dimmed_are_still_video():
    frames = weave(pictures([0.5 * i for i in range(56)], (160, 96)), "bff")
    scan = survey(read(write("a.mp4", frames, f"{H264} -crf 26")))
    assert (scan.kind, scan.order) == ("interlaced", "bff")


def test_fine_lines_are_not_combs():
    frames = pictures(FILM)
    frames[:, 20:40:2] = 1
    assert not survey(to_clip(frames)).combed


@pytest.mark.parametrize(("options", "warned"), [(LOSSLESS, False), (flagged("tff"), True)])
def test_bottom_field_first_moves_forwards_whatever_the_flags_say(options, warned):
    clip, said = read_with(write("a.mkv", weave(pictures(range(0, 32, 2)), "bff"), options), deinterlace=True)
    np.testing.assert_allclose(steps(clip), 2, atol=0.2)
    assert ("the motion shows bottom field first" in said) == warned


@pytest.mark.parametrize(
    "arguments", [{}, {"sigma": 0}, {"model": "default", "scale": 2}], ids=["estimated", "clean", "enlarged"]
)
def test_the_flag_gives_the_pixels_of_the_filters_argument(davsr, arguments):
    write("a.mkv", weave(pictures(range(0, 12, 2), (48, 32))), flagged("tff"))
    arguments = {"model": "fast", "scale": 1, "fps_factor": 1} | arguments
    flags = (f"--{name.replace('_', '-')}={value}" for name, value in arguments.items())
    davsr("run", "a.mkv", "b.mkv", "--deinterlace", "--codec", "ffv1", *flags)
    wanted = core.davsr.STVSR(read("a.mkv"), deinterlace=True, **arguments)
    np.testing.assert_array_equal(video(read("b.mkv")), video(wanted))


def test_weights_without_a_deinterlacer_use_bwdif_for_alpha_too():
    frames = weave(pictures(range(0, 12, 2), (48, 32)))
    clip = yuv(to_clip(frames), vs.YUV444P8).std.SetFieldBased(2)
    luma = clip.std.ShufflePlanes(0, vs.GRAY)
    fields = separate_fields(clip.std.ClipToProp(luma), Options(model=str(FORMAT_1)))
    for result in (fields.std.ShufflePlanes(0, vs.GRAY), fields.std.PropToClip()):
        np.testing.assert_array_equal(video(result), video(luma.bwdif.Bwdif(field=3)))


def test_a_given_order_wins_with_a_warning():
    name = write("a.mkv", weave(pictures(range(0, 32, 2)), "bff"))
    clip, said = read_with(name, deinterlace=True, field_order="tff")
    assert steps(clip).min() < -1
    assert "will jerk" in said


def test_an_order_that_cannot_be_told_is_warned_of():
    assert "field order" in read_with(write("a.mkv", pictures([0] * 6)), deinterlace=True)[1]


def test_the_order_follows_a_splice():
    fields = pictures(range(80))
    orders = props(tag_field_order(to_clip([*weave(fields[:56]), *weave(fields[56:], "bff")])), "_FieldBased")
    assert (set(orders[:26]), set(orders[31:])) == ({2}, {1})


def test_an_endless_stream_is_read_once_and_in_order():
    source, fetched = to_clip(weave(pictures(range(40)), "bff")), []
    source = source.std.Loop(0)[:ENDLESS]
    tagged = tag_field_order(source.std.ModifyFrame(source, lambda n, f: fetched.append(n) or f))
    assert fetched == []
    assert [tagged.get_frame(n).props["_FieldBased"] for n in range(10)] == [1] * 10
    assert sorted(fetched) == list(range(14))


@pytest.mark.parametrize(("places", "cure"), [(range(24), "--deinterlace"), (pull_down(FILM[:10]), "--ivtc")])
def test_combs_that_no_flag_admits_are_warned_of(davsr, places, cure):
    write("a.mp4", weave(pictures(places)), H264)
    assert f"Give {cure}" in davsr("run", "a.mp4", "b.mkv", *PLAIN).err
    assert "combing" not in davsr("run", "a.mp4", "c.mkv", *PLAIN, "--progressive").err


def test_progressive_pictures_flagged_interlaced_are_taken_as_they_are(davsr):
    write("a.mkv", pictures(FILM[:8]), flagged("tff"))
    assert "progressive" in davsr("run", "a.mkv", "b.mkv", *PLAIN, "--codec", "ffv1").err
    assert (video(read("b.mkv")) == video(read("a.mkv"))).all()


class TestInverseTelecine:
    @pytest.mark.parametrize("order", ["tff", "bff"])
    @pytest.mark.parametrize("cadence", [(3, 2), (2, 3, 3, 2), (2, 2, 2, 4)])
    def test_each_cadence_gives_the_film_back(self, cadence, order):
        write("film.mkv", pictures(FILM))
        clip, _ = read_with(write("a.mkv", weave(pictures(pull_down(FILM, cadence)), order)), ivtc=True)
        assert clip.fps == Fraction(24000, 1001)
        assert (video(clip) == video(read("film.mkv"))).all()

    def test_breaks_in_the_cadence_cost_no_frame_across_blocks(self):
        film = list(range(0, 240, 2))
        edits = [(0, 13, (3, 2)), (13, 30, (2, 3)), (30, 47, (2, 3)), (47, 70, (3, 2)), (70, 120, (3, 2))]
        fields = [x for start, end, cadence in edits for x in pull_down(film[start:end], cadence)]
        np.testing.assert_allclose(steps(clip_of(write("a.mkv", weave(pictures(fields))), ivtc=True)), 2, atol=0.1)

    def test_an_edit_within_a_picture_leaves_no_comb_and_no_stutter(self):
        first, second = (weave(pictures(pull_down(FILM), seed=seed)) for seed in (0, 1))
        frames = video(clip_of(write("a.mkv", np.concatenate([first[:12], second[2:]])), ivtc=True))
        film = np.concatenate([video(read(write("film.mkv", pictures(FILM, seed=seed)))) for seed in (0, 1)])
        errors = np.abs(frames[:, None] - film).mean((2, 3, 4))
        assert errors.min(1).max() < np.abs(film[0] - film[1]).mean() / 4  # a comb would be off by half
        assert sorted(np.diff(errors.argmin(1)))[:-1] == [1] * (len(frames) - 2)

    @pytest.mark.parametrize(("cadence", "word"), [((1,), "interlaced video"), ((2,), "no telecine")])
    def test_what_is_not_film_comes_out_even(self, cadence, word):
        places = pull_down(range(0, 40, cadence[0]), cadence)
        clip, said = read_with(write("a.mkv", weave(pictures(places))), ivtc=True)
        np.testing.assert_allclose(steps(clip)[1:-1], 2.5, atol=0.2)
        assert word in said

    def test_a_disc_of_film_and_video_comes_out_even(self):
        places = pull_down([2.5 * i for i in range(16)]) + list(range(40, 70))
        clip, said = read_with(write("a.mkv", weave(pictures(places))), ivtc=True)
        np.testing.assert_allclose(steps(clip)[:-1], 2.5, atol=0.25)
        assert "of the footage is interlaced video" in said

    def test_shifted_fields_keep_their_rate(self):
        clip = clip_of(write("a.mkv", weave(pictures(pull_down(FILM, (2,))[1:])), rate=25), ivtc=True)
        assert clip.fps == 25
        np.testing.assert_allclose(steps(clip), 3, atol=0.1)

    def test_lost_frames_keep_their_place_and_their_mark(self):
        whole = core.std.AssumeFPS(yuv(to_clip(weave(pictures(pull_down(FILM)))), vs.YUV444P8), fpsnum=30)
        holed = whole[:10] + whole[9].std.SetFrameProps(DAVSRMissing=1) * 2 + whole[12:]
        shots = (describe(clip, steady(clip.fps)) for clip in (holed, whole))
        ours, film = (inverse_telecine(shot, "tff", Fraction(5, 2), Options()).clip for shot in shots)
        assert np.flatnonzero(props(ours, "DAVSRMissing")).tolist() == [8]
        assert (video(ours[:8] + ours[10:]) == video(film[:8] + film[10:])).all()
        assert np.abs(video(ours[9]) - video(film[9])).mean() < 2.5
