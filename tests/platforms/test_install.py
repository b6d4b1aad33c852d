"""Which torch and which extras the launchers install, with the real pip and indexes on loopback."""

import os
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import extras
import install

RELEASES = {
    "builds/cpu": ["2.12.0+cpu"],
    "builds/cu128": ["2.11.0+cu128"],
    "mirror": ["2.12.0", "2.12.0+cu130", "2.11.0+cpu", "2.10.0+cpu"],
    "plain": ["2.12.0"],
}


def write_wheel(index, name, version):
    (index / name).mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(index / name / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        info = f"{name}-{version}.dist-info"
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/RECORD", "")


class Indexes:
    def __init__(self, folder):
        self.folder, self.asked = folder, set()
        asked = self.asked

        class Handler(SimpleHTTPRequestHandler):
            def log_request(self, *_):
                asked.add(self.path.partition("/torch")[0].strip("/"))

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def fetch(self):
        """The version that gets installed, if any."""
        install.fetch_torch("torch>=2.10")
        return self.installed("torch")

    def installed(self, name):
        return next((path.stem.partition("-")[2] for path in self.folder.glob(f"site/{name}-*.dist-info")), None)


@pytest.fixture
def indexes(tmp_path, monkeypatch):
    for name, versions in RELEASES.items():
        for version in versions:
            write_wheel(tmp_path / name, "torch", version)
            write_wheel(tmp_path / name, "torchvision", f"0.{int(version[2:4]) + 15}{version[4:]}")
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
    monkeypatch.setattr(install, "compute_capability", lambda: driver and (8, 6))
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        chosen = install.torch_build()
    assert chosen == build


@pytest.mark.parametrize(("card", "build"), [((5, 2), "cu126"), ((6, 1), "cu126"), ((7, 5), None), (None, None)])
def test_an_old_card_gets_the_last_build_that_has_it(monkeypatch, card, build):
    monkeypatch.setattr(install, "driver_version", lambda: 13000)
    monkeypatch.setattr(install, "compute_capability", lambda: card)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "linux")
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


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux simulates a GPU")
def test_the_tests_get_the_build_for_cuda_without_a_driver(indexes, monkeypatch):
    monkeypatch.setenv("PIP_INDEX_URL", f"{indexes.url}/mirror")
    for present, for_tests in ((None, True), ("2.12.0", True), ("2.12.0+cpu", False), ("2.12.0+cpu", True)):
        assert indexes.asked == set()
        monkeypatch.setattr(install, "installed_torch", lambda present=present: present)
        install.choose_torch("torch>=2.10", for_tests)
    assert indexes.installed("torch") == "2.12.0"


@pytest.mark.parametrize(
    ("command", "needed"),
    [
        ("edit", "view prior"),
        ("view plain.yaml", "view"),
        ("view block.yaml", "view prior"),
        ("render flow.yaml", "prior"),
        ("render wide.yaml", "prior"),
        ("render plain.yaml --set Up.prior=photo", "prior"),
        ("run a.mp4 b.mp4 --prior photo", "prior"),
        ("restore a.mp4 --prior=x.pth", "prior"),
        ("priors cartoon", "prior"),
        ("priors", ""),
        ("render plain.yaml", ""),
        ("render gone.yaml", ""),
        ("run prior.mp4 edit --prior-every 2", ""),
        ("edit --help", ""),
        ("", ""),
    ],
)
def test_which_extras_a_command_needs(tmp_path, monkeypatch, command, needed):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.yaml").write_text("# prior: photo\nnodes: {Up: {prior_mix: 1, prior: null}}")
    (tmp_path / "block.yaml").write_text("nodes:\n  Up:\n    Prior: photo\n")
    (tmp_path / "flow.yaml").write_text('{"nodes": {"Up": {"prior":"a.pth"}}}')
    (tmp_path / "wide.yaml").write_text("nodes: {Up: {prior: photo}}", encoding="utf-16")
    assert extras.extras_for(command.split()) == needed.split()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("torch", "own_index", "torchvision", "asked"),
    [("2.11.0+cu128", None, "0.26.0+cu128", "builds/cu128"), ("2.12.0", "mirror", "0.27.0", "mirror")],
)
def test_torchvision_is_of_torchs_own_release_and_build(indexes, monkeypatch, torch, own_index, torchvision, asked):
    if own_index:
        monkeypatch.setenv("PIP_INDEX_URL", f"{indexes.url}/{own_index}")
    install.fetch_torchvision(torch)
    assert (indexes.installed("torchvision"), indexes.asked) == (torchvision, {asked})


@pytest.mark.slow
def test_an_extra_is_installed_once_and_the_editor_starts_without_priors(indexes, monkeypatch, tmp_path, capfd):
    (tmp_path / "pyproject.toml").write_text('[project.optional-dependencies]\nview = ["window"]\nprior = ["networks"]')
    write_wheel(tmp_path / "mirror", "window", "1.0")
    monkeypatch.setenv("PIP_INDEX_URL", f"{indexes.url}/mirror")
    monkeypatch.setattr(extras, "ROOT", tmp_path)
    monkeypatch.setattr(extras, "QT_LIBRARIES", {})
    monkeypatch.setattr(install, "has_own_sources", lambda: True)
    monkeypatch.setattr(extras.metadata, "version", lambda name: "2.11.0+cpu")
    assert extras.main(["edit"], tmp_path) == 0
    assert "`prior` could not be installed" in capfd.readouterr().err
    assert [indexes.installed(name) for name in ("window", "torch", "torchvision")] == [
        "1.0",
        "2.11.0+cpu",
        "0.26.0+cpu",
    ]
    indexes.asked.clear()
    assert (extras.main(["view", "g.yaml"], tmp_path), indexes.asked) == (0, set())
    assert extras.main(["priors", "photo"], tmp_path) == 1
