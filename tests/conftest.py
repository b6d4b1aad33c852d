import gc
import os
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from helpers import BIN, make
from vsdavsr._cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the slow tests, and those of host programs")


def pytest_configure(config):
    if config.option.quick:
        chosen = config.option.markexpr
        config.option.markexpr = "not slow and not long and not hosts" + (f" and ({chosen})" if chosen else "")


def pytest_collection_finish():
    gc.freeze()  # clip.frames() ends with a collection, which would walk all of torch each time


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    required = os.environ.get("VSDAVSR_REQUIRE_HOSTS") == "1" and item.get_closest_marker("hosts")
    if required and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"VSDAVSR_REQUIRE_HOSTS=1 is set. {report.longrepr[-1]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def environment(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
        yield


@dataclass
class Result:
    status: int
    out: str
    err: str


@pytest.fixture
def davsr(capfd, tmp_path, monkeypatch):
    """Runs the command in the test's folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capfd.readouterr()
        result = Result(main([str(argument) for argument in arguments]), *capfd.readouterr())
        assert result.status == status, result.err
        return result

    return run


@pytest.fixture
def card(tmp_path):
    return make(tmp_path / "card.mkv", "testsrc2=s=96x64:r=24:d=0.5", "-colorspace", "bt709")
