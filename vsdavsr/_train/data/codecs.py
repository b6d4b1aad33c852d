"""Round trips through 4:2:0 and real codecs, for float RGB [time, height, width, 3] of even size."""

from fractions import Fraction

import av
import cv2
import numpy as np
from numpy.random import Generator

TO_YUV = np.array([[0.2126, 0.7152, 0.0722], [-0.114572, -0.385428, 0.5], [0.5, -0.454153, -0.045847]], np.float32)
TO_YUV *= np.array([[219], [224], [224]], np.float32)
YUV_ZERO = np.array([16, 128, 128], np.float32)
# Catmull-Rom taps. Chroma lies on the left luma sample, and between two rows.
_DOWN_X = np.array([-1, 0, 9, 16, 9, 0, -1], np.float32) / 32
_DOWN_Y = np.array([-3, -9, 29, 111, 111, 29, -9, -3], np.float32) / 256
_UP_X, _UP_Y = 2 * _DOWN_X, 2 * _DOWN_Y
_DECODERS = {"libx264": "h264", "libvpx": "vp8", "libvpx-vp9": "vp9"}


def _to_420(rgb: np.ndarray) -> np.ndarray:
    yuv = rgb @ TO_YUV.T + YUV_ZERO
    chroma = cv2.sepFilter2D(yuv, -1, _DOWN_X, _DOWN_Y, anchor=(3, 3), borderType=cv2.BORDER_REFLECT)[::2, ::2]
    planes = np.concatenate([yuv[..., 0].ravel(), chroma[..., 1].ravel(), chroma[..., 2].ravel()])
    return planes.round().clip(0, 255).astype(np.uint8).reshape(-1, rgb.shape[1])


def _from_420(packed: np.ndarray) -> np.ndarray:
    height, width = packed.shape[0] * 2 // 3, packed.shape[1]
    chroma = np.pad(packed[height:].reshape(2, height // 2, width // 2), ((0, 0), (2, 2), (2, 2)), "symmetric")
    sparse = np.zeros((height + 8, width + 8, 2), np.float32)
    sparse[::2, ::2] = chroma.transpose(1, 2, 0)
    full = cv2.sepFilter2D(sparse, -1, _UP_X, _UP_Y, anchor=(3, 4))[4:-4, 4:-4]
    return (np.dstack([packed[:height], full]) - YUV_ZERO) @ np.linalg.inv(TO_YUV).T


def encode_and_decode(frames: list[np.ndarray], codec: str, **options: str) -> list[np.ndarray]:
    """Of 4:2:0 frames, each with its planes one after another in an array of the luma's width."""
    if codec == "libx264":  # its AVX-512 code gives other bits on each run
        options["x264-params"] = "cpu-independent=1" + options.get("x264-params", "")
    encoder = av.CodecContext.create(codec, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.height, encoder.width = frames[0].shape[0] * 2 // 3, frames[0].shape[1]
    encoder.pix_fmt, encoder.time_base, encoder.framerate = "yuv420p", Fraction(1, 25), Fraction(25)
    encoder.options, packets = {"threads": "1", **options}, []
    # The lead-in makes the frames that we keep look like the middle of a stream, not its start.
    for number, packed in enumerate(frames[3:0:-1] + frames):
        frame = av.VideoFrame.from_ndarray(packed, format="yuv420p")
        frame.pts = number
        packets += encoder.encode(frame)
    decoder = av.CodecContext.create(_DECODERS.get(codec, codec), "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.height, decoder.width, decoder.thread_count = encoder.height, encoder.width, 1
    decoded = [frame for packet in (*packets, *encoder.encode(None), None) for frame in decoder.decode(packet)]
    return [frame.to_ndarray() for frame in decoded[-len(frames) :]]


def round_trip(video: np.ndarray, codec: str | None, **options: str) -> np.ndarray:
    """With no codec, only chroma and bit depth suffer."""
    frames = [_to_420(frame.astype(np.float32)) for frame in video]
    frames = encode_and_decode(frames, codec, **options) if codec else frames
    return np.stack([_from_420(frame) for frame in frames]).astype(np.float32)


def old_codec(rng: Generator, video: np.ndarray, harshness: float) -> np.ndarray:
    """8x8 blocks with no deblocking. `harshness` goes from 0, hard to see, to 1, a ruin."""
    level = str(round(2 * 15**harshness))
    codec = str(rng.choice(["mpeg4", "mpeg2video", "mpeg1video", "msmpeg4", "flv"], p=[0.45, 0.25, 0.1, 0.1, 0.1]))
    # A group of one is Motion JPEG or DV in all but name.
    options = {"qmin": level, "qmax": level, "g": str(rng.choice([1, 5, 12, 12, 12]))}
    if codec.startswith("mpeg") and options["g"] == "12" and rng.random() < 0.3:
        options["bf"] = "2"
    return round_trip(video, codec, **options)


def new_codec(rng: Generator, video: np.ndarray, harshness: float) -> np.ndarray:
    """One that smears where an old one shows blocks."""
    kind = rng.random()
    if kind < 0.72:
        profile, unfiltered = str(rng.choice(["baseline", "main", "high", "high"])), rng.random() < 0.2
        options = {"x264-params": ":no-deblock=1" * unfiltered, "preset": str(rng.choice(["veryfast", "medium"]))}
        return round_trip(video, "libx264", crf=f"{18 + 19 * harshness:.1f}", profile=profile, **options)
    level = str(round(12 + 44 * harshness))
    options = {"qmin": level, "qmax": level, "crf": level, "b": "1M", "cpu-used": "4", "lag-in-frames": "0"}
    return round_trip(video, "libvpx" if kind < 0.84 else "libvpx-vp9", **options)
