"""Times the first front in a stretch of one mode, between samples.

The stretch is smoothed as little as its noise allows. The front is the first clear lobe of the
slope, not the largest, since real waves ring and clip. Its time is where it passes half its height.
"""

import math

import numpy as np

from detectors._kernel import F64, kernel

# A slope this many times its noise is a front, and at CLEAR it needs no more smoothing.
SIGNIFICANT = 5.5
CLEAR = 15.0
# An earlier lobe below this share of the steepest is a filter's pre-ringing or a precursor.
LEAST_SHARE = 0.08
# Detail finer than this is the recorder's own ringing; smoothing beyond the other blurs the front.
FINEST_S = 0.2e-6
COARSEST_S = 7e-6
# A front's height is taken this far to either side, short of its slow tail.
REACH_S = 2.5e-6
# The ends of a line see different shapes, which moves the half height by this share of the rise.
SHAPE_SHARE = 0.1
# Keeps rounding from counting as a wave in samples with no noise.
ROUNDING = 1e-6


@kernel
def examine(
    modes: F64, quiet: int, rate_hz: float, turn_rad: float, steps: F64, averaged: int, clear: float
) -> tuple[F64, int]:
    """Each mode's `first_front`, and the index of a lone wild sample if that is all there is.

    No line makes a wave of one sample. The index is −1 otherwise.
    """
    found, stray = np.zeros((modes.shape[0], 4)), -1
    for mode in range(modes.shape[0]):
        floor = max(0.3 * steps[mode], ROUNDING * np.abs(modes[mode]).max(), 1e-30)
        rest = detrend(modes[mode], quiet, turn_rad)
        found[mode] = first_front(rest, quiet, rate_hz, floor / math.sqrt(averaged), clear)
        at = -1 if stray == -2 else stray_sample(rest, quiet, floor)
        if at != -1 and at != stray:
            stray = at if stray == -1 else -2
    return found, max(stray, -1)


@kernel
def detrend(values: F64, quiet: int, turn_rad: float) -> F64:
    """The values less the power-frequency wave that fits the first `quiet` of them."""
    t = (np.arange(values.size) - (quiet - 1) / 2) / quiet
    angle = turn_rad * quiet
    rest: F64 = values - values[:quiet].mean()
    bent = angle * values.size > 0.2 * quiet
    odd = np.sin(angle * t) if bent else t
    rest -= odd * ((rest * odd)[:quiet].sum() / (odd * odd)[:quiet].sum())
    # Over a short stretch the curvature is lost in the noise, and would only extrapolate it.
    if bent:
        even = np.cos(angle * t)
        even -= even[:quiet].mean()
        rest -= even * ((rest * even)[:quiet].sum() / (even * even)[:quiet].sum())
    return rest


@kernel
def stray_sample(rest: F64, quiet: int, floor: float) -> int:
    """The index of a lone wild sample, −1 if all is quiet, or −2 if there is more to it."""
    steps = rest[1:] - rest[:-1]
    limit = 6 * max(_rms(steps[: quiet - 1]), floor)
    wild = np.flatnonzero(np.abs(steps) > limit)
    if wild.size == 0:
        return -1
    there_and_back = wild.size == 2 and wild[1] == wild[0] + 1 and abs(steps[wild].sum()) < limit
    return wild[1] if there_and_back else -2


@kernel
def first_front(
    rest: F64, quiet: int, rate_hz: float, floor: float, clear: float
) -> tuple[float, float, float, float]:
    """Position, its standard deviation (both in samples), signed height, and ratio to the noise.

    The first `quiet` values hold no wave, and `floor` is the least noise. Smoothing stops at a
    ratio of `clear`. The ratio is 0 when no front stands out.
    """
    width, smooth, noise, ratio = _best_smoothing(rest, quiet, rate_hz, floor, clear)
    if ratio < SIGNIFICANT:
        return 0.0, 0.0, 0.0, 0.0
    shift = (rest.size - smooth.size) // 2
    quiet -= 2 * shift
    slope = smooth[1:] - smooth[:-1]
    peak = _first_lobe(slope, quiet, noise * max(SIGNIFICANT, LEAST_SHARE * ratio))
    sign = 1.0 if slope[peak] > 0 else -1.0
    slope *= sign
    smooth = smooth * sign
    lead, trail = _half_way(slope, peak, -1), _half_way(slope, peak, 1)

    if width == 0:
        position, height, ramp = _by_area(smooth, slope, peak)
    else:
        reach = max(1, round(max(REACH_S * rate_hz, 2.5 * width, 1.5 * min(lead, trail))))
        reach = min(reach, _rising_for(slope, peak) + 1, peak, smooth.size - peak - 2)
        position = _half_height(smooth, peak, reach) if reach > 0 else peak + 0.5
        height = smooth[min(peak + 1 + reach, smooth.size - 1)] - smooth[max(peak - reach, 0)]
        # Behind an inductor or a capacitor a wave starts a ramp, and the step is in the slope.
        ramp = min(1.0, max(0.0, (trail / lead - 2.5) / 2.5))
        position += ramp * (peak + 0.5 - lead - position)
    level_noise = max(_rms(smooth[:quiet]), noise / 2)
    scatter = min(1.22 * level_noise / slope[peak], 2 * lead * noise / slope[peak] + 0.1 * lead)
    rise = math.sqrt(max((2 * lead) ** 2 - (2.355 * width) ** 2, 1.0))
    # A slope that is still growing when the values end began at some time before it showed.
    unfinished = peak >= slope.size - 2
    shape = (SHAPE_SHARE + ramp / 3 + unfinished) * rise
    # A front that is over within one sample could have come at any time in it.
    around = rest[peak + shift - 1 : peak + shift + 3] * sign
    steps = around[1:] - around[:-1]
    abrupt = steps.size == 3 and max(abs(steps[0]), steps[2]) < 0.03 * steps[1]
    grid = 0.29 if abrupt else 0.0
    # The other end may lose a weak first lobe in its noise, or keep one that this end dropped.
    strong = _first_lobe(np.abs(slope), quiet, 0.4 * ratio * noise)
    faint = _first_lobe(np.abs(slope), quiet, noise * max(SIGNIFICANT, LEAST_SHARE * ratio / 3))
    doubt = 0.25 * (strong - faint)
    deviation = math.sqrt(scatter**2 + shape**2 + grid**2 + doubt**2)
    return position + shift, deviation, sign * abs(height), slope[peak] / noise


