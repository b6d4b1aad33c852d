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

from helpers import QUICK, checksums, ffmpeg, psnr, texture, view
from vsdavsr._files import ESTIMATOR
from vsdavsr._model.weights import load_estimator, load_model
from vsdavsr._train import objective
from vsdavsr._train.batches import collate
from vsdavsr._train.config import Data, load_config
from vsdavsr._train.growth import grown
from vsdavsr._train.library import Photographs
from vsdavsr._train.scenes import Scenes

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


def test_training_learns_and_resumes_exactly(train, photos):
    settings = ("validate_every=2", "scenes=1", "data.varied=false", "cache=scenes")
    flags = ("--preset", "fast", "--photos", photos, "--steps", 44, *(f"--set={setting}" for setting in settings))
    losses = [
        float(loss) for loss in re.findall(r"loss (.*); validation: between", train(*flags, "--out", "through").err)
    ]
    assert np.mean(losses[-4:]) < 0.97 * np.mean(losses[:4])
    assert json.loads(Path("through/validation.jsonl").read_text().splitlines()[-1])["step"] == 44
    train(*flags, "--out", "paused", "--stop", 23)
    assert "--resume" in train(*flags, "--out", "paused", status=2).err
    assert "rate was" in train(*flags, "--out", "paused", "--resume", "--set", "rate=1", status=2).err
    train(*flags, "--out", "paused", "--resume")
    torch.testing.assert_close(
        *(load_file(f"{run}/checkpoint.safetensors") for run in ("through", "paused")), atol=0, rtol=0
    )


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
    one, two = (load_file(f"{run}/weights.safetensors")["detail.weight"] for run in ("one", "two"))
    assert two.any()
    assert not torch.equal(one, two)  # the second process brought data of its own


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
    size = load_model("runs/latest/weights.safetensors").size
    assert (size.channels, size.branch_blocks) == (64, 7)
    davsr("run", card, "out.mkv", "--model", "runs/latest/weights.safetensors", "--frames", "1-2")
    assert len(checksums("out.mkv")) == 10


def test_fine_tuning_on_ones_own_movies(train, reds, davsr, card):
    Path("mine").mkdir()
    ffmpeg("-i", reds / "001/%08d.png", "-crf", 10, "mine/holiday.mp4")
    train("--start", "fast", "--footage", "mine", "--steps", 3, "--set", "data.scales={2: 1}")
    before, after = (load_model(name).detail.weight for name in ("fast", "runs/latest/weights.safetensors"))
    assert 0 < (after - before).abs().max() < 0.01
    davsr("run", card, "out.mkv", "--model", "runs/latest/weights.safetensors", *QUICK[2:])
    assert len(checksums("out.mkv")) == 24


def test_the_estimator_trains(train, photos):
    assert "shutter_error" in train("--preset", "estimator", "--photos", photos, "--steps", 2).err
    assert (
        load_estimator(Path("runs/latest/weights.safetensors")).state_dict().keys()
        == load_estimator(ESTIMATOR).state_dict().keys()
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "nothing to train on"),
        (("--photos", "absent"), "no such folder"),
        (("--preset", "huge"), "must be one of"),
        (("--set", "stesp=3"), "stesp"),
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
    made = [(scenes[number], *scenes.optics(number)) for number in range(40)]
    assert {scale for _, scale, _ in made} == {1, 2, 3, 4}
    assert {0.0, 1.0} < {float(scene.shutter) for scene, *_ in made}
    assert any(blur for *_, blur in made)
    assert max(scene.sigma for scene, *_ in made) > 8
    plain = [scene for scene, _, blur in made if not (scene.shutter or blur or scene.sigma > 0.5)]
    assert plain
    for scene in plain:
        assert psnr(cv2.resize(scene.keys[1], (32, 32), interpolation=cv2.INTER_AREA) / 255, scene.source[1]) > 30
    assert np.array_equal(scenes[7].source, made[7][0].source)


def test_worn_scenes_are_soft_and_damaged(photos):
    scenes = Scenes(Data(photos=[photos], size=32, frames=3, scales={2: 1}), False, None)
    worn, others = ([scenes[n] for n in range(50) if scenes.worn(n) == kind] for kind in (True, False))
    assert 3 < len(worn) < 15
    assert min(scene.sigma for scene in worn) > 0.5
    soft, sharp = (np.median([cv2.Laplacian(s.keys[1], cv2.CV_32F).std() for s in group]) for group in (worn, others))
    assert soft < 0.5 * sharp


def restored(model, photos, rounds):
    batch = collate(
        [Scenes(Data(photos=[photos], size=32, frames=3), False, None)[0]], 0.0, "fine", torch.device("cpu")
    )
    with torch.no_grad():
        return objective.run(model, batch, torch.float32, rounds).between


@pytest.mark.parametrize("change", [{"shared": False}, {"rounds": 4}, {"trunk_blocks": 2, "coarse_blocks": 3}])
def test_a_grown_model_starts_where_its_weights_left_off(photos, change):
    model = load_model("fast")
    larger = grown(model, model.size.model_copy(update=change))
    assert sum(p.numel() for p in larger.parameters()) > sum(p.numel() for p in model.parameters())
    torch.testing.assert_close(*(restored(m, photos, model.size.rounds) for m in (larger, model)))


def test_the_data_step_can_be_left_out(photos):
    model = load_model("fast")
    without = grown(model, model.size.model_copy(update={"data_step": False}))
    before = restored(without, photos, 2)
    assert not torch.allclose(before, restored(model, photos, 2), atol=1e-2)
    without.schedule[-1].bias.data[:3] += 1  # the alphas
    assert torch.equal(before, restored(without, photos, 2))


@pytest.mark.parametrize("setting", ["channels=64", "coarse_blocks=0", "order=2"])
def test_weights_cannot_start_a_model_that_they_do_not_fit(train, photos, setting):
    message = train("--start", "fast", "--photos", photos, "--set", f"model.{setting}", status=2).err
    assert f"model.{setting.partition('=')[0]}: the weights to start from have" in message
