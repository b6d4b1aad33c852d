"""The code in the docs runs, and the docs name what there is."""

import re
import shutil
from fractions import Fraction

import pytest
import vapoursynth as vs

from helpers import ROOT, core, psnr, read, video
from kinds import H264, MPEG2, pictures, pull_down, weave, write
from priors import compact_prior
from surface import flags_of
from vsdavsr._options import Options
from vsdavsr._prior.catalogue import NAMED_PRIORS
from vsdavsr._train.config import Config
from vsdavsr_nodes._for_commands import Runner

_RECIPE = r"^## (.+?)\n.*?```bash\ndavsr (.*?)```.*?```python\n(.*?)```"
RECIPES = {
    title: (command.split(), script)
    for title, command, script in re.findall(_RECIPE, (ROOT / "docs/recipes.md").read_text(), re.MULTILINE | re.DOTALL)
}
# For ten frames of 64x48 at 30 fps, or at 29.97 on a disc: the height, the rate and the length.
OUTCOMES = {
    "VHS and DV": (1080, 60, 20),
    "DVDs": (1080, Fraction(24000, 1001), 8),
    "8 mm film": (96, 30, 10),
    "Anime": (96, 30, 10),
    "Fur, leaves and skin": (192, 30, 10),
    "Old web video": (96, 30, 10),
    "An exact size": (1080, 30, 10),
    "Deblur only": (48, 30, 10),
    "24 to 60 fps": (48, 60, 20),
    "Slow motion": (48, 30, 40),
    "A speed ramp": (48, 30, 9),
    "29.97 to 25 fps": (48, 25, 8),
    "HDR": (96, 60, 20),
    "Coming from RIFE": (48, 60, 20),
    "Coming from MVTools": (48, 60, 20),
}


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    """With a small network of our own under the name of each prior."""
    folder, frames = tmp_path_factory.mktemp("recipes"), pictures(range(20), (64, 48))
    write(folder / "in.mp4", frames[:10], H264, 30)
    write(folder / "tape.avi", weave(frames, "bff"), "-c:v huffyuv -pix_fmt yuv422p", 30)
    write(folder / "disc.vob", weave(frames[pull_down(range(0, 16, 2))]), f"-vf setfield=tff {MPEG2} -top 1")
    network = compact_prior(folder / "network.pth")
    for prior in NAMED_PRIORS.values():
        shutil.copy(network, folder / prior.path.name)
    return folder


@pytest.mark.parametrize("title", sorted(RECIPES.keys() | OUTCOMES.keys()))
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no matrix")
def test_recipes(title, footage, davsr, monkeypatch):
    (command, script), jobs = RECIPES[title], []
    monkeypatch.chdir(footage)
    monkeypatch.setenv("VSDAVSR_PRIORS", str(footage))
    monkeypatch.setattr(Runner, "run", lambda self, given: jobs.extend(given))
    davsr(*command)
    jobs[0].open()
    scope = {"vs": vs, "core": core, "clip": read(command[1])}
    exec(script, scope)
    for clip in (scope["clip"], jobs[0].output.shot.clip):
        assert (clip.height, clip.fps, clip.num_frames) == OUTCOMES[title]
    rows = 40 if "Crop" in script else 48
    first = scope["clip"][0].resize.Bicubic(64, rows, format=vs.YUV420P8)
    assert psnr(video(first)[..., 0], video(read("in.mp4")[0])[:, :rows, :, 0], 255) > 22


@pytest.mark.parametrize("command", ["restore", "inspect"])
def test_every_flag_is_documented(command):
    pages = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("command-line", "long-renders"))
    own = (flag for flag in flags_of(command) if len(flag) > 1 and flag.replace("-", "_") not in Options.model_fields)
    assert [flag for flag in own if f"`--{flag}" not in pages] == []


def test_every_argument_and_setting_is_documented():
    filter_, training = ((ROOT / f"docs/{page}.md").read_text() for page in ("filter", "training"))
    assert [name for name in Options.model_fields if f"`{name}`" not in filter_] == []
    settings = [*Config.model_fields, *Config().model.model_dump(), *Config().data.model_dump()]
    assert [name for name in settings if f"`{name}`" not in training] == []


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (
                    page.name,
                    anchor,
                )