@kernel
def _rms(values: F64) -> float:
    return math.sqrt((values * values).mean())


@kernel
def _is_slow(rate_hz: float) -> bool:
    """Whether a sample outlasts a front. Reflections are then only samples apart."""
    return rate_hz * REACH_S < 0.5


@kernel
def _best_smoothing(
    rest: F64, quiet: int, rate_hz: float, floor: float, clear: float
) -> tuple[float, F64, float, float]:
    """The Gaussian's width, the smoothed values, the noise of their slope, and its peak ratio."""
    best = (0.0, rest, 1.0, 0.0)
    width = 0.0 if _is_slow(rate_hz) else max(0.8, FINEST_S * rate_hz)
    while width <= max(COARSEST_S * rate_hz, 1.6):
        half = math.ceil(3 * width)
        if quiet - 2 * half < max(4, 6 * width):
            break
        weights = np.exp(-0.5 * (np.arange(-half, half + 1) / max(width, 0.1)) ** 2)
        weights /= weights.sum()
        smooth = np.zeros(rest.size - 2 * half)
        for k in range(weights.size):
            source = rest[k:]
            for n in range(smooth.size):
                smooth[n] += weights[k] * source[n]
        slope = smooth[1:] - smooth[:-1]
        gain = math.sqrt(((weights[1:] - weights[:-1]) ** 2).sum() + 2 * weights[0] ** 2)
        calm = slope[: quiet - 2 * half - 1]
        # Corona comes in spikes, and a front must stand above those too.
        noise = max(_rms(calm), np.abs(calm).max() / 4, floor * gain)
        ratio = np.abs(slope[quiet - 2 * half :]).max() / noise
        if ratio > best[3]:
            best = (width, smooth, noise, ratio)
        if ratio >= clear:
            break
        width = max(0.8, 2 * width)
    return best


@kernel
def _first_lobe(slope: F64, start: int, least: float) -> int:
    peak = start
    while peak < slope.size - 1 and abs(slope[peak]) < least * (1 - 1e-9):
        peak += 1
    # Noise makes small dips on the way up, so the lobe goes on until it has clearly fallen.
    sign = 1.0 if slope[peak] > 0 else -1.0
    for n in range(peak + 1, slope.size):
        if sign * slope[n] > sign * slope[peak]:
            peak = n
        elif sign * slope[n] < 0.7 * sign * slope[peak]:
            break
    return peak


@kernel
def _half_way(slope: F64, peak: int, step: int) -> float:
    """How far from its peak the lobe has fallen to half."""
    n, half = peak, slope[peak] / 2
    while 0 <= n + step < slope.size:
        if slope[n + step] <= half:
            return float(abs(n - peak) + (slope[n] - half) / (slope[n] - slope[n + step]))
        n += step
    return max(abs(n - peak), 0.5)


@kernel
def _rising_for(slope: F64, peak: int) -> int:
    """Samples until the wave turns back or the next one starts."""
    n = peak + 1
    while n < slope.size and slope[n] > -0.1 * slope[peak]:
        if slope[n] > slope[n - 1] + 0.1 * slope[peak]:
            return max(0, n - peak - 2)
        n += 1
    return n - peak - 1


@kernel
def _half_height(smooth: F64, peak: int, reach: int) -> float:
    """The t near the peak at which y(t) = (y(t − reach) + y(t + reach)) / 2."""
    first, last = max(reach, peak - reach), min(smooth.size - 1 - reach, peak + 1 + reach)
    below = (
        smooth[first - reach : last + 1 - reach]
        + smooth[first + reach : last + 1 + reach]
        - 2 * smooth[first : last + 1]
    )
    best, nearest = peak + 0.5, math.inf
    for n in range(below.size - 1):
        if below[n] > 0 >= below[n + 1] and abs(first + n - peak) < nearest:
            best, nearest = first + n + below[n] / (below[n] - below[n + 1]), abs(first + n - peak)
    return best


@kernel
def _by_area(values: F64, slope: F64, peak: int) -> tuple[float, float, float]:
    """Position, height and how much of a ramp it is, for a front of a sample or two.

    The position is that of the ideal step with the same area, taken on the slope for a ramp.
    """
    start = peak
    while start > max(0, peak - 8) and slope[start - 1] > 0.02 * slope[peak]:
        start -= 1
    top = peak + 2 if peak + 1 < slope.size and slope[peak + 1] > 0 else peak + 1
    risen = values[start : top + 1] - values[start]
    as_step = top + 0.5 - risen.sum() / risen[-1]
    as_ramp = peak - (values[peak] - values[start]) / slope[peak]
    later = slope[peak + 2] / slope[peak] if peak + 2 < slope.size and top > peak + 1 else 0.0
    ramp = min(1.0, max(0.0, (later - 0.05) / 0.25))
    return as_step + ramp * (as_ramp - as_step), risen[-1], ramp
