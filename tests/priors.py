"""Small networks of real architectures, saved as their makers save them."""

import torch
from safetensors.torch import save_file


def compact_prior(path, scale=2, channels=3):
    """Real-ESRGAN's compact architecture.

    It enlarges by repeating pixels, and adds a texture that follows the picture.
    """
    from spandrel.architectures.Compact import Compact

    with torch.random.fork_rng([]), torch.no_grad():
        torch.manual_seed(0)
        network = Compact(num_in_ch=channels, num_out_ch=channels, num_feat=16, num_conv=2, upscale=scale)
        network.body[-1].weight *= 2
    return save(network, path)


def dense_prior(path, scale=4):
    """ESRGAN's architecture. Its picture has nothing to do with its input."""
    from spandrel.architectures.ESRGAN import ESRGAN

    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        return save(ESRGAN(num_filters=16, num_blocks=1, scale=scale), path)


def save(network, path):
    state = {name: tensor.contiguous() for name, tensor in network.state_dict().items()}
    save_file(state, path) if str(path).endswith(".safetensors") else torch.save({"params": state}, path)
    return path
