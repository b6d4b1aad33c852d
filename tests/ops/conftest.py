import pytest

from vsdavsr._ops import library


@pytest.fixture(params=library.LEVELS)
def level(request, monkeypatch):
    monkeypatch.setenv("VSDAVSR_KERNELS", request.param)
    library.kernels.cache_clear()
    built = library.kernels()
    assert built.level is not None, built.problem
    if built.name == request.param:
        yield request.param
    library.kernels.cache_clear()
    if built.name != request.param:
        pytest.skip(f"this CPU has no {request.param}")


@pytest.fixture
def vector_level(level):
    if level == "portable":
        pytest.skip("torch convolves on this level")
    return level
