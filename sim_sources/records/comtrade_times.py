"""The time of each COMTRADE sample, from the rates, the samples' numbers and their timestamps."""

import numpy as np
from numpy.typing import NDArray

from sim_sources.records.comtrade_cfg import Config
from sim_sources.records.even_times import even_grid, rounded_grid
from sim_sources.records.record import RecordError

_Floats = NDArray[np.float64]

# Many writers fill the timestamps in wrongly, so they count only if this share fit the rates.
AGREEING = 0.9


def times_of(
    numbers: _Floats, stamps: _Floats, source: str, config: Config
) -> tuple[_Floats, float | None]:
    """The times from the first sample, and their rate if they are even."""
    if not all(rate for rate, _ in config.rates):
        return _by_stamps((stamps - stamps[0]) * config.timestamp_s, source)
    rates_hz, lasts = (np.array(each) for each in zip(*config.rates, strict=True))
    count, unit_s = numbers.size, config.timestamp_s
    whole = numbers[-1] - numbers[0] + 1 == count == lasts[-1]
    if whole and len(set(rates_hz)) == 1:
        over_s = (stamps[-1] - stamps[0]) * unit_s - (count - 1) / rates_hz[0]
        if not over_s > 0.5 / rates_hz[0] + unit_s:
            return np.arange(count) / rates_hz[0], float(rates_hz[0])

    advances = np.diff(numbers)
    counted = (advances >= 1).all() and advances.sum() < 2 * count
    advances = advances if counted else np.ones(count - 1)
    places = np.cumsum(advances) if count < lasts[-1] else np.arange(1, count)
    periods_s = 1 / rates_hz[np.minimum(np.searchsorted(lasts, places, "right"), lasts.size - 1)]
    steps_s = _as_stamped(advances * periods_s, periods_s, np.diff(stamps) * unit_s, unit_s)
    if (steps_s == 1 / rates_hz[0]).all():
        return np.arange(count) / rates_hz[0], float(rates_hz[0])
    return np.r_[0.0, np.cumsum(steps_s)], None


def _as_stamped(steps_s: _Floats, periods_s: _Floats, stamped_s: _Floats, unit_s: float) -> _Floats:
    """The timestamps show lost rows, and which of two rates holds for the step between them."""
    slack_s = np.maximum(0.4 * periods_s, 1.01 * unit_s)
    agrees = np.abs(stamped_s - steps_s) <= slack_s
    if not agrees.size or agrees.mean() < AGREEING or not np.nansum(stamped_s):
        return steps_s
    # One spoilt timestamp makes a step too long and the next too short.
    lone = ~agrees & np.r_[agrees[1:], True] & np.r_[True, agrees[:-1]] & (stamped_s > 0)
    for n in np.flatnonzero(lone).tolist():
        own_s, earlier_s = periods_s[n], periods_s[max(n - 1, 0)]
        if abs(stamped_s[n] - earlier_s) <= max(0.4 * min(own_s, earlier_s), 1.01 * unit_s):
            steps_s[n] = earlier_s
        else:
            steps_s[n] = own_s * max(1, round(stamped_s[n] / own_s))
    return steps_s


def _by_stamps(times_s: _Floats, source: str) -> tuple[_Floats, float | None]:
    steps_s = np.diff(times_s, prepend=-1)
    sound = np.isfinite(times_s) & (steps_s >= 0)
    if sound.all():
        # Whole microseconds repeat above 1 MHz, and are uneven at most rates below it.
        if grid := even_grid(times_s) if steps_s.all() else rounded_grid(times_s):
            return np.arange(times_s.size) / grid.rate_hz, grid.rate_hz
        sound = steps_s > 0
    if not sound.all():
        raise RecordError(
            f"{source}: there is no sample rate, and the timestamp of sample "
            f"{sound.argmin() + 1} is missing or does not rise"
        )
    return times_s, None
