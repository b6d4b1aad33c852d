"""What knobs are called on a panel, and which of them it shows first. Files and flags keep the knobs' own names."""

import re
from collections.abc import Mapping
from typing import NamedTuple


class Wording(NamedTuple):
    label: str
    unit: str = ""
    help: str = ""  # in place of the knob's own description
    choices: Mapping[str, str] = {}  # plain words for the values of a menu
    suggestions: tuple[str, ...] = ()  # in place of those that its description lists
    empty: str = ""  # what its field says while it is empty


_WORDINGS = {
    "scale": Wording("Enlarge by", "times"),
    "width": Wording("Width", "pixels"),
    "height": Wording("Height", "pixels"),
    "fps_factor": Wording("Multiply rate by", "times"),
    "fps_num": Wording("Exact rate", "frames", "An exact rate: this many frames in the seconds given below."),
    "fps_den": Wording("In", "seconds", "The seconds that the exact rate's frames take: 60000 in 1001 is 59.94 fps."),
    "times": Wording("Frame times"),
    "motion_blur": Wording("Add motion blur", "degrees"),
    "shutter": Wording(
        "Source shutter",
        "degrees",
        "The camera's shutter angle, whose blur is undone. 180 is usual, and 0 undoes none.",
    ),
    "sigma": Wording(
        "Noise", "levels", "How much noise and compression to remove, in levels of 255. Empty, it is estimated."
    ),
    "blur": Wording("Lens blur", "pixels", "How much softness to undo, in source pixels. Empty, it is estimated."),
    "detail": Wording("Sharpness", help="How boldly to restore edges and texture. Lower is calmer and softer."),
    "repair": Wording("Repair", help="How much to mend noise, blocks and ringing: 0 is none. Empty, it is estimated."),
    "grain": Wording("Grain", help="Puts fine grain back. 1 is as strong as the grain that was removed."),
    "prior": Wording("Prior", help="A network that draws fine texture: a name from the Prior menu, or a file."),
    "guide": Wording("Guide", help="In place of a prior: the same frames, as another program has enlarged them."),
    "prior_mix": Wording("Texture amount", help="How much of the prior's or the guide's texture to take."),
    "prior_every": Wording(
        "Prior every",
        "frames",
        "The prior draws about one source frame in this many, and its texture follows the motion through the rest. "
        "Higher is quicker.",
    ),
    "deinterlace": Wording(
        "Deinterlace", help="For tapes and broadcasts: each field becomes a frame, which doubles the rate."
    ),
    "field_order": Wording(
        "Field order",
        help="Which field of an interlaced frame comes first. Change it if motion jerks back and forth.",
        choices={"auto": "From the motion", "tff": "Top field first", "bff": "Bottom field first"},
    ),
    "deflicker": Wording(
        "Remove flicker", help="Evens out changes of brightness that last a frame or two: 1 is fully."
    ),
    "dirt": Wording("Remove dirt", help="Paints over specks and dropouts that last one frame. 0.5 suits old film."),
    "dedup": Wording(
        "Replace repeats", help="Draws a new frame in place of each repeated one, so that motion is even."
    ),
    "dedup_threshold": Wording(
        "Repeat tolerance",
        "levels",
        "How far a frame may differ from the one before and still be its repeat, in levels of 255. Empty, it is "
        "estimated.",
    ),
    "loop": Wording("Clip loops", help="The last frame leads on to the first, so a looping animation has no jump."),
    "model": Wording("Model", help="`default` looks best, and `fast` is quicker. A .safetensors file can be chosen."),
    "align": Wording("Frame timing"),
    "iterations": Wording("Rounds"),
    "matrix": Wording("Colour matrix"),
    "tile": Wording("Tile size", "pixels"),
    "first": Wording("First frame"),
    "last": Wording("Last frame"),
    "fps": Wording("Rate", "fps"),
    "crop": Wording("Crop edges", empty="left,top,right,bottom or auto"),
    "codec": Wording(
        "Codec",
        suggestions=("h264", "hevc", "av1", "vp9", "prores", "ffv1", "nvenc", "qsv", "amf", "videotoolbox"),
        empty="auto",
    ),
    "quality": Wording("Quality", empty="auto"),
    "ivtc": Wording("Undo telecine"),
    "pix_fmt": Wording("Pixel format"),
    "datatype": Wording("Depth"),
    "raw": Wording("Raw values"),
    "speed": Wording("Speed", "times", "0.5 is half speed, and 2 is twice as fast."),
    "frame": Wording("Keys"),
    "box_width": Wording("Box width", "pixels"),
    "box_height": Wording("Box height", "pixels"),
    "colorspace_in": Wording("From curve"),
    "colorspace_out": Wording("To curve"),
    "primary_in": Wording("From primaries"),
    "primary_out": Wording("To primaries"),
    "which": Wording("Input"),
    "bdwidth": Wording("Width"),
    "bdheight": Wording("Height"),
    "label": Wording("Note"),
}
_BY_CLASS = {"Reformat": {"scale": Wording("Scale", "times")}}
_BY_CLASS["STVSR"] = {
    "field_order": _WORDINGS["field_order"]._replace(
        help="Which field comes first, where this node deinterlaces. If the Read does so, set the order there."
    )
}
_BY_CLASS["Write"] = {"first": Wording("First frame", help="The first frame to write.")}
# These serve only a Read's deinterlacer, as their own descriptions say.
_BY_CLASS["Read"] = {"model": Wording("Model"), "sigma": Wording("Noise", "levels"), "repair": Wording("Repair")}
_BY_CLASS["Degrade"] = {
    "scale": Wording("Shrink by", "times"),
    "fps_factor": Wording("Divide rate by", "times"),
    "shutter": Wording("Shutter", "degrees"),
    "sigma": Wording("Noise", "levels"),
    "blur": Wording("Lens blur", "pixels"),
}
# The rest of these nodes' knobs are folded away, and so is any that a later release adds.
MAIN_KNOBS = {
    "STVSR": "prior_mix repair sigma detail grain model",
    "Retime": "speed prior_mix reverse interpolation motion_blur model",
    "VectorGenerator": "model",
    "Read": "file field_order crop first last",
    "Write": "file codec quality datatype",
}
# The filter's arguments are declared in the order in which they were added. Among the folded knobs, these go first.
FOLDED_GROUPS = (
    "shutter blur sigma detail repair grain deinterlace field_order dedup dedup_threshold deflicker dirt",
    "frame scale width height square_pixels fps_factor fps_num fps_den fps motion_blur loop",
    "prior prior_every prior_mix mix invert_mask",
)


def wording(kind: str | None, knob: str) -> Wording:
    """`kind` is None for another package's node, whose knobs may mean anything."""
    known = {} if kind is None else _WORDINGS | _BY_CLASS.get(kind, {})
    return known.get(knob) or Wording(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", knob).capitalize())
