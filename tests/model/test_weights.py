import pytest
import torch
from safetensors.torch import save_file

from vsdavsr._errors import InputError
from vsdavsr._files import SHIPPED, locate_weights
from vsdavsr._model.architecture import Architecture
from vsdavsr._model.davsr import DAVSR
from vsdavsr._model.weights import load_model, save_weights


def test_a_model_describes_itself(tmp_path):
    model = DAVSR(Architecture(rounds=2, shared=False, channels=16, branch_blocks=1, order=1))
    save_weights(model, tmp_path / "m.safetensors")
    loaded = load_model(str(tmp_path / "m.safetensors"))
    assert loaded.size == model.size
    torch.testing.assert_close(loaded.state_dict(), model.state_dict(), atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({}, "not a vsdavsr weights file"),
        ({"format": "vsdavsr-weights", "version": "2"}, "version 2.*upgrade"),
        ({"format": "vsdavsr-weights", "version": "1", "architecture": '{"channels": 100000}'}, "no architecture"),
        ({"format": "vsdavsr-weights", "version": "1", "architecture": "{}"}, "do not fit"),
    ],
)
def test_other_files_are_refused(tmp_path, metadata, message):
    save_file({"x": torch.zeros(1)}, tmp_path / "m.safetensors", metadata)
    with pytest.raises(InputError, match=message):
        load_model(str(tmp_path / "m.safetensors"))


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_weights_are_small(name):
    assert locate_weights(name).stat().st_size < 5_000_000
