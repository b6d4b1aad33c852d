"""SMPTE timecode: the label of a frame, at any rate."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

_LABEL = re.compile(r"(\d\d):([0-5]\d):([0-5]\d)([:;.])(\d{2,3})")
_NTSC = Fraction(30000, 1001)
_DAY = 24 * 3600


def _dropped_labels(rate: Fraction, drop: bool) -> int:
    """Drop-frame timecode skips this many labels as a minute starts, unless it is a tenth minute."""
    return 2 * int(rate / _NTSC) if drop and rate % _NTSC == 0 else 0


@dataclass(frozen=True)
class Timecode:
    seconds: int  # since midnight, as the label has them
    frame: int
    rate: Fraction
    drop: bool = False

    @classmethod
    def parse(cls, label: str, rate: Fraction) -> "Timecode | None":
        match = _LABEL.fullmatch(label)
        if match is None or round(rate) < 1:
            return None
        seconds = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])
        return cls(seconds, min(int(match[5]), round(rate) - 1), rate, bool(_dropped_labels(rate, match[4] != ":")))

    @classmethod
    def unpack(cls, word: int, rate: Fraction) -> "Timecode | None":
        """From the binary-coded decimal of SMPTE 12M, as EXR and DPX store it."""
        digits = f"{word & 0x3F7F7F3F:08x}"
        return cls.parse(f"{digits[:2]}:{digits[2:4]}:{digits[4:6]}{';' if word & 0x40 else ':'}{digits[6:]}", rate)

    def pack(self) -> int:
        return int(re.sub(r"\D", "", str(self)), 16) | 0x40 * self.drop

    def __str__(self) -> str:
        minutes, seconds = divmod(self.seconds % _DAY, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{';' if self.drop else ':'}{self.frame:02}"

    def plus(self, frames: int) -> "Timecode":
        nominal, skipped, minutes = round(self.rate), _dropped_labels(self.rate, self.drop), self.seconds // 60
        count = self.seconds * nominal + self.frame - skipped * (minutes - minutes // 10) + frames
        tens, rest = divmod(count, 600 * nominal - 9 * skipped)
        count += skipped * (9 * tens + max(rest - skipped, 0) // (60 * nominal - skipped))
        return Timecode(count // nominal, count % nominal, self.rate, self.drop)

    def after(self, seconds: Fraction, rate: Fraction) -> "Timecode":
        """The label of the moment that is `seconds` later, counted in frames of another rate."""
        whole = math.floor(seconds * self.rate)
        label = self.plus(whole)
        frame = label.frame * round(rate) // round(self.rate)
        converted = Timecode(label.seconds, frame, rate, bool(_dropped_labels(rate, self.drop)))
        return converted.plus(round((seconds - whole / self.rate) * rate))
