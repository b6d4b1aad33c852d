"""The code in the docs runs, and the docs name what there is."""

import re

import pytest
import vapoursynth as vs

from helpers import ROOT, core, make, psnr, read, video
from vsdavsr._options import Options
from vsdavsr._train.config import Config

RECIPES = dict(
    re.findall(r"^## (.+?)\n.*?```python\n(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.MULTILINE | re.DOTALL)
)
# For half a second of 96x64 at 24 fps: the width, the rate and the length.
OUTCOMES = {
    "24 to 60 fps": (96, 60, 30),
    "Slow motion": (96, 24, 48),
    "A speed ramp": (96, 24, 15),
    "A lower rate": (96, 18, 9),
    "An exact size": (216, 24, 12),
    "Old web video and film scans": (192, 24, 12),
    "Deblur only": (96, 24, 12),
    "Anime": (192, 48, 24),
    "Old DVDs": (192, 48, 24),
    "HDR": (192, 48, 24),
    "Coming from RIFE": (96, 48, 24),
    "Coming from MVTools": (96, 60, 30),
}


@pytest.mark.parametrize("title", sorted(RECIPES.keys() | OUTCOMES.keys()))
@pytest.mark.slow
def test_recipes(title, tmp_path):
    scope = {"vs": vs, "core": core, "clip": read(make(tmp_path / "a.mkv"))}
    source = video(scope["clip"][0])
    exec(RECIPES[title], scope)
    clip = scope["clip"]
    assert (clip.width, clip.fps, clip.num_frames) == OUTCOMES[title]
    assert psnr(video(clip[0].resize.Bicubic(96, 64, format=vs.YUV420P8)), source, 255) > 22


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
