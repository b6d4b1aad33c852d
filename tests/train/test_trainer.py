import dataclasses
import json
import re
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from helpers import QUICK, ROOT, checksums, ffmpeg, psnr, texture, view
from vsdavsr._files import ESTIMATOR
from vsdavsr._model.weights import load_estimator, load_model, read_tensors
from vsdavsr._train import objective
from vsdavsr._train.config import Data, load_config
from vsdavsr._train.data.batches import _within_reach, collate
from vsdavsr._train.data.damage import visible_harm
from vsdavsr._train.data.library import Photographs
from vsdavsr._train.data.scenes import Kind, Scenes
from vsdavsr._train.losses import _blotches, _raggedness, _slopes, census, melting, squared_error, tearing
from vsdavsr._train.perceptual import PerceptualLoss
from vsdavsr._train.tasks.base import merit
from vsdavsr._train.warm_start import grow_model

FORMAT_1 = str(ROOT / "tests/stored/format-1/fast.safetensors")
TINY = "data: {size: 16, frames: 3}\nscenes: 6\nvalidation_scenes: 3\ncrops: [[3, 16]]\nwarmup: 2\ndevice: cpu\n"


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for i in range(16):
        cv2.imwrite(str(folder / f"{i}.jpg"), (255 * texture()[:300, 100 * i :][:, :300]).astype(np.uint8))
    return folder


@pytest.fixture(scope="module")
def reds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("train_sharp")
    for clip in ("000", "001"):
        (folder / clip).mkdir()
        for i in range(32):
            cv2.imwrite(str(folder / clip / f"{i:08}.png"), (255 * view(0.2 * i, size=(40, 36))).astype(np.uint8))
    (folder / "000/00000003.png").write_text("REDS4 must never be read")
    return folder


@pytest.fixture
def train(davsr):
    Path("tiny.yaml").write_text(TINY)
    return lambda *flags, status=0: davsr("train", "tiny.yaml", *flags, status=status)


@pytest.mark.long
def test_training_learns_and_resumes_exactly(train, photos):
    settings = ("validate_every=2", "scenes=1", "loss=rms", "sharpness=0", "data.varied=false", "cache=scenes")
    flags = ("--preset", "fast", "--photos", photos, "--steps", 44, *(f"--set={setting}" for setting in settings))
    losses = [
        float(loss) for loss in re.findall(r"loss (.*); validation: between", train(*flags, "--out", "through").err)
    ]
    assert np.mean(losses[-4:]) < 0.97 * np.mean(losses[:4])
    rows = [json.loads(line) for line in Path("through/validation.jsonl").read_text().splitlines()]
    assert rows[-1]["step"] == 44
    best = max(rows, key=lambda row: (row["merit"], row["step"]))["step"]
    assert read_tensors(Path("through/best.safetensors"), "weights").metadata["step"] == str(best)
    train(*flags, "--out", "paused", "--stop", 23)
    assert "--resume" in train(*flags, "--out", "paused", status=2).err
    assert "rate was" in train(*flags, "--out", "paused", "--resume", "--set", "rate=1", status=2).err
    train(*flags, "--out", "paused", "--resume")
    torch.testing.assert_close(
        *(load_file(f"{run}/checkpoint.safetensors") for run in ("through", "paused")), atol=0, rtol=0
    )


