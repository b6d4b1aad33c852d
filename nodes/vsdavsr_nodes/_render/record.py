"""The record of an unfinished render: all that its pictures depend on, and how it is divided."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, model_validator

from vsdavsr._for_nodes import SMALLEST_TILE, InputError, __version__, write_whole

from .._graph.compiler import one_line
from . import format1

VERSION = 3  # it adds paths and priors to format 2, and says that today's behaviours apply
NAME = "render.json"

Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]  # SHA-256
Index = Annotated[int, Field(ge=0, lt=2**31)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, extra="forbid")


class Weights(_Strict):
    digest: Digest
    shipped: str | None  # the name that they were asked for by, if it was no path
    estimator: Digest | None  # of the file that weights of format 1 share; later ones hold their own


class NodeRecord(_Strict):
    kind: str
    knobs: dict[str, JsonValue]  # every one that bears on the picture, given or not
    given: list[str]
    footage: Digest | None
    weights: Weights | None
    prior: Weights | None = None
    paths: dict[str, str] = {}  # by knob, absolute and percent-encoded. They serve only to bring the graph back


class _Header(BaseModel):
    model_config = ConfigDict(strict=True)

    version: Annotated[int, Field(ge=1, lt=2**31)]


class _Division(_Strict):
    version: int
    release: Annotated[str, Field(pattern=r"^[0-9]{1,9}(\.[0-9]{1,9}){1,3}([a-z.+-][0-9a-zA-Z.+-]{0,60})?$")]
    frames: tuple[Index, Index, Index]  # indices: start, stop and step
    part_starts: list[Index]
    tiles: dict[str, Index]  # sizes that were chosen from free memory

    @model_validator(mode="after")
    def _covers_the_frames(self) -> Self:
        frames, starts = range(*self.frames), self.part_starts
        rising = all(a < b for a, b in pairwise(starts))
        if not (rising and starts[:1] == [frames.start] and all(start in frames for start in starts)):
            raise ValueError("its parts do not cover its frames")
        if any(0 < tile < SMALLEST_TILE for tile in self.tiles.values()):
            raise ValueError("a tile is too small")
        return self


class _Format1(_Division):
    nodes: dict[str, dict[str, JsonValue]]


class Record(_Division):
    nodes: dict[str, NodeRecord]

    @model_validator(mode="after")
    def _has_its_tiles(self) -> Self:
        for name, node in self.nodes.items():
            if node.weights and node.kind != "Read" and node.knobs.get("tile") is None and name not in self.tiles:
                raise ValueError("a tile size is missing")
        return self

    @property
    def spans(self) -> list[range]:
        """The frames of each part."""
        _, stop, step = self.frames
        return [range(a, b, step) for a, b in pairwise([*self.part_starts, stop])]

    def save(self, folder: Path) -> None:
        write_whole(folder / NAME, self.model_dump_json(indent=1).encode())

    @classmethod
    def load(cls, folder: Path) -> Self:
        """A record of format 1 is filled in with what release 1.0.0 left unsaid. It keeps its `version`."""
        path = folder / NAME
        try:
            text = path.read_bytes()
            version = _Header.model_validate_json(text).version
            if version > VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads {VERSION}: upgrade vsdavsr"
                )
            if version == 1:
                old = _Format1.model_validate_json(text)
                record = cls.model_validate(dict(old) | {"nodes": format1.fill_defaults(old.nodes)})
            else:
                record = cls.model_validate_json(text)
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror})") from error
        except ValidationError as error:
            fault = error.errors()[0]
            where = "".join(f"{step}: " for step in fault["loc"])
            raise damage_error(folder, where + fault["msg"].removeprefix("Value error, ")) from error
        if _numbers(record.release) > _numbers(__version__):
            raise InputError(f"{path}: release {record.release} began it, and this is {__version__}: upgrade vsdavsr")
        return record


def damage_error(folder: Path, fault: str) -> InputError:
    return InputError(f"{folder / NAME} is damaged ({one_line(fault)}): give --overwrite alone to start again")


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.split(r"[^\d.]", release)[0].split(".") if number]
