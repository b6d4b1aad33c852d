"""Whatever a file's headers say, it is converted or refused with its cause."""

from pathlib import Path

import numpy as np
import OpenImageIO as oiio
import pytest

from footage import CARD, convert, icc_profile, lavfi, load, save
from vsdavsr._errors import InputError

TAGS = {
    "ICCProfile": icc_profile(),
    "PixelAspectRatio": 2.0,
    "Orientation": 6,
    "Artist": "Nobody",
    "DateTime": "2020:01:02 03:04:05",
    "chromaticities": (oiio.TypeDesc("float[8]"), (0.71, 0.29, 0.17, 0.83, 0.13, 0.04, 0.32, 0.34)),
    "smpte:TimeCode": (oiio.TypeTimeCode, (0x10000000, 0)),
}
MOVIES = {"gif": "", "apng": "", "mov": "-c:v png -timecode 10:00:00:00", "webm": "-pix_fmt yuva420p"}
TRIES = 20


@pytest.mark.parametrize("kind", ["exr", "tif", "jpg", "png", "dpx", *MOVIES])
def test_damaged_headers(kind):
    name, rng = Path(f"a.{kind}"), np.random.default_rng(0)
    lavfi(name, CARD, f"-frames:v 2 {MOVIES[kind]}") if kind in MOVIES else save(name, [0.5, 0.4, 0.3], **TAGS)
    whole = np.fromfile(name, np.uint8)
    headers = np.unique(np.r_[:900, -900:0].clip(-len(whole), len(whole) - 1))  # some formats have them last
    for _ in range(TRIES):
        data = whole.copy()
        data[rng.choice(headers, 3)] = rng.choice([0, 1, 127, 128, 255], 3)
        data.tofile(name)
        Path("b.mkv").unlink(missing_ok=True)
        try:
            convert(name, "b.mkv", codec="ffv1")
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert Path("b.mkv").stat().st_size


@pytest.mark.parametrize("name", ["a.jpg", "a.tif", "a.exr"])
def test_text_in_latin_1(name):
    data = Path(save(name, [0.5, 0.4, 0.3], Artist="Rene")).read_bytes()
    Path(name).write_bytes(data.replace(b"Rene", b"Ren\xe9"))
    convert(name, "b.tif")
    assert load("b.tif")[0].getattribute("Artist") == "René"