@pytest.mark.long
def test_two_processes_under_torchrun(train, photos):
    flags = ["--preset", "fast", "--photos", str(photos), "--steps", "3"]
    torchrun = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--rdzv-backend=c10d",
        "--rdzv-endpoint=127.0.0.1:0",
        "--local-addr=127.0.0.1",
    ]
    result = subprocess.run(
        ["env", "GLOO_SOCKET_IFNAME=lo", *torchrun, "-m", "vsdavsr", "train", "tiny.yaml", *flags, "--out", "two"],
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("the weights are") == 1
    train(*flags, "--out", "one")
    one, two = (load_file(f"{run}/weights.safetensors")["restorer.detail.weight"] for run in ("one", "two"))
    assert two.any()
    assert not torch.equal(one, two)  # the second process brought data of its own


@pytest.mark.slow
def test_the_paper_preset_reads_reds(train, reds, davsr, card):
    recipe = load_config("paper", None, [], {})
    assert (recipe.steps, recipe.batch, recipe.rate, recipe.final_rate, recipe.crops) == (
        300_000,
        4,
        1e-4,
        1e-7,
        [(5, 64)],
    )
    train("--preset", "paper", "--footage", reds, "--steps", 2, "--set", "batch=1")
    size = load_model("runs/latest/weights.safetensors").config
    assert (size.channels, size.branch_blocks) == (64, 7)
    davsr("run", card, "out.mkv", "--model", "runs/latest/weights.safetensors", "--frames", "1-2")
    assert len(checksums("out.mkv")) == 10


@pytest.mark.slow
def test_fine_tuning_on_ones_own_movies(train, reds, davsr, card):
    Path("mine").mkdir()
    ffmpeg("-i", reds / "001/%08d.png", "-crf", 10, "mine/holiday.mp4")
    train("--start", "fast", "--footage", "mine", "--steps", 3, "--set", "data.scales={2: 1}")
    before, after = (load_model(name).restorer.detail.weight for name in ("fast", "runs/latest/weights.safetensors"))
    assert 0 < (after - before).abs().max() < 0.01
    davsr("run", card, "out.mkv", "--model", "runs/latest/weights.safetensors", *QUICK[2:])
    assert len(checksums("out.mkv")) == 24


@pytest.mark.parametrize(
    ("target", "mark"),
    [("estimator", "blur_error"), ("flow", "lost"), ("interpolator", "staged"), ("deinterlacer", "first_round")],
)
def test_each_other_network_trains_and_leaves_the_rest(train, photos, reds, target, mark):
    flags = "--preset", target, "--start", "default", "--photos", photos, "--footage", reds / "001", "--steps", 4
    assert mark in train(*flags, "--set", "batch=2", "--set", "data.shrink=1").err
    before, after = (load_model(name).state_dict() for name in ("default", "runs/latest/weights.safetensors"))
    assert {name.split(".")[0] for name in before if not torch.equal(before[name], after[name])} == {target}


def test_frozen_weights_stay_as_they_are(train, photos):
    settings = "freeze=['*']", "unfreeze=['*.repair.*', distrust]", "data.worn_share=1"
    train("--start", "fast", "--photos", photos, "--steps", 3, *(f"--set={setting}" for setting in settings))
    before, after = (load_model(name).state_dict() for name in ("fast", "runs/latest/weights.safetensors"))
    changed = [name for name in before if not torch.equal(before[name], after[name])]
    assert {"restorer.alpha_bias", "restorer.rves.1.repair.gates.weight"} < set(changed)
    assert [name for name in changed if ".repair." not in name] == ["restorer.alpha_bias"]


def test_the_estimator_of_format_1_still_trains(train, photos):
    train("--preset", "estimator", "--photos", photos, "--steps", 2, "--set", "version=1", "--set", "batch=2")
    trained, shipped = (load_estimator(path) for path in (Path("runs/latest/weights.safetensors"), ESTIMATOR))
    assert not torch.equal(trained.shutter.weight, shipped.shutter.weight)


def test_weights_of_format_1_are_fine_tuned_as_such(train, photos):
    train("--start", FORMAT_1, "--photos", photos, "--steps", 2)
    assert load_model("runs/latest/weights.safetensors").config == load_model(FORMAT_1).config


@pytest.mark.hosts
def test_likeness_prefers_a_sharp_picture_in_the_wrong_place_to_a_soft_one():
    """The squared error has it the other way round."""
    sharp = view(0, size=(32, 32))
    pictures = [sharp, view(0.3, size=(32, 32)), cv2.GaussianBlur(sharp, (0, 0), 2.2)]
    truth, *results = (torch.from_numpy(np.pad(p, ((0, 0), (0, 0), (0, 1)))).permute(2, 0, 1)[None] for p in pictures)
    likeness = PerceptualLoss()
    (moved, soft), errors = (likeness(result, truth) for result in results), [squared_error(r, truth) for r in results]
    assert errors[0] > errors[1]
    assert likeness(truth, truth) == 0 < moved < soft


def test_straightness_charges_for_a_wavy_edge_and_not_for_a_soft_one():
    y, x = torch.meshgrid(torch.arange(48.0), torch.arange(48.0), indexing="ij")
    edges = 2 * (x - 24), 2 * (x - 24 + y.sin()), (x - 24) / 2
    true, wavy, soft = (_slopes(edge.sigmoid().expand(1, 4, -1, -1), 2) for edge in edges)
    assert _raggedness(wavy, true) > 10 * _raggedness(soft, true)


def test_specks_tear_and_ghosts_melt_but_a_whole_edge_may_be_misplaced():
    def edge(place):
        return (torch.arange(32) > place).float().expand(1, 4, 32, 32).contiguous()

    truth, specked, ghost = edge(16), edge(16), (edge(10) + edge(22)) / 2
    specked[..., 5::8, 5] = 1
    assert tearing(edge(18), truth) == melting(edge(18), truth) == melting(specked, truth) == 0
    assert tearing(specked, truth) > 0.005
    assert melting(ghost, truth) > 0.02


def test_blotches_are_errors_of_colour_and_not_of_brightness():
    patches = torch.from_numpy(np.random.default_rng(0).normal(0, 0.05, (8, 8)).repeat(4, 0).repeat(4, 1)).float()
    grey, red = (patches * torch.tensor(colour).view(1, 4, 1, 1) for colour in ([1, 1, 1, 0], [1, 0, 0, 0]))
    assert _blotches(red, 4) > 10 * _blotches(grey, 4)


def test_census_charges_for_a_lost_texture_and_not_for_a_change_of_light():
    truth = torch.from_numpy(np.pad(view(0, size=(32, 32), scale=1), ((0, 0), (0, 0), (0, 1)))).permute(2, 0, 1)[None]
    ironed = torch.nn.functional.avg_pool2d(truth, 5, 1, 2, count_include_pad=False)
    assert squared_error(truth + 0.2, truth) > squared_error(ironed, truth)
    assert census(truth + 0.2, truth) < 0.001 < 0.1 < census(ironed, truth)


def test_a_checkpoint_that_looks_better_wins_over_a_little_psnr():
    soft, sharp = {"keys": 30.1, "perceptual": 10, "flicker": 2}, {"keys": 30, "perceptual": 9, "flicker": 2}
    assert merit(sharp) > merit(soft) > merit(sharp | {"flicker": 3})


def test_the_same_noise_harms_a_flat_picture_more_than_a_busy_one():
    rng = np.random.default_rng(0)
    busy, noise = (rng.normal(0, level, (1, 32, 32, 1)).repeat(3, 3) for level in (0.1, 0.015))
    assert visible_harm(busy + noise, busy) < 0.05 < 0.5 < visible_harm(noise, 0 * noise)


def test_a_very_soft_photograph_keeps_some_blur_in_its_truth(photos):
    scene = Scenes(Data(photos=[photos], size=16, frames=2, scales={4: 1}), False, None)[0]

    def slope(blur, drawn=False, detail=0.5):
        truth = _within_reach(scene.anchors, dataclasses.replace(scene, blur=blur, drawn=drawn), 4, detail)
        return np.square(np.diff(truth.astype(float), axis=1)).mean()

    assert slope(1.5) < slope(0.8) < slope(0.2) == slope(0.8, drawn=True) == slope(1.5, detail=1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "nothing to train on"),
        (("--photos", "absent"), "no such folder"),
        (("--preset", "huge"), "must be one of"),
        (("--set", "stesp=3"), "stesp"),
        (("--photos", ROOT / "docs", "--set", "freeze=[neck]"), "no weight matches 'neck'"),
        (("--set", "model.channels=7"), "model.channels"),
    ],
)
def test_bad_settings(train, flags, message):
    assert message in train(*flags, status=2).err


