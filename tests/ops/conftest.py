import pytest

from vsdavsr._ops import library


def _run_on(request, monkeypatch):
    monkeypatch.setenv("VSDAVSR_KERNELS", request.param)
    library.kernels.cache_clear()
    built = library.kernels()
    assert built.level is not None, built.problem
    if built.name == request.param:
        yield request.param
    library.kernels.cache_clear()
    if built.name != request.param:
        pytest.skip(f"this CPU has no {request.param}")


level = pytest.fixture(_run_on, params=library.LEVELS, name="level")
# On `portable`, torch convolves.
vector_level = pytest.fixture(_run_on, params=library.LEVELS[1:], name="vector_level")
