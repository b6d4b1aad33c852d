"""Small files of the kinds that people really have, and ways to convert and inspect them without the model."""

import struct
import warnings
from contextlib import contextmanager
from pathlib import Path

import av
import numpy as np
import OpenImageIO as oiio

from helpers import ffmpeg
from vsdavsr_nodes import Graph, Read, Write
from vsdavsr_nodes._for_commands import Compiler, Job, Policy, Runner

CARD = "testsrc2=s=64x48:r=24:d=0.25"
ADOBE_RGB = ((0.60974, 0.31111, 0.01947), (0.20528, 0.62567, 0.06087), (0.14919, 0.06322, 0.74457))
DISPLAY_P3 = ((0.51512, 0.24120, -0.00105), (0.29198, 0.69225, 0.04189), (0.15710, 0.06657, 0.78407))
GAMMA_22 = b"curv" + struct.pack(">4xIH2x", 1, 563)
SRGB_CURVE = b"para" + struct.pack(
    ">4xH2x5i", 3, *(round(v * 65536) for v in (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045))
)


class _Listener:
    def __init__(self):
        self.before, self.started = [], False

    def say(self, message):
        if not self.started:
            self.before.append(str(message))

    @contextmanager
    def progress(self, label, total, done, price):
        self.started = True
        yield lambda count: None


def convert(source, target, *between, read=None, part_frames=4, **write):
    """Renders Read, any nodes (whose inputs are "0", "1" and so on) and Write. Returns what it said beforehand."""
    nodes = [Read(file=source, **read or {}), *between, Write(input=str(len(between)), file=target, **write)]
    graph, listener = Compiler({str(i): node for i, node in enumerate(nodes)}), _Listener()
    with warnings.catch_warnings(), Runner(Policy(overwrite=True, part_frames=part_frames), listener) as runner:
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: "no matrix" in str(message) or listener.say(message)
        runner.run([Job(graph, str(len(nodes) - 1))])
    return "\n".join(listener.before)


def clip_of(source, **knobs):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no matrix")
        return Graph({"Read": Read(file=source, **knobs)}).clip("Read")


def lavfi(path, source=CARD, options=""):
    ffmpeg("-f", "lavfi", "-i", source, *options.split(), path)
    return path


def save(path, pixels, dtype="uint8", names=None, **attributes):
    """Values are stored as they are. One colour stands for a flat picture of 16x8."""
    pixels = np.asarray(pixels, np.float32)
    pixels = np.ascontiguousarray(np.broadcast_to(pixels, (8, 16, len(pixels))) if pixels.ndim == 1 else pixels)
    spec = oiio.ImageSpec(pixels.shape[1], pixels.shape[0], pixels.shape[2], dtype)
    if names:
        spec.channelnames, spec.alpha_channel = tuple(names), -1
    for name, value in ({"oiio:UnassociatedAlpha": 1} | attributes).items():
        if isinstance(value, bytes):
            value = oiio.TypeDesc(f"uint8[{len(value)}]"), np.frombuffer(value, np.uint8)
        spec.attribute(name, *value if isinstance(value, tuple) else (value,))
    file = oiio.ImageOutput.create(str(path))
    assert file.open(str(path), spec) and file.write_image(pixels) and file.close(), file.geterror()
    return path


def load(path):
    """Its description, and its values as stored."""
    hints = oiio.ImageSpec()
    hints.attribute("oiio:UnassociatedAlpha", 1)
    file = oiio.ImageInput.open(str(path), hints)
    result = oiio.ImageSpec(file.spec()), file.read_image("float")
    file.close()
    return result


def icc_profile(primaries=ADOBE_RGB, curve=GAMMA_22):
    def xyz(values):
        return b"XYZ " + struct.pack(">4x3i", *(round(value * 65536) for value in values))

    tags = {b"desc": b"desc" + struct.pack(">4xI", 4) + b"Our\0" + bytes(80), b"wtpt": xyz((0.9642, 1, 0.8249))}
    for channel, primary in zip((b"r", b"g", b"b"), primaries, strict=True):
        tags |= {channel + b"XYZ": xyz(primary), channel + b"TRC": curve}
    starts = np.cumsum([132 + 12 * len(tags), *map(len, tags.values())]).tolist()
    index = b"".join(struct.pack(">4sII", name, at, len(tags[name])) for name, at in zip(tags, starts, strict=False))
    header = struct.pack(">I4xI12s12x4s28x", starts[-1], 0x02400000, b"mntrRGB XYZ ", b"acsp") + tags[b"wtpt"][8:]
    return header.ljust(128, b"\0") + struct.pack(">I", len(tags)) + index + b"".join(tags.values())


def frames(path, pix_fmt="rgba"):
    """[n, h, w, channels] from 0 to 1, as FFmpeg decodes them; VP9 through libvpx, which reads its alpha."""
    with av.open(f"file:{path}") as movie:
        stream = movie.streams.video[0]
        decoder = av.CodecContext.create("libvpx-vp9", "r") if stream.name == "vp9" else stream.codec_context
        decoded = [frame for packet in movie.demux(stream) for frame in decoder.decode(packet)]
        return np.array([frame.to_ndarray(format=pix_fmt, src_colorspace=frame.colorspace) for frame in decoded]) / 255


def timing(path):
    """When each frame starts, and then when the last one ends, in seconds from the first."""
    with av.open(f"file:{path}") as movie:
        spans = sorted(
            (float(p.pts * p.time_base), float(p.duration * p.time_base)) for p in movie.demux(video=0) if p.size
        )
    return np.array([start for start, _ in spans] + [sum(spans[-1])]) - spans[0][0]


def cues(path):
    """The start, the length and the text of each subtitle."""
    with av.open(f"file:{path}") as movie:
        packets = [p for p in movie.demux(subtitles=0) if p.size]
        lines = [(p, line.dialogue.decode()) for p in packets for line in p.decode()]
        return [(float(p.pts * p.time_base), float(p.duration * p.time_base), text) for p, text in lines if text]


def with_captions(path, start=0):
    """A third of a second of MPEG-2, whose EIA-608 captions show "HI" from its fourth frame after `start`."""
    seconds = (start + 10) * 1001 / 30000
    stream = Path(lavfi("bare.m2v", f"testsrc2=s=64x48:r=30000/1001:d={seconds}", "-bf 0")).read_bytes()
    words = [b"\x80\x80"] * start + [b"\x94\x20", b"\x94\xe0", b"\xc8\x49", b"\x94\x2f"] + [b"\x80\x80"] * 9
    head, *pictures = stream.split(b"\0\0\1\1")
    data = (b"\0\0\1\xb2GA94\x03\x41\xff\xfc%s\xff\0\0\1\1" % word for word in words)
    Path("captioned.m2v").write_bytes(head + b"".join(a + b for a, b in zip(data, pictures, strict=False)))
    ffmpeg("-fflags", "+genpts", "-i", "captioned.m2v", "-c", "copy", path)
    return path