def test_validation_has_photographs_of_its_own(photos):
    training, validation = (set(Photographs([photos], held_out).folders[0]) for held_out in (False, True))
    assert validation
    assert not training & validation


def test_scenes_cover_the_filters_range_and_match_their_truth(photos):
    scenes = Scenes(Data(photos=[photos], size=32, frames=3), False, None)
    made = [(scenes[number], scenes.kind(number)) for number in range(40)]
    assert {scenes.kind(number).scale for number in range(100)} == {1, 2, 3, 4}
    assert {0.0, 1.0} < {float(scene.shutter) for scene, _ in made}
    assert max(scene.sigma for scene, _ in made) > 8
    plain = [scene for scene, kind in made if kind.state == "clean" and not (scene.shutter or kind.blur)]
    assert plain
    for scene in plain:
        assert psnr(cv2.resize(scene.anchors[1], (32, 32), interpolation=cv2.INTER_AREA) / 255, scene.source[1]) > 30
    assert np.array_equal(scenes[7].source, made[7][0].source)


def test_a_worn_scene_has_a_sharp_truth_and_a_source_as_soft_as_its_label(photos):
    scenes = Scenes(Data(photos=[photos], drawings=[photos], size=32, frames=3, scales={2: 1}), False, None)
    worn, others = ([n for n in range(60) if (scenes.kind(n).state == "worn") == kind] for kind in (True, False))
    made = {n: scenes[n] for n in range(60)}
    assert 20 < len(worn) < 40
    assert np.median([made[n].sigma for n in worn]) > 2
    assert np.median([abs(made[n].blur - scenes.kind(n).blur) for n in worn]) < 0.2
    soft = [n for n in worn if made[n].blur]  # those that are out of focus on purpose have none
    truths = [
        np.median([cv2.Laplacian(made[n].anchors[1], cv2.CV_32F).std() for n in group]) for group in (soft, others)
    ]
    assert truths[0] > 0.8 * truths[1]


