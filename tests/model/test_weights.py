import json
import struct

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors.torch import save_file

from helpers import ROOT
from vsdavsr._errors import InputError
from vsdavsr._files import SHIPPED, locate_weights
from vsdavsr._model.architecture import Architecture
from vsdavsr._model.davsr import DAVSR
from vsdavsr._model.weights import Model, load_model, new_model, save_model

SMALL = {"rounds": 2, "shared": False, "channels": 16, "branch_blocks": 1, "order": 1}
WEIGHTS = {"format": "vsdavsr-weights", "version": "1"}
LARGEST = {name: 512 for name in Architecture.model_fields if name.endswith("channels")}
LARGEST |= {name: 64 for name in Architecture.model_fields if name.endswith("blocks")} | {
    "rounds": 8,
    "shared": False,
    "format": 2,
}


@pytest.mark.parametrize("format_", [1, 2])
def test_a_model_describes_itself(tmp_path, format_):
    size = Architecture(format=format_, **SMALL)
    model = new_model(size) if format_ == 2 else Model(DAVSR(size), load_model("fast").estimator)
    save_model(model, tmp_path / "m.safetensors")
    loaded = load_model(str(tmp_path / "m.safetensors"))
    assert loaded.config == size
    saved = (m.state_dict() if format_ == 2 else m.restorer.state_dict() for m in (loaded, model))
    torch.testing.assert_close(*saved, atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({}, "not a vsdavsr weights file"),
        (WEIGHTS | {"version": "9"}, "version '9'.*upgrade"),
        (WEIGHTS | {"architecture": '{"channels": 100000}'}, "no architecture"),
        (WEIGHTS | {"architecture": '{"format": 2}'}, "no architecture of format 1"),
        (WEIGHTS | {"architecture": "{}"}, "do not fit"),
    ],
)
def test_other_files_are_refused(tmp_path, metadata, message):
    save_file({"x": torch.zeros(1)}, tmp_path / "m.safetensors", metadata)
    with pytest.raises(InputError, match=message):
        load_model(str(tmp_path / "m.safetensors"))


def test_a_tiny_file_cannot_ask_for_a_huge_network(tmp_path, monkeypatch):
    save_file(
        {"x": torch.zeros(1)},
        tmp_path / "m.safetensors",
        WEIGHTS | {"version": "3", "architecture": json.dumps(LARGEST | {"format": 3})},
    )

    def no_memory(weight, **_):
        assert weight.is_meta

    monkeypatch.setattr(torch.nn.init, "normal_", no_memory)
    with pytest.raises(InputError, match="do not fit"):
        load_model(str(tmp_path / "m.safetensors"))


STORED = (ROOT / "tests/stored/weights-1.safetensors").read_bytes()
HEADER = 8 + struct.unpack("<Q", STORED[:8])[0]
values = st.one_of(st.none(), st.booleans(), st.integers(-8, 40), st.floats(), st.text(max_size=8))


def with_architecture(changes):
    header = json.loads(STORED[8:HEADER])
    header["__metadata__"]["architecture"] = json.dumps(json.loads(header["__metadata__"]["architecture"]) | changes)
    text = json.dumps(header).encode()
    return struct.pack("<Q", len(text)) + text + STORED[HEADER:]


@settings(max_examples=120)
@given(
    st.one_of(
        st.binary(max_size=64),
        st.integers(0, len(STORED)).map(lambda end: STORED[:end]),
        st.builds(
            lambda at, new: STORED[:at] + new + STORED[at + 1 :],
            st.integers(0, HEADER),
            st.binary(min_size=1, max_size=1),
        ),
        st.dictionaries(st.sampled_from(list(Architecture.model_fields)), values, max_size=2).map(with_architecture),
    )
)
def test_any_bytes_give_a_model_or_one_line(tmp_path, contents):
    (tmp_path / "m.safetensors").write_bytes(contents)
    try:
        assert load_model(str(tmp_path / "m.safetensors")).config.format == 1
    except InputError as error:
        assert str(error).startswith(str(tmp_path))
        assert len(str(error).splitlines()) == 1


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_weights_are_small(name):
    assert locate_weights(name).stat().st_size <= 8_000_000
