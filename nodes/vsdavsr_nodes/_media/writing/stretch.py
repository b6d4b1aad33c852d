"""Changes the speed of sound and keeps its pitch, with each attack at its true time.

It overlaps and adds grains, each taken where it best continues the last (WSOLA). FFmpeg's atempo does that too, but
in slow motion its grains reach an attack long before it is due: 0.6 s at a sixteenth of the speed. Here no grain
crosses an attack, except those that play it on time.
"""

from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_HOP = 0.012  # seconds: half a grain. A grain is sought within as long a stretch, which holds a period of 80 Hz
_BLOCK = 0.001  # seconds: the step of the envelope
_BEFORE, _APART = 20, 45  # blocks that an attack must outdo, and the fewest between two attacks
_RISE, _FAINTEST = 2, 0.01  # how much louder it must be, and by at least how much
_MARGIN = 0.25  # seconds of sound that are kept on each side of a grain


def _find_attacks(sound: np.ndarray, block: int) -> np.ndarray:
    """The samples of [channels, n] at which it suddenly grows louder."""
    level = np.abs(sound).max(0)
    peaks = level[: len(level) // block * block].reshape(-1, block).max(1)
    before = sliding_window_view(np.pad(peaks, (_BEFORE, 0), "edge"), _BEFORE).max(1)[:-1]
    excess = peaks - _RISE * before
    strongest = sliding_window_view(np.pad(excess, _APART), 2 * _APART + 1).argmax(1) == _APART
    blocks = np.flatnonzero(strongest & (excess > _FAINTEST))
    return np.array([n * block + np.argmax(level[n * block :][:block] > peaks[n] / 4) for n in blocks], np.int64)


class Stretcher:
    """Takes and gives [channels, n]. Output sample n sounds like input sample n * speed."""

    def __init__(self, channels: int, rate: int, speed: Fraction) -> None:
        self._speed, self._hop, self._block = speed, round(rate * _HOP), max(round(rate * _BLOCK), 1)
        self._margin = round(rate * _MARGIN + self._hop * speed)
        self._window = np.hanning(2 * self._hop + 1)[:-1].astype(np.float32)
        self._held, self._taken = [np.zeros((channels, self._margin), np.float32)], 0
        self._start = -self._margin  # the number of the first sample that is held
        self._grain, self._centre = 0, -self._hop  # the number of the next grain, and where the last was taken
        self._tail = np.zeros((channels, self._hop), np.float32)

    def __call__(self, sound: np.ndarray | None) -> np.ndarray:
        """None is the end."""
        if sound is None:
            self._held.append(np.zeros((len(self._tail), 2 * self._margin), np.float32))
            left = round(self._taken / self._speed) - max(self._grain - 1, 0) * self._hop
            return self._stretch(self._taken + self._hop * self._speed)[:, : max(left, 0)]
        self._held.append(sound)
        self._taken += sound.shape[1]
        ready = self._taken - self._start > 4 * self._margin
        return self._stretch(Fraction(self._taken - self._margin)) if ready else sound[:, :0]

    def _stretch(self, until: Fraction) -> np.ndarray:
        sound, hop, pieces = np.hstack(self._held), self._hop, [self._tail[:, :0]]
        attacks, mono = _find_attacks(sound, self._block) + self._start, sound.mean(0)
        while self._grain * hop * self._speed < until:
            self._centre = self._choose_centre(mono, attacks)
            grain = sound[:, self._centre - self._start - hop :][:, : 2 * hop] * self._window
            pieces += [self._tail + grain[:, :hop]] * (self._grain > 0)
            self._grain, self._tail = self._grain + 1, grain[:, hop:]
        spent = max(int(until) - self._margin - self._start, 0) // self._block * self._block
        self._held, self._start = [sound[:, spent:]], self._start + spent
        return np.hstack(pieces)

    def _choose_centre(self, mono: np.ndarray, attacks: np.ndarray) -> int:
        hop, now, speed = self._hop, self._grain * self._hop, float(self._speed)
        first = round(now * speed) - hop // 2
        if len(attacks):
            attack = int(attacks[np.abs(attacks / speed - now).argmin()])
            ahead = attack / speed - now
            if abs(ahead) <= hop:
                return attack - round(ahead)
            first = min(first, attack - 2 * hop) if ahead > 0 else max(first, attack + hop)
        wanted = mono[self._centre - self._start :][:hop]  # what follows the middle of the last grain
        offered = mono[first - hop - self._start :][: 2 * hop]
        energy = np.cumsum(np.square(offered, dtype=np.float64))
        likeness = np.correlate(offered, wanted)[1:] / np.sqrt(energy[hop:] - energy[:-hop] + 1e-9)
        return first + 1 + int(likeness.argmax())
