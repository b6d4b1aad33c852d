"""Transfer curves and primaries, by their codes in ITU-T H.273."""

import numpy as np

BT709, UNSPECIFIED = 1, 2  # as a matrix, a transfer or primaries
GAMMA22, GAMMA28, LINEAR, SRGB, PQ, HLG = 4, 5, 8, 13, 16, 18
BT2020 = 9
HDR_NAMES = {PQ: "PQ", HLG: "HLG"}
# Curves that every program shows as it shows untagged pictures.
ORDINARY_TRANSFERS = {BT709, UNSPECIFIED, 6, 7, SRGB, 14, 15}

Chromaticities = tuple[float, ...]  # x and y of red, green, blue and white
_D65, _C = (0.3127, 0.3290), (0.310, 0.316)
_P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060)
_SMPTE_C = (0.630, 0.340, 0.310, 0.595, 0.155, 0.070, *_D65)
PRIMARIES: dict[int, Chromaticities] = {
    BT709: (0.640, 0.330, 0.300, 0.600, 0.150, 0.060, *_D65),
    4: (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, *_C),
    5: (0.64, 0.33, 0.29, 0.60, 0.15, 0.06, *_D65),
    6: _SMPTE_C,
    7: _SMPTE_C,
    8: (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, *_C),
    BT2020: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65),
    11: (*_P3, 0.314, 0.351),
    12: (*_P3, *_D65),
    22: (0.630, 0.340, 0.295, 0.605, 0.155, 0.077, *_D65),
}
ACES_AP0 = (0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767)
ACES_AP1 = (0.713, 0.293, 0.165, 0.830, 0.128, 0.044, 0.32168, 0.33767)
D50 = np.array([0.9642, 1.0, 0.8249])  # the white of ICC's connection space
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
_SAME_PRIMARIES = 0.002  # files round them, yet PAL's green is only 0.01 from BT.709's

LEVELS = np.linspace(0, 1, 4096)  # where a curve is tabulated


def _xyz(chromaticities: Chromaticities) -> np.ndarray:
    xy = np.reshape(chromaticities, (4, 2)).T
    return np.vstack([xy, 1 - xy.sum(0)])


def are_sound(chromaticities: Chromaticities) -> bool:
    """Whether they span a colour space at all. Some files state zeros."""
    if not np.isfinite(chromaticities).all() or abs(np.linalg.det(_xyz(chromaticities)[:, :3])) < 1e-3:
        return False
    return chromaticities[7] > 0.1


def to_connection(chromaticities: Chromaticities) -> np.ndarray:
    """The matrix from linear RGB to XYZ, with white adapted to D50."""
    points = _xyz(chromaticities)
    primaries, white = points[:, :3], points[:, 3] / points[1, 3]
    adaptation = np.linalg.solve(_BRADFORD, np.diag((_BRADFORD @ D50) / (_BRADFORD @ white)) @ _BRADFORD)
    return adaptation @ (primaries * np.linalg.solve(primaries, white))


def primaries_code(connection: np.ndarray) -> int:
    """Of a matrix such as `to_connection` gives."""
    near = (code for code, xy in PRIMARIES.items() if np.abs(to_connection(xy) - connection).max() < _SAME_PRIMARIES)
    return next(near, UNSPECIFIED)


def curve(transfer: int) -> np.ndarray | None:
    """The light at each of LEVELS, for the transfers that an ICC profile can state."""
    if transfer in ORDINARY_TRANSFERS:
        return np.where(LEVELS <= 0.04045, LEVELS / 12.92, ((LEVELS + 0.055) / 1.055) ** 2.4)
    gamma = {LINEAR: 1.0, GAMMA22: 2.2, GAMMA28: 2.8}.get(transfer)
    return None if gamma is None else LEVELS**gamma
