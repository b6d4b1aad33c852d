"""Which torch the launchers install, with the real pip and indexes on loopback."""

import os
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import install

RELEASES = {
    "builds/cpu": ["2.12.0+cpu"],
    "builds/cu128": ["2.11.0+cu128"],
    "mirror": ["2.12.0", "2.12.0+cu130", "2.11.0+cpu", "2.10.0+cpu"],
    "plain": ["2.12.0"],
}


def write_wheel(folder, version):
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / f"torch-{version}-py3-none-any.whl", "w") as wheel:
        info = f"torch-{version}.dist-info"
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")


class Indexes:
    def __init__(self, folder):
        self.folder, self.asked = folder, set()
        asked = self.asked

        class Handler(SimpleHTTPRequestHandler):
            def log_request(self, *_):
                asked.add(self.path.partition("/torch/")[0].strip("/"))

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def fetch(self):
        """The version that gets installed, if any."""
        install.fetch_torch("torch>=2.10")
        return next((path.stem.removeprefix("torch-") for path in self.folder.glob("site/*.dist-info")), None)


@pytest.fixture
def indexes(tmp_path, monkeypatch):
    for name, versions in RELEASES.items():
        for version in versions:
            write_wheel(tmp_path / name / "torch", version)
    for name in [name for name in os.environ if name.startswith(("PIP_", "VSDAVSR_TORCH"))]:
        monkeypatch.delenv(name)
    settings = {
        "CONFIG_FILE": os.devnull,
        "TARGET": tmp_path / "site",
        "DISABLE_PIP_VERSION_CHECK": 1,
        "NO_CACHE_DIR": 1,
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"PIP_{name}", str(value))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    indexes = Indexes(tmp_path)
    monkeypatch.setattr(install, "TORCH_BUILDS", f"{indexes.url}/builds")
    monkeypatch.setattr(install, "torch_build", lambda: "cpu")
    threading.Thread(target=indexes.server.serve_forever, args=[0.01]).start()
    yield indexes
    indexes.server.shutdown()
    indexes.server.server_close()


@pytest.mark.parametrize(
    ("system", "driver", "build"),
    [
        ("linux", None, "cpu"),
        ("linux", 11080, "cpu"),
        ("linux", 12090, "cu128"),
        ("linux", 13010, None),
        ("win32", None, None),
        ("win32", 12040, "cu126"),
        ("win32", 13000, "cu130"),
        ("darwin", None, None),
    ],
)
def test_the_build_follows_the_driver(monkeypatch, system, driver, build):
    monkeypatch.setattr(install, "driver_version", lambda: driver)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        chosen = install.torch_build()
    assert chosen == build


@pytest.mark.slow
def test_the_cpu_build_is_installed_with_progress_on_standard_error(indexes, capfd):
    assert indexes.fetch() == "2.12.0+cpu"
    assert indexes.asked == {"builds/cpu"}
    output = capfd.readouterr()
    assert "Downloading" in output.err
    assert output.out == ""


@pytest.mark.slow
def test_a_build_that_cannot_be_had_is_left_to_pip(indexes, monkeypatch, capfd):
    monkeypatch.setattr(install, "torch_build", lambda: "cu126")
    assert indexes.fetch() is None
    assert "cu126 build of PyTorch could not be had" in capfd.readouterr().err


@pytest.mark.slow
def test_an_index_in_the_environment_is_the_only_one_asked(indexes, monkeypatch):
    monkeypatch.setenv("PIP_INDEX_URL", f"{indexes.url}/mirror")
    assert indexes.fetch() == "2.11.0+cpu"
    assert indexes.asked == {"mirror"}


@pytest.mark.slow
def test_and_one_in_pips_file_even_if_it_lacks_the_build(indexes, monkeypatch, tmp_path):
    (tmp_path / "pip.conf").write_text(f"[global]\nindex-url = {indexes.url}/plain\nextra-index-url =\nfind-links =\n")
    monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    assert indexes.fetch() is None
    assert indexes.asked == {"plain"}


@pytest.mark.slow
def test_a_chosen_build(indexes, monkeypatch):
    monkeypatch.setenv("VSDAVSR_TORCH_INDEX", f"{indexes.url}/builds/cu128")
    assert indexes.fetch() == "2.11.0+cu128"
    assert indexes.asked == {"builds/cu128"}
