"""What a movie's headers and its first frame say of the picture."""

import struct
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from vsdavsr._for_nodes import InputError

from ..containers.packets import exact, open_movie, video_stream
from ..images import png
from ..layouts import Layout
from ..metadata import mastering
from ..metadata.orientation import Orientation, tilt
from ..metadata.tags import descriptive
from .frames import decode_frames, has_side_alpha

# Side data of a stream or a frame that no output gets.
_UNKEPT = {
    "dovi_conf": "Dolby Vision data",
    "dovi_rpu_buffer": "Dolby Vision data",
    "dynamic_hdr_plus": "HDR10+ data",
    "dynamic_hdr_vivid": "HDR Vivid data",
    "spherical": "360-degree projection",
    "stereo_3d": "3D layout",
    "stereo3d": "3D layout",
}
_NO_CODE = (0, 2, 3)  # in H.273: reserved or RGB, unspecified, and reserved
_BOTTOM_FIRST = (3, 5)  # AVFieldOrder
_ANIMATIONS = ("gif", "apng", "webp_anim")
_LOOP_SEARCH = 4096  # bytes: a GIF's loop count follows its palette


@dataclass(frozen=True)
class MovieTags:
    irregular: bool  # whether BestSource would refuse or spoil it
    interlaced: bool
    field_order: int  # as `_FieldBased` has it, for frames that are interlaced
    aspect: Fraction
    orientation: Orientation
    crop: tuple[int, int, int, int]  # left, right, top and bottom, which players hide
    colour_props: dict[str, int]  # what the container says of colour, where the frames say nothing
    profile: bytes
    hdr: mastering.Props
    tags: dict[str, str]
    timecode: str
    plays: int | None
    unread: list[str]


def _plays(path: Path, kind: str) -> int:
    """How often an animation plays, where 0 is for ever."""
    if kind == "apng":
        return int.from_bytes(png.header(path).get(b"acTL", b"")[4:8])
    with path.open("rb") as file:
        head = file.read(_LOOP_SEARCH)
    if kind == "gif":
        _, found, rest = head.partition(b"NETSCAPE2.0\3\1")
        repeats = int.from_bytes(rest[:2], "little")
        return 1 if not found else repeats and repeats + 1
    return int.from_bytes(head.partition(b"ANIM")[2][8:10], "little")


def loops(path: Path) -> bool:
    """Whether it is an animated picture that plays more than once."""
    try:
        with open_movie(path, decoding=False) as movie:
            return movie.format.name in _ANIMATIONS and _plays(path, movie.format.name) != 1
    except InputError:
        return False  # reading it will say why


def _timecode(movie: InputContainer, video: av.VideoStream) -> str:
    holders = (video.metadata, movie.metadata, *(stream.metadata for stream in movie.streams.data))
    return next((value for tags in holders for name, value in tags.items() if name.lower() == "timecode"), "")


def _is_irregular(video: av.VideoStream, frame: av.VideoFrame) -> bool:
    across, down = Layout.of(frame.format.name).subsampling
    # Each frame of a WebP has its own format, and may bring alpha that the first lacks.
    mixed = video.codec_context.name == "webp_anim"
    return bool(has_side_alpha(video) or mixed or frame.width % (1 << across) or frame.height % (1 << down))


def _container_colour(video: av.VideoStream, frame: av.VideoFrame) -> dict[str, int]:
    names = {"_Transfer": "color_trc", "_Primaries": "color_primaries", "_Matrix": "colorspace"}
    unsaid = {prop: name for prop, name in names.items() if getattr(frame, name) in _NO_CODE}
    return {prop: code for prop, name in unsaid.items() if (code := getattr(video.codec_context, name)) not in _NO_CODE}


def read_tags(path: Path, track: int) -> MovieTags:
    frame = next(decode_frames(path, track), None)
    if frame is None:
        raise InputError(f"{path}: the video cannot be decoded")
    with open_movie(path) as movie:
        video = video_stream(movie, track)
        side: dict[str, bytes] = {kind.name.lower(): bytes(frame.side_data[kind]) for kind in frame.side_data}
        side |= {str(name): data for name, data in video.codec_context.coded_side_data.items()}
        matrix = side.get("display_matrix") or side.get("displaymatrix")
        top, bottom, left, right = struct.unpack_from("<4I", side.get("frame_cropping", bytes(16)))
        # A flat picture may have a 3D layout too: its type is then 0.
        unkept = {what for name, what in _UNKEPT.items() if name in side and (what[:2] != "3D" or any(side[name][:4]))}
        if matrix and tilt(matrix):
            unkept.add(f"tilt of {tilt(matrix)} degrees")
        return MovieTags(
            irregular=_is_irregular(video, frame),
            interlaced=frame.interlaced_frame,
            field_order=1 if video.codec_context.field_order in _BOTTOM_FIRST else 2,
            aspect=exact(video.sample_aspect_ratio),  # the container's, which overrules the codec's
            orientation=Orientation.of_matrix(matrix) if matrix else Orientation(),
            crop=(left, right, top, bottom) if left + right < frame.width and top + bottom < frame.height else (0,) * 4,
            colour_props=_container_colour(video, frame),
            profile=side.get("icc_profile", b""),
            hdr=mastering.of_side_data(
                side.get("mastering_display_metadata", b""), side.get("content_light_level", b"")
            ),
            tags=descriptive(movie.metadata),
            timecode=_timecode(movie, video),
            plays=_plays(path, movie.format.name) if movie.format.name in _ANIMATIONS else None,
            unread=[f"the {what} of {path.name} is left out" for what in sorted(unkept)],
        )
