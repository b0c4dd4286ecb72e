"""A grid whose frequency wanders, as a clock of its own that runs ahead of the true one."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Drift:
    """f(t) = f₀·(1 + share·sin(2πt/period))"""

    share: float = 0.0
    period_s: float = 60.0

    def excess(self, time_s: float) -> float:
        """f/f₀ − 1"""
        return self.share * math.sin(2 * math.pi * time_s / self.period_s)

    def grid_s(self, time_s: float) -> float:
        """When a steady grid would have had the phase that this one has now."""
        turn = 2 * math.pi / self.period_s
        return time_s + self.share * (1 - math.cos(turn * time_s)) / turn

    def true_s(self, grid_s: float) -> float:
        time_s = grid_s
        for _ in range(8):  # each round shrinks the error by the share
            time_s += grid_s - self.grid_s(time_s)
        return time_s


STEADY = Drift()
