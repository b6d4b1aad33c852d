"""Titles, languages and the like. Only a muxer knows which it keeps, so they are tried on a tiny file."""

import io
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import av

# Tags about how one file was made or stored. mkvmerge's statistics no longer fit a trimmed or converted track.
_TECHNICAL = (
    *("duration", "bps", "number_of_", "_statistics_", "encoder", "software", "vendor_id", "alpha_mode", "timecode"),
    *("major_brand", "minor_version", "compatible_brands", "itunsmpb", "variant_bitrate", "wmfsdk", "isvbr"),
    *("uid", "generation_uid", "operational_pattern", "company_name", "product_", "toolkit_", "application_platform"),
    *("modification_date", "material_package_umid", "file_package_umid", "deviceconformancetemplate"),
)
_UNIMPORTANT = ("handler_name", "creation_time")  # of a stream: muxers fill them in themselves
# ISO 639-2 has two codes for these, and QuickTime knows one of each pair.
_TWINS = "sqi alb hye arm eus baq mya bur zho chi ces cze nld dut fra fre kat geo deu ger ell gre isl ice mkd mac "
_TWINS += "mri mao msa may fas per ron rum slk slo bod tib cym wel"
ANY_TAG = "use_metadata_tags"  # the movflag that stores any tag, in place of the iTunes ones and the cover


def as_text(value: str) -> str:
    """Libraries hand on bytes that are not UTF-8 as surrogates. In old files they are Latin-1."""
    data = value.encode(errors="surrogateescape")
    return value if data == value.encode(errors="replace") else data.decode("latin-1")


def descriptive(tags: Mapping[str, str]) -> dict[str, str]:
    kept = {name: as_text(value) for name, value in tags.items() if value and not name.lower().startswith(_TECHNICAL)}
    # FFmpeg joins the two places where QuickTime has it.
    return kept | ({"creation_time": kept["creation_time"].partition(";")[0]} if "creation_time" in kept else {})


@lru_cache(maxsize=64)
def _survivors(container: str, tags: tuple[tuple[str, str], ...], of_stream: bool, flag: str) -> frozenset[str]:
    buffer = io.BytesIO()
    with av.open(buffer, "w", container, container_options={"movflags": flag} if flag else {}) as movie:
        stream: Any = movie.add_stream("libvpx" if container == "webm" else "mpeg4", 25, width=16, height=16)
        (stream if of_stream else movie).metadata.update(tags)
        movie.mux([*stream.encode(av.VideoFrame.solid(16, 16)), *stream.encode(None)])
    buffer.seek(0)
    with av.open(buffer, "r") as written:
        found = {name.lower() for name in (written.streams[0].metadata if of_stream else written.metadata)}
    return frozenset(found | ({"title"} if "name" in found else set()))  # MP4 reads a stream's title back as its name


def lost_tags(container: str | None, tags: Mapping[str, str], of_stream: bool = False, flag: str = "") -> list[str]:
    wanted = [
        name for name, value in tags.items() if not (of_stream and (name.lower() in _UNIMPORTANT or value == "und"))
    ]
    kept = _survivors(container, tuple(tags.items()), of_stream, flag) if wanted and container else frozenset()
    # A tag may come again with a language, as location-eng.
    return [name for name in wanted if not {name.lower(), name.lower().rpartition("-")[0]} & kept]


def stream_tags(container: str, metadata: Mapping[str, str]) -> dict[str, str]:
    """In the container's own spelling."""
    tags, codes = descriptive(metadata), _TWINS.split()
    if "name" in tags and "title" not in tags:
        tags["title"] = tags.pop("name")
    if (language := tags.get("language", "")) in codes and lost_tags(container, {"language": language}, True):
        tags["language"] = codes[codes.index(language) ^ 1]
    return tags
