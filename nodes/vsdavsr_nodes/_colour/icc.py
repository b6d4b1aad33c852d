"""Reads and makes ICC profiles of the matrix-and-curves kind, as sRGB, Display P3, Adobe RGB and ProPhoto are."""

import struct
from dataclasses import dataclass

import numpy as np

from . import spaces
from .spaces import BT709, LEVELS, LINEAR, PRIMARIES, SRGB, UNSPECIFIED

_HEADER = 128
_ONE = 65536  # in ICC's fixed point
_PARAMETERS = (1, 3, 4, 5, 7)  # how many each type of parametric curve has
_SAME_CURVE = 0.002  # sRGB is 0.0085 from a gamma of 2.2


@dataclass(frozen=True)
class Profile:
    connection: np.ndarray  # from linear RGB to XYZ under D50
    curves: np.ndarray  # [3, LEVELS]: the light of each channel

    def codes(self) -> tuple[int, int]:
        """The transfer and the primaries, if H.273 has codes for both."""
        near = (t for t in (SRGB, LINEAR) if np.abs(self.curves - spaces.curve(t)).max() < _SAME_CURVE)
        found = next(near, UNSPECIFIED), spaces.primaries_code(self.connection)
        return (UNSPECIFIED, UNSPECIFIED) if UNSPECIFIED in found else found

    def encode(self) -> bytes:
        """As a display profile of version 2, which every reader takes."""

        def xyz(values: np.ndarray) -> bytes:
            return b"XYZ " + bytes(4) + np.round(values * _ONE).astype(">i4").tobytes()

        name = b"vsdavsr RGB\0"
        tags = {
            b"desc": b"desc" + struct.pack(">4xI", len(name)) + name + bytes(80),
            b"cprt": b"text" + bytes(4) + b"No copyright\0\0\0\0",
            b"wtpt": xyz(spaces.D50),
        }
        for channel, primary, light in zip((b"r", b"g", b"b"), self.connection.T, self.curves, strict=True):
            table = np.round(np.interp(np.linspace(0, 1, 1024), LEVELS, light) * 65535).astype(">u2")
            tags[channel + b"XYZ"] = xyz(primary)
            tags[channel + b"TRC"] = b"curv" + struct.pack(">4xI", len(table)) + table.tobytes()
        index, at = struct.pack(">I", len(tags)), _HEADER + 4 + 12 * len(tags)
        for signature, data in tags.items():
            index, at = index + struct.pack(">4sII", signature, at, len(data)), at + len(data)
        header = struct.pack(">I4xI12s3H6x4s28x", at, 0x02400000, b"mntrRGB XYZ ", 2000, 1, 1, b"acsp")
        return (header + tags[b"wtpt"][8:]).ljust(_HEADER, b"\0") + index + b"".join(tags.values())


def make(chromaticities: spaces.Chromaticities, light: np.ndarray) -> bytes:
    return Profile(spaces.to_connection(chromaticities), np.stack([light] * 3)).encode()


def is_rgb(data: bytes) -> bool:
    return data[16:20] == b"RGB "


def _curve(tag: bytes) -> np.ndarray:
    if tag[:4] == b"curv":
        table = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(table) < 2:
            return LEVELS ** (table[0] / 256 if len(table) else 1)
        return np.interp(LEVELS, np.linspace(0, 1, len(table)), table / 65535)
    kind = int.from_bytes(tag[8:10])
    given = (np.frombuffer(tag, ">i4", _PARAMETERS[kind], 12) / _ONE).tolist()
    g, a, b, c, d, e, f = given + [1, 1, 0, 0, 0, 0, 0][len(given) :]
    power = np.maximum(a * LEVELS + b, 0) ** g
    return power + c if kind < 3 else np.where(d <= LEVELS, power + e, c * LEVELS + f)


def parse(data: bytes) -> Profile | None:
    """None if the profile is damaged, or is made of look-up tables. A grey one counts as RGB."""
    try:
        count = int.from_bytes(data[_HEADER : _HEADER + 4])
        index = struct.iter_unpack(">4sII", data[_HEADER + 4 : _HEADER + 4 + 12 * count])
        places = {signature: slice(at, at + size) for signature, at, size in index}
        with np.errstate(all="ignore"):
            if data[16:20] == b"GRAY":
                connection, curves = spaces.to_connection(PRIMARIES[BT709]), [_curve(data[places[b"kTRC"]])] * 3
            else:
                columns = [np.frombuffer(data[places[c + b"XYZ"]], ">i4", 3, 8) for c in (b"r", b"g", b"b")]
                connection = np.stack(columns, 1) / _ONE
                curves = [_curve(data[places[c + b"TRC"]]) for c in (b"r", b"g", b"b")]
    except (KeyError, IndexError, ValueError, struct.error):
        return None
    tables = np.stack(curves)
    return Profile(connection, tables.clip(0, 1)) if np.isfinite(tables).all() else None
