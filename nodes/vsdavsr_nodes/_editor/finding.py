"""Finds a class of node by its name, or by a word for what it does."""

import re
from typing import NamedTuple

from .._graph.registry import node_classes


class Purpose(NamedTuple):
    summary: str
    words: str = ""  # beside those of the summary


PURPOSES = {
    "Read": Purpose("open a movie or pictures", "load import input source file footage video clip telecine ivtc"),
    "Write": Purpose("render to a file", "save export output encode mp4"),
    "STVSR": Purpose(
        "upscale, restore and smooth",
        "enlarge enhance sharpen deblur denoise noise repair interpolate fps frame rate super resolution 4k hd "
        "deinterlace deflicker flicker dirt grain prior texture",
    ),
    "Retime": Purpose("slow motion, or speed up", "slowmo fast ramp timewarp reverse backwards freeze kronos oflow"),
    "VectorGenerator": Purpose("measure motion vectors", "optical flow"),
    "Degrade": Purpose("make test input", "worsen blur add noise"),
    "Reformat": Purpose("resize, flip or rotate", "scale downscale shrink turn mirror flop letterbox pad"),
    "Crop": Purpose("cut off the edges", "black bars borders"),
    "FrameRange": Purpose("trim in time", "cut shorten in out"),
    "AppendClip": Purpose("join clips", "concatenate splice"),
    "Colorspace": Purpose("convert colour", "color gamma linear hdr srgb primaries"),
    "Merge": Purpose("lay one picture over another", "composite blend overlay mix difference"),
    "Switch": Purpose("choose one of its inputs", "select"),
    "Wipe": Purpose("compare before and after", "split"),
    "Compare": Purpose("before and after, side by side", "label split"),
    "Viewer": Purpose("look at nodes", "preview show watch"),
    "Dot": Purpose("bend a pipe", "elbow route"),
    "Backdrop": Purpose("group nodes in a box", "note comment"),
}


def _rank(name: str, text: str) -> int | None:
    """Lower is better, and None is no match."""
    purpose, folded = PURPOSES.get(name, Purpose("")), name.casefold()

    def starts_words(of: str) -> bool:
        """Each typed word starts one of them, or is one with an ending: `upscaling` finds `upscale`."""
        words = re.findall(r"\w+", of.casefold())
        stems = [word.removesuffix("e") for word in words if len(word) > 3]
        return all(any(w.startswith(t) for w in words) or t.startswith(tuple(stems)) for t in text.split())

    matches = (
        folded.startswith(text),
        text in folded,
        starts_words(purpose.summary),
        starts_words(" ".join(purpose)),
        re.search(".*?".join(map(re.escape, text)), folded),
    )
    return next((rank for rank, matched in enumerate(matches) if matched), None)


def find_nodes(text: str) -> list[str]:
    """The best first."""
    ranks = {name: _rank(name, text.strip().casefold()) for name in node_classes()}
    return [name for _, name in sorted((rank, name) for name, rank in ranks.items() if rank is not None)]
