import gc

import pytest


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """VapourSynth collects garbage after each run of frames, and going through torch's objects takes 0.1 s."""
    gc.freeze()
    yield
    gc.unfreeze()
