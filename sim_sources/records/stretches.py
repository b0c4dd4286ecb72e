"""Finds the stretches of an uneven record that can stand at one rate, and the gaps in them.

Nothing is made faster than it was sampled. A record of 20 kHz and then 2 kHz has two stretches: its
first part at 20 kHz, and the whole at 2 kHz.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim_sources.records.even_times import even_grid
from sim_sources.records.missing import runs_of

_Floats = NDArray[np.float64]

# Steps within this factor of each other are one rate's. Rounded times differ by less.
ALIKE = 1.6
# Fewer samples than this hold no front with its quiet before it.
LEAST_SAMPLES = 64
# A variable-step solver's steps can span many decades, and the slowest rates hold the most time.
MOST_STRETCHES = 12


@dataclass(frozen=True, slots=True)
class EvenStretch:
    start_s: float
    rate_hz: float
    rows: slice
    """The record's samples that it is made of."""
    places: _Floats
    """Where each of those lies among its own, which is whole numbers unless it is resampled."""

    def of(self, values: _Floats, late_s: float = 0.0) -> _Floats:
        """A channel on its grid, with NaN in the gaps. `late_s` is the channel's skew."""
        grid = np.arange(int(self.places[-1]) + 1)
        found = np.interp(grid, self.places + late_s * self.rate_hz, values[self.rows])
        for n in np.flatnonzero(np.diff(self.places) > ALIKE).tolist():
            found[int(np.floor(self.places[n])) + 1 : int(np.ceil(self.places[n + 1]))] = np.nan
        return found


def stretches_of(times_s: _Floats) -> list[EvenStretch]:
    """The fastest first. None takes over twice the memory of the samples that it is made of."""
    steps_s, found = np.diff(times_s), list[EvenStretch]()
    least = min(LEAST_SAMPLES, steps_s.size // 2)
    for step_s in _usual_steps(steps_s, least):
        runs = [
            (a, b) for a, b in runs_of(steps_s <= ALIKE * step_s).tolist() if b - a >= least / 8
        ]
        for start, stop in _joined(runs, times_s, step_s):
            own_s = steps_s[start:stop]
            if np.count_nonzero((own_s > step_s / ALIKE) & (own_s <= ALIKE * step_s)) >= least / 8:
                found += [_on_grid(times_s, slice(start, stop + 1), step_s)] * (
                    stop - start >= least
                )
    longest = sorted(found, key=lambda each: -each.places[-1] / each.rate_hz)[:MOST_STRETCHES]
    return sorted(longest, key=lambda each: (-each.rate_hz, each.start_s))


def _usual_steps(steps_s: _Floats, least: int) -> list[float]:
    """The step of each rate that is in use."""
    found, left = [], np.sort(steps_s)
    while left.size >= max(least / 8, 1):
        middle_s = float(left[left.size // 2])
        alike = (left > middle_s / ALIKE) & (left <= ALIKE * middle_s)
        found += [float(left[alike].mean())] * bool(np.count_nonzero(alike) >= least / 8)
        left = left[~alike]
    return found


def _joined(runs: list[tuple[int, int]], times_s: _Floats, step_s: float) -> list[tuple[int, int]]:
    """Join runs across gaps that together are shorter than the samples to either side."""
    joined, spare = list[tuple[int, int]](), 0.0
    for start, stop in runs:
        missing = (times_s[start] - times_s[joined[-1][1]]) / step_s if joined else np.inf
        spare += stop - start - missing
        if spare >= 0:
            joined[-1] = (joined[-1][0], stop)
        else:
            joined.append((start, stop))
            spare = stop - start
    return joined


def _on_grid(times_s: _Floats, rows: slice, step_s: float) -> EvenStretch:
    own_s = times_s[rows]
    advances = np.rint(np.diff(own_s) / step_s)
    numbers = np.r_[0.0, np.cumsum(advances)]
    if advances.all() and (grid := even_grid(own_s, numbers)):
        return EvenStretch(grid.start_s, grid.rate_hz, rows, numbers)
    rate_hz = float(f"{1 / step_s:.9g}")
    # The grid goes through the samples of its own rate, since those between them are less true.
    alike = np.flatnonzero(np.diff(own_s) > step_s / ALIKE)
    start_s = own_s[0] + (own_s[alike[alike.size // 2]] - own_s[0] + 1e-6 * step_s) % step_s
    start_s = float(start_s - 1e-6 * step_s)
    return EvenStretch(start_s, rate_hz, rows, np.round((own_s - start_s) * rate_hz, 4))
