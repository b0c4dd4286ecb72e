"""Finds lost and reordered packets in an ac stream that does not number them.

Such a slip in time turns every three-phase set by one angle and leaves its size as it was. A fault
never does that. Unnoticed, the slip would be a wave that reaches both ends at once.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# A jump counts when it is this many times the usual one.
MARGIN = 6.0
# Harmonics and unbalance do not turn with the fundamental, and leave up to this share of the jump.
SLACK = 0.35
MEMORY = 32
# A fault's own waves could pass for slips, and the detector is holding off then.
DISTURBED_CYCLES = 5


class Slips:
    """`sets` has the rows of each three phases, and `turn_rad` is the angle of one sample."""

    def __init__(self, sets: Sequence[Sequence[int]], rows: int, turn_rad: float) -> None:
        self._weights = np.zeros((len(sets), rows), np.complex128)
        for weights, own in zip(self._weights, sets, strict=True):
            weights[list(own)] = np.exp(2j * np.pi * np.arange(3) / 3)
        self._turn_rad = turn_rad
        self.restart()

    def restart(self) -> None:
        self._last: list[complex] = []
        self._usual = [0.0] * len(self._weights)
        self._sense, self._disturbed_rad, self._seen = 0.0, 0.0, 0

    def samples_slipped(self, values: NDArray[np.float64]) -> int:
        """Return the slip ahead of this packet, within half a cycle either way, or 0."""
        first, last = (self._weights @ np.nan_to_num(values[:, [0, -1]], posinf=0, neginf=0)).T
        before, self._last = self._last, last.tolist()
        if not before:
            return 0
        steps = [
            now / then if then else 0j for now, then in zip(first.tolist(), before, strict=True)
        ]
        best = min(range(len(steps)), key=lambda n: (not steps[n], self._usual[n]))
        sense = math.copysign(1, self._sense or steps[best].imag)
        turns = [step / cmath.exp(1j * sense * self._turn_rad) for step in steps]
        angle, jump = cmath.phase(turns[best]), abs(turns[best] - 1)
        alike = all(
            abs(turn - cmath.exp(1j * angle)) < SLACK * jump + MARGIN * usual
            for turn, usual in zip(turns, self._usual, strict=True)
        )
        jumped = [
            bool(self._seen) and abs(turn - 1) > MARGIN * usual + self._turn_rad / 2
            for turn, usual in zip(turns, self._usual, strict=True)
        ]
        self._disturbed_rad -= values.shape[1] * self._turn_rad
        if alike and jumped[best] and self._disturbed_rad <= 0:
            return round(sense * angle / self._turn_rad) or 1
        if any(jumped) and not alike and self._seen == MEMORY:
            self._disturbed_rad = 2 * math.pi * DISTURBED_CYCLES
        self._seen = min(self._seen + 1, MEMORY)
        self._sense += math.copysign(1, steps[best].imag) / MEMORY - self._sense / MEMORY
        # A fault's own jumps must not blind it for long.
        jumps = (min(abs(turn - 1), 1.0) for turn in turns)
        self._usual = [u + (j - u) / self._seen for u, j in zip(self._usual, jumps, strict=True)]
        return 0