def run_restorer(model, restorer, photos, rounds):
    scene = Scenes(Data(photos=[photos], size=32, frames=3, scales={2: 1}), False, None)[0]
    batch = collate([scene], Kind(2, 0.0, "clean"), model.first_guess, torch.device("cpu"))
    with torch.no_grad():
        return objective.run_restorer(restorer, batch, torch.float32, rounds).between


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("default", {"rounds": 4}),
        ("default", {"trunk_blocks": 3, "coarse_blocks": 3, "repair_blocks": 3}),
        (FORMAT_1, {"shared": False, "rounds": 3, "trunk_blocks": 1}),
    ],
)
def test_a_grown_model_starts_where_its_weights_left_off(photos, name, change):
    model = load_model(name)
    larger = grow_model(model.restorer, model.config.model_copy(update=change))
    assert sum(p.numel() for p in larger.parameters()) > sum(p.numel() for p in model.restorer.parameters())
    torch.testing.assert_close(*(run_restorer(model, r, photos, model.config.rounds) for r in (larger, model.restorer)))


def test_the_data_step_can_be_left_out(photos):
    model = load_model("fast")
    without = grow_model(model.restorer, model.config.model_copy(update={"data_step": False}))
    before = run_restorer(model, without, photos, 2)
    assert not torch.allclose(before, run_restorer(model, model.restorer, photos, 2), atol=1e-2)
    without.schedule_net[-1].bias.data[:3] += 1  # the alphas
    assert torch.equal(before, run_restorer(model, without, photos, 2))


@pytest.mark.parametrize("setting", ["channels=64", "coarse_blocks=0", "order=2"])
def test_weights_cannot_start_a_model_that_they_do_not_fit(train, photos, setting):
    message = train("--start", "fast", "--photos", photos, "--set", f"model.{setting}", status=2).err
    assert f"model.{setting.partition('=')[0]}: the weights to start from have" in message
