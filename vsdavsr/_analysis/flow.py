"""Optical flow on the CPU by OpenCV's DIS (Kroeger et al., 2016). Weights of formats 1 and 2 pin its results."""

import cv2
import numpy as np

_SMALLEST = 32  # DIS needs room for its patches at the coarsest level


def luma(rgb: np.ndarray) -> np.ndarray:
    """Of an array [..., 3 or 4]."""
    return 0.25 * rgb[..., 0] + 0.625 * rgb[..., 1] + 0.125 * rgb[..., 2]


def eight_bit(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two float frames as DIS wants them. Dim footage is stretched, to keep its detail."""
    low, high = min(first.min(), second.min()), max(first.max(), second.max())
    gain = 255 / max(float(high - low), 0.25)
    return cv2.convertScaleAbs(first, alpha=gain, beta=-gain * float(low)), cv2.convertScaleAbs(
        second, alpha=gain, beta=-gain * float(low)
    )


def _global_shift(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """A start for DIS, whose pyramid cannot follow a pan of more than about a tenth of the frame."""
    step = -(-max(first.shape) // 96)
    small = [
        cv2.resize(frame, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA).astype(np.float32)
        for frame in (first, second)
    ]
    if min(small[0].shape) < 8:
        return None
    window = np.sqrt(cv2.createHanningWindow(small[0].shape[::-1], cv2.CV_32F))
    shift, strength = cv2.phaseCorrelate(small[0] - small[0].mean(), small[1] - small[1].mean(), window)
    return (
        np.full((*first.shape, 2), shift, np.float32) * step
        if strength > 0.1 and np.hypot(shift[0], shift[1]) > 2
        else None
    )


def optical_flow(first: np.ndarray, second: np.ndarray, quality: str) -> np.ndarray:
    """[2, h, w]: where each pixel of the luma plane `first` lies in `second`."""
    height, width = first.shape
    # Even sides let the pyramid halve exactly; a very thin frame would leave DIS no levels.
    rows, columns = (max(_SMALLEST, side + side % 2, max(height, width) // 16 * 2) for side in (height, width))
    pair = [
        cv2.copyMakeBorder(f, 0, rows - height, 0, columns - width, cv2.BORDER_REPLICATE)
        for f in eight_bit(first, second)
    ]
    # The blur hides some of the aliasing, which does not move with the picture.
    pair = [cv2.GaussianBlur(frame, (3, 3), 0.55) for frame in pair]
    dis = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    dis.setFinestScale(0 if quality == "fine" else 1)
    dis.setPatchSize(6)
    dis.setPatchStride(3)
    dis.setGradientDescentIterations(8)
    dis.setVariationalRefinementIterations(2)
    dis.setVariationalRefinementDelta(15)
    flow = dis.calc(pair[0], pair[1], _global_shift(*pair))  # type: ignore[arg-type]
    if quality == "coarse":
        polish = cv2.VariationalRefinement.create()
        polish.setFixedPointIterations(1)
        polish.setDelta(15)
        flow = polish.calc(pair[0], pair[1], flow)
    return np.ascontiguousarray(flow[:height, :width].transpose(2, 0, 1))


def warp(picture: np.ndarray, flow: np.ndarray, border: int = cv2.BORDER_REPLICATE) -> np.ndarray:
    """The picture that the flow points into, moved into the place of the one that it points from."""
    y, x = np.indices(flow.shape[1:], np.float32)
    return cv2.remap(picture, x + flow[0], y + flow[1], cv2.INTER_LINEAR, borderMode=border)
