"""Priors on the command line: fetching the named ones, and renders that remember theirs by its hash."""

import hashlib
import json
import shutil
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import vapoursynth as vs

from helpers import blank, checksums, core, make, read, video
from priors import compact_prior
from vsdavsr._prior.catalogue import NAMED_PRIORS
from vsdavsr_nodes import STVSR, Graph, Read, Write
from vsdavsr_nodes._for_commands import Job
from vsdavsr_nodes._render import farm

KNOBS = {"model": "fast", "scale": 2, "fps_factor": 1, "shutter": 0, "sigma": 0, "blur": 0, "iterations": 1}
FLAGS = [word for name, value in KNOBS.items() for word in (f"--{name.replace('_', '-')}", value)]
FLAGS += ["--codec", "ffv1", "--part-frames", 4]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return compact_prior(tmp_path_factory.mktemp("prior") / "net.pth")


@pytest.fixture
def source(tmp_path):
    return make(tmp_path / "a.mkv", "testsrc2=s=48x32:r=24:d=0.33", "-colorspace", "bt709")


@pytest.fixture
def server(network, tmp_path, monkeypatch):
    """On loopback. It serves our own small network as `cartoon`; a test may change its `body` or its `status`."""
    data = network.read_bytes()
    state = SimpleNamespace(body=data, length=len(data), status=200, asked=[], folder=tmp_path / "priors")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            self.send_response(state.status)
            self.send_header("Content-Length", state.length)
            self.end_headers()
            self.wfile.write(state.body)

        def log_message(self, *_):
            pass

    small = replace(NAMED_PRIORS["cartoon"], size=len(data), sha256=hashlib.sha256(data).hexdigest())
    monkeypatch.setitem(NAMED_PRIORS, "cartoon", small)
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        monkeypatch.setenv("VSDAVSR_PRIORS_URL", f"http://127.0.0.1:{http.server_port}")
        monkeypatch.setenv("VSDAVSR_PRIORS", str(state.folder))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        yield state
        http.shutdown()


def test_a_prior_is_listed_fetched_once_and_mended(davsr, server, network):
    rows = davsr("priors").out.splitlines()[1:]
    assert [row.split()[0] for row in rows] == ["photo", "photo-large", "cartoon"]
    assert all("MB" in row and "BSD-3-Clause" in row and row.endswith(" no") for row in rows)
    assert "MB, by Real-ESRGAN, under BSD-3-Clause" in davsr("priors", "cartoon").err
    davsr("priors", "cartoon")
    assert server.asked == ["/v0.2.5.0/realesr-animevideov3.pth"]
    (kept,) = server.folder.iterdir()
    assert davsr("priors").out.splitlines()[-1].endswith(str(kept))
    kept.write_bytes(b"damaged")
    davsr("priors", "cartoon")
    assert kept.read_bytes() == network.read_bytes()
    assert "the names are photo, photo-large, cartoon" in davsr("priors", "anime", status=2).err


@pytest.mark.parametrize(
    ("fault", "message"),
    [("cut", "cut short"), ("wrong", "SHA-256 differs"), ("long", "SHA-256 differs"), ("gone", "save it as")],
)
def test_a_bad_download_is_not_kept(davsr, server, source, fault, message):
    data = server.body
    server.body = {"cut": data[:1000], "wrong": data[::-1], "long": data + b"more", "gone": b""}[fault]
    server.length, server.status = len(data if fault == "cut" else server.body), 404 if fault == "gone" else 200
    assert message in davsr("run", source, "o.mkv", *FLAGS, "--prior", "cartoon", status=2).err
    assert not [*server.folder.iterdir(), *Path().glob("o.mkv*")]


def test_only_a_render_that_names_a_prior_downloads(davsr, server, source):
    with pytest.raises(vs.Error, match="davsr priors cartoon"):
        core.davsr.STVSR(blank(), prior="cartoon")
    assert "would be fetched" in davsr("restore", source, "--prior", "cartoon", "--dry-run").err
    assert server.asked == []
    Path("in").mkdir()
    for name in ("a.mkv", "b.mkv"):
        shutil.copy(source, Path("in", name))
    davsr("run", "in", "out", *FLAGS, "--prior", "cartoon")
    assert len(server.asked) == 1
    wanted = video(core.davsr.STVSR(read(source), prior="cartoon", **KNOBS))
    assert np.abs(wanted - video(core.davsr.STVSR(read(source), **KNOBS))).max() > 4
    np.testing.assert_array_equal(video(read("out/b.mkv")), wanted)


def test_a_resume_goes_by_the_priors_contents(davsr, source, network, monkeypatch):
    def interrupt(job, part, span, advance):
        if span.start:
            raise KeyboardInterrupt
        render_part(job, part, span, advance)

    render_part, words = Job.render_part, ("run", source, "o.mkv", *FLAGS, "--resume", "--prior")
    with monkeypatch.context() as patch:
        patch.setattr(Job, "render_part", interrupt)
        davsr(*words, shutil.copy(network, "net.pth"), status=1)
    record = json.loads(Path("o.mkv.parts/render.json").read_text())
    assert record["nodes"]["STVSR"]["prior"]["digest"] == hashlib.sha256(network.read_bytes()).hexdigest()
    assert "the prior of STVSR has changed" in davsr(*words, compact_prior("net.pth", scale=4), status=2).err
    assert "the prior of STVSR has changed" in davsr(*words[:-1], status=2).err
    assert "1 of 2 parts are finished" in davsr(*words, network).err
    np.testing.assert_array_equal(video(read("o.mkv")), video(core.davsr.STVSR(read(source), prior=network, **KNOBS)))


@pytest.mark.slow
def test_a_cluster_renders_a_graphs_prior_and_refuses_a_worker_with_another(davsr, source, network, monkeypatch):
    from distributed import LocalCluster

    Path("shots").mkdir()
    up = STVSR(input="In", prior=shutil.copy(network, "net.pth"), **KNOBS)
    Graph({"In": Read(file=source), "Up": up, "Out": Write(input="Up", file="o.mkv")}).save("shots/graph.yaml")
    assert "../net.pth" in Path("shots/graph.yaml").read_text()
    words = "render", "shots/graph.yaml", "--part-frames", 4
    davsr(*words, "--set", "Out.file=../local.mkv")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        davsr(*words, "--scheduler", cluster.scheduler_address)
        assert checksums("o.mkv") == checksums("local.mkv")
        digest, main = farm.digest, threading.current_thread()
        monkeypatch.setattr(
            farm, "digest", lambda p: digest(p) if threading.current_thread() is main or p.suffix != ".pth" else "0"
        )
        said = davsr(*words, "--overwrite", "--scheduler", cluster.scheduler_address, status=2).err
    assert "is refused: its prior" in said
