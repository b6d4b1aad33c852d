"""The priors that have a name, and where a prior's file lies. It does not load torch."""

import os
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from .._errors import InputError

_RELEASES = "https://github.com/xinntao/Real-ESRGAN/releases/download/"


@dataclass(frozen=True)
class NamedPrior:
    name: str
    file: str  # under the address of the releases
    size: int  # in bytes
    sha256: str
    suits: str
    licence: str = "BSD-3-Clause"
    maker: str = "Real-ESRGAN"

    @property
    def url(self) -> str:
        return (os.environ.get("VSDAVSR_PRIORS_URL") or _RELEASES).rstrip("/") + "/" + self.file

    @property
    def path(self) -> Path:
        folder = os.environ.get("VSDAVSR_PRIORS") or platformdirs.user_cache_path("vsdavsr", appauthor=False) / "priors"
        return Path(folder).expanduser() / self.file.rpartition("/")[2]

    @property
    def is_here(self) -> bool:
        return self.path.is_file()

    @property
    def summary(self) -> str:
        return f"{self.size / 1e6:.1f} MB, by {self.maker}, under {self.licence}"


NAMED_PRIORS = {
    prior.name: prior
    for prior in (
        NamedPrior(
            "photo",
            "v0.2.5.0/realesr-general-x4v3.pth",
            4_885_111,
            "8dc7edb9ac80ccdc30c3a5dca6616509367f05fbc184ad95b731f05bece96292",
            "Live action; quick",
        ),
        NamedPrior(
            "photo-large",
            "v0.1.0/RealESRGAN_x4plus.pth",
            67_040_989,
            "4fa0d38905f75ac06eb49a7951b426670021be3018265fd191d2125df9d682f1",
            "Live action, with the most texture; slow",
        ),
        NamedPrior(
            "cartoon",
            "v0.2.5.0/realesr-animevideov3.pth",
            2_504_012,
            "b8a8376811077954d82ca3fcf476f1ac3da3e8a68a4f4d71363008000a18b75d",
            "Cartoons and anime; quick",
        ),
    )
}


def locate_prior(name: str) -> Path:
    """The file of a name or a path. Nothing is downloaded here."""
    if named := NAMED_PRIORS.get(name):
        if not named.is_here:
            raise InputError(f"the prior {name} ({named.summary}) is not here yet: fetch it with `davsr priors {name}`")
        return named.path
    path = Path(name).expanduser()
    if not os.path.isfile(path):  # noqa: PTH113 - unlike Path.is_file, it takes any string
        raise InputError(
            f"prior must be {', '.join(NAMED_PRIORS)}, or the path of a .pth or .safetensors file, not {name!r}: "
            "there is no such file"
        )
    return path
