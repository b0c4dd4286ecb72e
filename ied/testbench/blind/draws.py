"""Random draws, as the plain Python values that system files and settings hold."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

_Choice = TypeVar("_Choice")


class Draws:
    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def chance(self, share: float) -> bool:
        return self._rng.random() < share

    def even(self, low: float, high: float) -> float:
        return _short(self._rng.uniform(low, high))

    def wide(self, low: float, high: float) -> float:
        """Each decade is as likely as the next."""
        return _short(math.exp(self._rng.uniform(math.log(low), math.log(high))))

    def signed(self, size: float) -> float:
        return size if self.chance(0.5) else -size

    def off_by(self, value: float, share: float) -> float:
        return _short(value * self._rng.uniform(1 - share, 1 + share))

    def error(self, bound: float) -> float:
        """Within ± `bound` 95 times in 100, with the tails of Student's t of four degrees."""
        return _short(bound * self._rng.standard_t(4) / 2.776)

    def mistaken(self, value: float, share: float) -> float:
        return _short(value * math.exp(self.error(share)))

    def one_of(self, choices: Sequence[_Choice]) -> _Choice:
        return choices[int(self._rng.integers(len(choices)))]

    def weighted(self, weights: Mapping[_Choice, float]) -> _Choice:
        shares = np.array(list(weights.values()), float)
        return list(weights)[self._rng.choice(len(shares), p=shares / shares.sum())]


def _short(value: float) -> float:
    return float(f"{value:.6g}")
