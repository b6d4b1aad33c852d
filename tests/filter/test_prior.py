"""Other people's networks as the prior: which files are taken, and how a network is run."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
import vapoursynth as vs

import vsdavsr
from helpers import blank, core, pan, psnr, raw, to_clip, video, view, yuv
from priors import compact_prior, dense_prior, save
from vsdavsr._prior import winograd
from vsdavsr._prior.loading import load_image_model
from vsdavsr._prior.network import ImageNetwork

CPU = torch.device("cpu")
GIVEN = {"fps_factor": 1, "model": "fast", "shutter": 0, "sigma": 2, "blur": 0, "device": "cpu"}


def picture(size):
    return torch.from_numpy(np.pad(view(0, size=size, scale=1), ((0, 0), (0, 0), (0, 1)))).permute(2, 0, 1)[None]


@pytest.mark.parametrize(
    ("own_scale", "channels", "name", "size"),
    [
        (1, 3, "a.pth", {"scale": 2}),
        (2, 1, "a.safetensors", {"scale": 4}),
        (3, 4, "a.pth", {"width": 50}),
        (8, 3, "no suffix", {"scale": 1, "model": "default"}),
    ],
)
def test_any_scale_serves_any_size(tmp_path, own_scale, channels, name, size):
    clip, path = pan(length=2, size=(20, 14)), compact_prior(tmp_path / name, own_scale, channels)
    plain, drawn, none = (
        video(vsdavsr.stvsr(clip, **GIVEN | size | more))
        for more in ({}, {"prior": path}, {"prior": path, "prior_mix": 0})
    )
    assert 25 < psnr(drawn, plain) < 75 < psnr(none, plain)


@torch.inference_mode()
def test_our_kernel_draws_what_spandrel_draws(tmp_path, monkeypatch):
    path, calls, run = dense_prior(tmp_path / "a.pth"), [], winograd.convolution.run
    with torch.inference_mode(False):
        network = ImageNetwork(path, CPU, "auto")
    monkeypatch.setattr(winograd.convolution, "run", lambda *given: calls.append(1) or run(*given))
    drawn = network.draw(picture((22, 13)), 64)
    assert len(calls) > 15
    torch.testing.assert_close(drawn[:, :3], load_image_model(path)(picture((22, 13))[:, :3]), atol=1e-4, rtol=0)


def test_an_architecture_with_attention_loads_and_keeps_its_picture(tmp_path):
    from spandrel.architectures.SwinIR import SwinIR

    sizes = {"embed_dim": 16, "depths": [1], "num_heads": [2], "window_size": 8, "mlp_ratio": 2, "img_size": 16}
    path = save(SwinIR(upscale=2, upsampler="pixelshuffledirect", **sizes), tmp_path / "a.pth")
    drawn = ImageNetwork(path, CPU, "fp32").draw(picture((21, 13)), 64)
    torch.testing.assert_close(drawn[:, :3], load_image_model(path)(picture((21, 13))[:, :3]), atol=1e-3, rtol=0)


def test_tiles_of_the_network_have_no_seams(tmp_path):
    network = ImageNetwork(compact_prior(tmp_path / "a.pth"), CPU, "auto")
    torch.testing.assert_close(*(network.draw(picture((150, 70)), tile) for tile in (64, 256)), atol=1e-4, rtol=0)


def test_a_precision_that_spoils_the_picture_is_not_used(tmp_path):
    path = compact_prior(tmp_path / "a.pth")
    assert ImageNetwork(path, CPU, "fp16").dtype == torch.float16
    state = torch.load(path)
    state["params"]["body.0.weight"] *= 1e6  # beyond the range of fp16
    state["params"]["body.2.weight"] /= 1e6
    torch.save(state, path)
    assert ImageNetwork(path, CPU, "fp16").dtype == torch.float32


class WritesAFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("kind", ["pickle", "torch"])
def test_code_in_a_file_never_runs(tmp_path, kind):
    path, contents = tmp_path / "a.pt", {"params": WritesAFile(tmp_path / "ran")}
    path.write_bytes(pickle.dumps(contents)) if kind == "pickle" else torch.save(contents, path)
    with pytest.raises(vs.Error, match="holds code, which is never run"):
        vsdavsr.stvsr(blank(), prior=path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "there is no such file"),
        (lambda path: path.write_text("not a model"), "no .pth or .safetensors file"),
        (lambda path: path.write_bytes(compact_prior(path).read_bytes()[:999]), "damaged"),
        (lambda path: save(torch.nn.Linear(2, 2), path), "no image model that spandrel knows"),
        (lambda path: torch.save([1, 2], path), "no image model"),
        (lambda path: compact_prior(path, 16), "a scale of 16"),
    ],
)
def test_other_files_get_one_line(tmp_path, write, message):
    write(tmp_path / "a.pth")
    with pytest.raises(vs.Error, match=message) as caught:
        core.davsr.STVSR(blank(), prior=str(tmp_path / "a.pth"))
    assert "a.pth" in str(caught.value)
    assert "\n" not in str(caught.value)


def test_the_filter_never_downloads(tmp_path, monkeypatch):
    monkeypatch.setenv("VSDAVSR_PRIORS", str(tmp_path))
    monkeypatch.setattr("urllib.request.urlopen", None)
    with pytest.raises(vs.Error, match=r"2\.5 MB.*BSD-3-Clause.*`davsr priors cartoon`"):
        core.davsr.STVSR(blank(), prior="cartoon")
    compact_prior(tmp_path / "realesr-animevideov3.pth")
    assert core.davsr.STVSR(blank(width=16, height=8), 2, prior="cartoon", model="fast").get_frame(0).width == 32


def test_the_network_runs_on_one_frame_in_four_and_any_order_gives_the_same(tmp_path, monkeypatch):
    calls, draw = [], ImageNetwork.draw
    monkeypatch.setattr(ImageNetwork, "draw", lambda *given: calls.append(1) or draw(*given))
    clip, given = yuv(pan(length=21, size=(16, 12))), GIVEN | {"prior": compact_prior(tmp_path / "a.pth"), "scale": 2}
    result = vsdavsr.stvsr(clip, **given | {"fps_factor": 2})
    played = [raw(result.get_frame(n)) for n in range(42)]
    assert len(calls) == 6
    result = vsdavsr.stvsr(clip, **given | {"fps_factor": 2})
    assert all(raw(result.get_frame(n)) == played[n] for n in (23, 22, 21, 41, 0, 9))


@pytest.mark.parametrize("tile", [0, 32])
def test_the_network_sees_less_of_the_faults_of_a_damaged_source(tmp_path, monkeypatch, tile):
    seen, draw = [], ImageNetwork.draw
    monkeypatch.setattr(ImageNetwork, "draw", lambda *given: seen.append(given[1].clone()) or draw(*given))
    truth = video(pan(length=3, size=(64, 32)))
    noisy = (truth + np.random.default_rng(0).normal(0, 10 / 255, truth.shape)).astype(np.float32)
    given = {"prior": compact_prior(tmp_path / "a.pth"), "shutter": 0, "sigma": 10, "blur": 0, "tile": tile}
    for repair in (0, 1):
        vsdavsr.stvsr(to_clip(noisy), 2, 1, repair=repair, **given).get_frame(0)
    plain, cleaned = (x[0, :3].permute(1, 2, 0).numpy() for x in seen)
    assert np.array_equal(plain, noisy[0])
    assert 0.55 < (cleaned - truth[0]).std() / (plain - truth[0]).std() < 0.85


@pytest.mark.skipif("VSDAVSR_PRIOR" not in os.environ, reason="VSDAVSR_PRIOR names no trained model")
@pytest.mark.real_prior
def test_a_real_model_sharpens_and_flickers_less_than_it_does_alone():
    clip = pan(0, 9, (48, 32))
    grain = np.random.default_rng(0).normal(0, 3 / 255, (9, 32, 48, 3))
    source = torch.from_numpy((video(clip) + grain).astype(np.float32)).permute(0, 3, 1, 2)
    model = load_image_model(Path(os.environ["VSDAVSR_PRIOR"]))
    alone = (
        torch.nn.functional.interpolate(torch.cat([model(x[None]) for x in source]), (128, 192))
        .permute(0, 2, 3, 1)
        .numpy()
    )
    noisy = to_clip(video(clip) + grain)
    ours, plain = (video(vsdavsr.stvsr(noisy, 4, 1, prior=prior)) for prior in (os.environ["VSDAVSR_PRIOR"], None))
    assert np.abs(np.diff(ours, axis=0)).mean() < 0.6 * np.abs(np.diff(alone, axis=0)).mean()
    assert np.abs(np.diff(ours, axis=2)).max() > np.abs(np.diff(plain, axis=2)).max()
    assert np.abs((ours - plain).mean((1, 2))).max() < 0.5 / 255
