"""The menu of priors and the guide's pipe, in the real window, with a server on loopback."""

import hashlib
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest

from vsdavsr._prior import download
from vsdavsr._prior.catalogue import NAMED_PRIORS

pytestmark = pytest.mark.hosts

GRAPH = """\
version: 1
nodes:
  Read1:   {class: Read, file: card.mkv}
  Up:      {class: STVSR, input: Read1, model: fast, scale: 2, fps_factor: 1}
  Big:     {class: Reformat, input: Read1, scale: 2, filter: Impulse}
  Slow:    {class: Retime, input: Big, model: fast, prior: photo}
  Viewer1: {class: Viewer, input: Up}
"""


class Server(BaseHTTPRequestHandler):
    """Each answer waits halfway until the progress has been seen. The first is cut short, and the second wrong."""

    def do_GET(self):
        body = self.server.answers.pop(0)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2])
        self.server.seen.acquire()
        self.wfile.write(body[len(body) // 2 :])

    def log_message(self, *_):
        pass


def serve(network, monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), Server)
    server.answers, server.seen = [network[:-9], network[::-1], network, network], threading.Semaphore(0)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("VSDAVSR_PRIORS_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(download, "_CHUNK", 1024)  # the network is far smaller than a real one
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("cartoon", "photo"):
        NAMED_PRIORS[name] = replace(NAMED_PRIORS[name], size=len(network), sha256=hashlib.sha256(network).hexdigest())
    return server


def differ(one, other):
    return np.abs(one - other).mean() > 0.3


def choose_priors(user):
    space, panel = user.space, user.space.panel
    server = serve(Path("mine.pth").read_bytes(), pytest.MonkeyPatch())

    def fetch(dialog, label):
        user.press(dialog, label)
        user.until(lambda: 0 < dialog.progress.value() < dialog.progress.maximum())
        user.screenshot("prior-2-progress")
        server.seen.release()

    plain = user.picture()
    user.pick(panel.menus["Prior"], "cartoon")
    dialog = user.dialog()
    assert all(part in user.ask(dialog.about.text) for part in (" MB", "BSD-3-Clause", "127.0.0.1"))
    user.screenshot("prior-1-offer")
    for label, fault in (("Download", "cut short"), ("Try again", "SHA-256 differs")):
        fetch(dialog, label)
        user.until(lambda fault=fault: fault in dialog.fault.text())
        user.screenshot("prior-3-fault")
        assert (list(Path("priors").iterdir()), "prior" in user.entry("Up").knobs) == ([], False)
    fetch(dialog, "Try again")
    user.until(lambda: space.document.entries["Up"].knobs.get("prior") == "cartoon")
    user.refocus()
    drawn = user.picture()
    assert differ(drawn, plain)
    user.screenshot("prior-4-chosen")

    # The same network, as a file of one's own.
    user.pick(panel.menus["Prior"], "Choose a file")
    user.choose_file("mine.pth")
    user.until(lambda: panel.menus["Prior"].currentText() == "mine.pth")
    assert not differ(user.picture(), drawn)

    # A guide takes the prior's place.
    user.drag(user.node("Big", "output"), user.node("Up", "guide"))
    user.press(space.pane.notice, "Clear Prior")
    user.until(lambda: panel.menus["Prior"].currentText() == "The guide input")
    assert user.entry("Up").links == {0: "Read1", "guide": "Big"}
    guided = user.picture()
    assert (differ(guided, plain), differ(guided, drawn)) == (True, True)

    # A graph that names a prior which is not here offers to fetch it.
    user.click(user.node("Slow"))
    assert "davsr priors" not in user.until(panel.fault.label.text)
    user.screenshot("prior-5-missing")
    user.press(panel.fault, "Download it")
    fetch(user.dialog(), "Download")
    user.until(lambda: "Slow" in space.previewer.built.shots and not space.previewer.faults)
    user.refocus()
    user.key("ctrl+s")


def test_priors_are_chosen_fetched_and_checked(edit, card, tmp_path, monkeypatch):
    from priors import compact_prior
    from vsdavsr_nodes import load

    monkeypatch.setenv("VSDAVSR_PRIORS", str(tmp_path / "priors"))
    compact_prior(tmp_path / "mine.pth")
    (tmp_path / "shot.yaml").write_text(GRAPH)
    edit(choose_priors, "shot.yaml")
    assert load(tmp_path / "shot.yaml").nodes["Up"].guide == "Big"
    assert len(list((tmp_path / "priors").iterdir())) == 2
