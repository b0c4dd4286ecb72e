"""Whether times that were saved with few digits are those of an even rate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

# Times are even if they are within this share of a step from a grid. Rounding can take them twice
# as far, as a lost row does, but unlike that it averages out over the last number of rows.
NEAR_STEPS, ROUNDED_STEPS, AVERAGED = 0.3, 0.6, 32
# Where the count of decimals changes, as from 0.00999 to 0.0100, this share of the times misfit.
MOST_ODD = 0.02


class TimeGrid(NamedTuple):
    start_s: float
    rate_hz: float


def even_grid(times_s: _Floats, numbers: _Floats | None = None) -> TimeGrid | None:
    """Fit a grid with the roundest rate that the times bear out.

    `numbers` count the samples, lost ones too.
    """
    if times_s.size < 2:
        return None
    numbers = np.arange(float(times_s.size)) if numbers is None else numbers
    start_s, step_s, misses_s = _line(numbers, times_s)
    scatter_s = float(np.abs(misses_s).max())
    if scatter_s > NEAR_STEPS * step_s:
        whole = misses_s[: misses_s.size // AVERAGED * AVERAGED].reshape(-1, AVERAGED)
        drifts = len(whole) < 4 or np.abs(whole.mean(axis=1)).max() > NEAR_STEPS / 2 * step_s
        if drifts or scatter_s > ROUNDED_STEPS * step_s:
            return None
    # The line is surer than one rounded time, but must not blur one that has all its digits.
    start_s = start_s if scatter_s > 1e-9 else float(times_s[0])
    return TimeGrid(start_s, _roundest(step_s, numbers[-1] + 1, scatter_s))


def rounded_grid(times_s: _Floats) -> TimeGrid | None:
    """Fit a grid to times that repeat. Each is true at the middle of the rows that share it."""
    firsts = np.flatnonzero(np.diff(times_s)) + 1
    middles, times_s = (firsts[:-1] + firsts[1:] - 1) / 2, times_s[firsts[:-1]]
    if middles.size < 3:
        return None
    usual = np.ones(middles.size, bool)
    for _ in range(3):
        start_s, step_s, _ = _line(middles[usual], times_s[usual])
        misses_s = np.abs(times_s - start_s - step_s * middles)
        usual = misses_s <= np.quantile(misses_s, 1 - MOST_ODD, method="higher")
    scatter_s = float(misses_s[usual].max())
    # Even an odd time lies within its own rows.
    if scatter_s > ROUNDED_STEPS * step_s or (misses_s > step_s * (np.diff(firsts) + 1) / 2).any():
        return None
    return TimeGrid(start_s, _roundest(step_s, np.ptp(middles), scatter_s))


def _line(numbers: _Floats, times_s: _Floats) -> tuple[float, float, _Floats]:
    """Fit by least squares the time of number 0 and the step, and give each time's miss."""
    middle, mean_s = numbers.mean(), times_s.mean()
    centred, misses_s = numbers - middle, times_s - mean_s
    step_s = float(centred @ misses_s / (centred @ centred))
    misses_s -= step_s * centred
    return float(mean_s - step_s * middle), step_s, misses_s


def _roundest(step_s: float, count: float, scatter_s: float) -> float:
    for digits in range(12):
        for rate_hz in (float(f"{1 / step_s:.{digits}e}"), 1 / float(f"{step_s:.{digits}e}")):
            if abs(1 / rate_hz - step_s) * count <= scatter_s + 1e-10 * step_s * count:
                return float(f"{rate_hz:.14e}")
    return 1 / step_s
