"""Frame rates as people write them."""

from fractions import Fraction
from typing import Any


def parse_rate(value: Any) -> Fraction:
    """24, "24000/1001", or 23.976 and its kin, which mean the exact NTSC rates."""
    try:
        text = str(value).strip()
        rate = Fraction(text) if "e" not in text.lower() else Fraction(0)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not Fraction(1, 1000) <= rate <= 100_000:
        raise ValueError("expected a frame rate, such as 24, 23.976 or 24000/1001")
    ntsc = Fraction(round(rate * Fraction(1001, 1000)) * 1000, 1001)
    if "." in text and rate.denominator > 10 and ntsc > 10 and abs(rate - ntsc) < Fraction(1, 200):
        return ntsc
    return rate.limit_denominator(10_000)
