"""A perceptual loss: how far apart two pictures lie in the early layers of a pretrained ResNet-18."""

import torch
from safetensors.torch import load_file
from torch import Tensor, nn
from torch.nn import functional as F

from .._errors import InputError
from .._ops import Form, convolution

MODEL = "timm/resnet18.a1_in1k"  # Wightman et al., 2021; Apache 2.0
_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # of ImageNet, as the model was trained


def _download(asker: str) -> dict[str, Tensor]:
    try:
        from huggingface_hub import hf_hub_download
    except ImportError as error:
        raise InputError(f"{asker}: it needs vsdavsr's extra, vsdavsr[train]") from error
    try:
        return load_file(hf_hub_download(MODEL, "model.safetensors"))
    except Exception as error:  # each HTTP client that the hub has used raises types of its own
        raise InputError(f"{asker}: {MODEL} cannot be fetched from Hugging Face ({error})") from error


class _Layer(nn.Module):
    """A convolution with its batch normalisation folded in."""

    weight: Tensor
    bias: Tensor

    def __init__(self, stored: dict[str, Tensor], conv: str, norm: str, stride: int = 1, slope: float = 0.0) -> None:
        super().__init__()
        gain = stored[f"{norm}.weight"] / (stored[f"{norm}.running_var"] + 1e-5).sqrt()
        self.register_buffer("weight", stored[f"{conv}.weight"] * gain.view(-1, 1, 1, 1))
        self.register_buffer("bias", stored[f"{norm}.bias"] - stored[f"{norm}.running_mean"] * gain)
        self.form = Form(self.weight.shape[2], stride, slope=slope)

    def forward(self, x: Tensor, base: Tensor | None = None) -> Tensor:
        native = self.form.winograd and convolution.is_native([x], self.form)
        return (convolution.differentiable if native else convolution.reference)(
            [x], self.weight, self.bias, self.form, base
        )


class _Block(nn.Module):
    def __init__(self, stored: dict[str, Tensor], name: str) -> None:
        super().__init__()
        halves = f"{name}.downsample.0.weight" in stored
        self.first = _Layer(stored, f"{name}.conv1", f"{name}.bn1", 1 + halves)
        self.second = _Layer(stored, f"{name}.conv2", f"{name}.bn2")
        self.skip = _Layer(stored, f"{name}.downsample.0", f"{name}.downsample.1", 2, 1.0) if halves else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        return self.second(self.first(x), self.skip(x))


def _unit(features: Tensor) -> Tensor:
    """[n, h, w, channels]."""
    vectors = features.permute(0, 2, 3, 1)
    return vectors * (vectors.square().sum(3, keepdim=True) + 1e-6).rsqrt()


class PerceptualLoss(nn.Module):
    def __init__(self, asker: str = "setting likeness") -> None:
        super().__init__()
        stored = _download(asker)
        self.stem = _Layer(stored, "conv1", "bn1", 2)
        self.stages = nn.ModuleList(
            nn.Sequential(*(_Block(stored, f"layer{stage}.{block}") for block in (0, 1))) for stage in (1, 2)
        )

    def features(self, picture: Tensor) -> list[Tensor]:
        mean, deviation = (picture.new_tensor(values).view(1, 3, 1, 1) for values in (_MEAN, _DEVIATION))
        layers = [self.stem((picture[:, :3] - mean) / deviation)]
        x = F.max_pool2d(layers[0], 3, 2, 1)
        for stage in self.stages:
            layers.append(x := stage(x))
        return layers

    def distance(self, result: Tensor, truth: Tensor) -> Tensor:
        """[n], 0 to 2: the squared distance between feature vectors of length 1, as in LPIPS but with no learned
        weights.
        """
        with torch.no_grad():
            wanted = [_unit(x) for x in self.features(truth)]
        pairs = zip(self.features(result), wanted, strict=True)
        return torch.stack([(_unit(ours) - theirs).square().sum(3).mean((1, 2)) for ours, theirs in pairs]).mean(0)

    def forward(self, result: Tensor, truth: Tensor) -> Tensor:
        """[n]: the mean difference of each layer, as a share of its mean size."""
        with torch.no_grad():
            wanted = self.features(truth)
        pairs = zip(self.features(result), wanted, strict=True)
        return torch.stack([(ours - theirs).abs().mean((1, 2, 3)) / theirs.mean() for ours, theirs in pairs]).mean(0)
