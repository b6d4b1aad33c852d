"""What a small video suffers on its way to a file: noise, 4:2:0 chroma and compression."""

import io

import av
import cv2
import numpy as np
from numpy.random import Generator

_TO_YUV = np.array([[0.2126, 0.7152, 0.0722], [-0.114572, -0.385428, 0.5], [0.5, -0.454153, -0.045847]], np.float32)
_TO_YUV *= np.array([[219], [224], [224]], np.float32)
_ZERO = np.array([16, 128, 128], np.float32)
# Catmull-Rom taps. Chroma lies on the left luma sample, and between two rows.
_DOWN_X = np.array([-1, 0, 9, 16, 9, 0, -1], np.float32) / 32
_DOWN_Y = np.array([-3, -9, 29, 111, 111, 29, -9, -3], np.float32) / 256
_UP_X, _UP_Y = 2 * _DOWN_X, 2 * _DOWN_Y


def _to_420(rgb: np.ndarray) -> np.ndarray:
    yuv = rgb @ _TO_YUV.T + _ZERO
    chroma = cv2.sepFilter2D(yuv, -1, _DOWN_X, _DOWN_Y, anchor=(3, 3), borderType=cv2.BORDER_REFLECT)[::2, ::2]
    planes = np.concatenate([yuv[..., 0].ravel(), chroma[..., 1].ravel(), chroma[..., 2].ravel()])
    return planes.round().clip(0, 255).astype(np.uint8).reshape(-1, rgb.shape[1])


def _from_420(packed: np.ndarray) -> np.ndarray:
    height, width = packed.shape[0] * 2 // 3, packed.shape[1]
    chroma = np.pad(packed[height:].reshape(2, height // 2, width // 2), ((0, 0), (2, 2), (2, 2)), "symmetric")
    sparse = np.zeros((height + 8, width + 8, 2), np.float32)
    sparse[::2, ::2] = chroma.transpose(1, 2, 0)
    full = cv2.sepFilter2D(sparse, -1, _UP_X, _UP_Y, anchor=(3, 4))[4:-4, 4:-4]
    return (np.dstack([packed[:height], full]) - _ZERO) @ np.linalg.inv(_TO_YUV).T


def _coded(frames: list[np.ndarray], codec: str, **options: str) -> list[np.ndarray]:
    if codec == "libx264":
        options["x264-params"] = "cpu-independent=1"  # its AVX-512 code gives other bits on each run
    file = io.BytesIO()
    with av.open(file, "w", format="matroska") as movie:
        stream = movie.add_stream(codec, 24, options={"threads": "1", **options})
        assert isinstance(stream, av.VideoStream)
        stream.codec_context.width, stream.codec_context.height = frames[0].shape[1], frames[0].shape[0] * 2 // 3
        # The lead-in makes the frames that we keep look like the middle of a stream, not its start.
        for packed in frames[3:0:-1] + frames:
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(packed, format="yuv420p")))
        movie.mux(stream.encode())
    file.seek(0)
    with av.open(file, "r") as result:
        return [frame.to_ndarray() for frame in result.decode(video=0)][-len(frames) :]


def quantise(video: np.ndarray) -> np.ndarray:
    return (video * 255).round().clip(0, 255) / 255


def damage(rng: Generator, video: np.ndarray) -> np.ndarray:
    """A random mix of faults, for float RGB [time, height, width, 3] of even size."""
    kind = rng.random()
    if kind > 0.62:
        noise = rng.standard_normal(video.shape, np.float32)
        grey = rng.uniform(0, 1) * (rng.random() < 0.5)
        noise = noise * (1 - grey) ** 0.5 + noise[..., :1].copy()[::-1, ::-1] * grey**0.5
        if rng.random() < 0.3:  # grain, or a sensor's noise after demosaicing
            noise = np.stack([cv2.GaussianBlur(frame, (0, 0), 0.6) for frame in noise])
        video = video + noise * (np.exp(rng.uniform(np.log(0.7), np.log(35))) / 255 / noise.std())
    if kind > 0.85:
        return quantise(video).astype(np.float32)
    frames = [_to_420(frame.astype(np.float32)) for frame in video]
    if kind > 0.08:
        frames = _coded(frames, "libx264", crf=f"{np.clip(rng.normal(21.5, 4.5), 12, 38):.1f}")
    return np.stack([_from_420(frame) for frame in frames]).astype(np.float32)


def starve(rng: Generator, video: np.ndarray) -> np.ndarray:
    """Too few bits, from a codec new or old."""
    video = video + rng.standard_normal((*video.shape[:3], 1), np.float32) * rng.exponential(1 / 255)
    frames, kind, harshness = [_to_420(frame.astype(np.float32)) for frame in video], rng.random(), rng.random()
    if kind < 0.55:
        profile = str(rng.choice(["baseline", "main", "high"]))
        frames = _coded(frames, "libx264", crf=f"{20 + 16 * harshness:.1f}", profile=profile)
    elif kind < 0.8:
        level = str(round(15 + 40 * harshness))
        frames = _coded(frames, "libvpx", qmin=level, qmax=level, crf=level, b="1M")
    else:
        level = str(round(3 + 11 * harshness))
        frames = _coded(frames, str(rng.choice(["mpeg2video", "mpeg4"])), qmin=level, qmax=level)
    return np.stack([_from_420(frame) for frame in frames]).astype(np.float32)
