"""Times the first front in a stretch of one mode, between samples.

The stretch is smoothed as little as its noise allows. The front is the first clear lobe of the
slope, not the largest, since real waves ring and clip. Its time is where it passes half its height.

This runs once a fault, on cold caches, so it has plain loops: array expressions would each bring
their own code and a new array.
"""

import math

import numpy as np

from detectors._kernel import F64, kernel, lean_kernel
from detectors.lanes import LANES, fill, higher, highest, load, store, total

# A slope this many times its noise is a front, and at CLEAR it needs no more smoothing.
SIGNIFICANT = 5.5
CLEAR = 10.0
# An earlier lobe below this share of the steepest is a filter's pre-ringing or a precursor.
LEAST_SHARE = 0.08
# One above this share is the wave itself, at any scale.
STRONG_SHARE = 0.4
# Detail finer than this is the recorder's own ringing; smoothing beyond the other blurs the front.
FINEST_S = 0.2e-6
COARSEST_S = 7e-6
# A front's height is taken this far to either side, short of its slow tail.
REACH_S = 2.5e-6
# A wave has shown its size by this time.
SWING_S = 25e-6
# Keeps rounding from counting as a wave in samples with no noise.
ROUNDING = 1e-6


@kernel
def examine(
    modes: F64,
    quiet: int,
    rate_hz: float,
    turn_rad: float,
    steps: F64,
    averaged: int,
    share: float,
    found: F64,
) -> int:
    """Put each mode's `first_front` in a row of `found`.

    Returns the index of a lone wild sample if that is all there is, since no line makes a wave of
    one sample. Otherwise it returns −1.
    """
    stray = -1
    for mode in range(modes.shape[0]):
        floor = max(0.3 * steps[mode], ROUNDING * _largest(modes[mode]), 1e-30)
        rest = detrend(modes[mode], quiet, turn_rad)
        front = first_front(rest, quiet, rate_hz, floor / math.sqrt(averaged), share)
        for n in range(len(front)):
            found[mode, n] = front[n]
        at = -1 if stray == -2 else stray_sample(rest, quiet, floor)
        if at != -1 and at != stray:
            stray = at if stray == -1 else -2
    return max(stray, -1)


@kernel
def detrend(values: F64, quiet: int, turn_rad: float) -> F64:
    """The values less the power-frequency wave that fits the first `quiet` of them."""
    rest, shape, angle = np.empty(values.size), np.empty(values.size), turn_rad * quiet
    bent, mean = angle * values.size > 0.2 * quiet, _sum(values[:quiet]) / quiet
    for n in range(values.size):
        t = (n - (quiet - 1) / 2) / quiet
        rest[n], shape[n] = values[n] - mean, math.sin(angle * t) if bent else t
    _take_out(rest, shape, quiet)
    # Over a short stretch the curvature is lost in the noise, and would only extrapolate it.
    if bent:
        for n in range(values.size):
            shape[n] = math.cos(angle * ((n - (quiet - 1) / 2) / quiet))
        mean = _sum(shape[:quiet]) / quiet
        for n in range(values.size):
            shape[n] -= mean
        _take_out(rest, shape, quiet)
    return rest


@lean_kernel
def _take_out(rest: F64, shape: F64, quiet: int) -> None:
    size = _dot(rest[:quiet], shape) / _dot(shape[:quiet], shape)
    for n in range(rest.size):
        rest[n] -= shape[n] * size


@kernel
def stray_sample(rest: F64, quiet: int, floor: float) -> int:
    """The index of a lone wild sample, −1 if all is quiet, or −2 if there is more to it."""
    steps = _slope(rest)
    limit = 6 * max(_rms(steps[: quiet - 1]), floor)
    wild = first = last = 0
    for n in range(steps.size):
        if abs(steps[n]) > limit:
            wild, first, last = wild + 1, first if wild else n, n
    if not wild:
        return -1
    there_and_back = wild == 2 and last == first + 1 and abs(steps[first] + steps[last]) < limit
    return last if there_and_back else -2


@kernel
def first_front(
    rest: F64, quiet: int, rate_hz: float, floor: float, share: float
) -> tuple[float, float, float, float, float, float]:
    """Position, its standard deviation and rise time in samples; signed height of the front and of
    the first strong one; and ratio to the noise, which is 0 when no front stands out.

    The first `quiet` values hold no wave, and `floor` is the least noise. An earlier lobe that
    only more smoothing shows counts if it has this `share` of the steepest.
    """
    width = _best_width(rest, quiet, rate_hz, floor, share)
    if width < 0:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    smooth, slope, noise, peak = _smoothed(rest, quiet, width, floor)
    shift = (rest.size - smooth.size) // 2
    quiet -= 2 * shift
    steepest = _largest(slope[quiet:])
    strong = _first_lobe(slope, quiet, STRONG_SHARE * steepest)
    faint = _first_lobe(slope, quiet, max(SIGNIFICANT * noise, LEAST_SHARE * steepest / 3))
    span = max(1, round(SWING_S * rate_hz))
    main = _main_swing(smooth[max(0, peak - span // 2) : max(peak, strong) + span + 1])
    sign = math.copysign(1.0, slope[peak])
    _scale(slope, sign)
    _scale(smooth, sign)
    peak = _first_plateau(slope, peak, width, noise)
    lead, trail = _fallen(slope, peak, -1, 0.5), _fallen(slope, peak, 1, 0.5)
    # For a bell this equals `lead`. For a ramp it is only the time that the slope takes to form.
    edge = min(lead, 1.3 * (_fallen(slope, peak, -1, 0.25) - _fallen(slope, peak, -1, 0.75)))
    edge = max(edge, width, 0.5)
    rise = math.sqrt(max((2 * edge) ** 2 - (2.355 * width) ** 2, 1.0))

    # Behind an inductor or a capacitor, or at a voltage zero, a wave starts a ramp.
    if width == 0:
        position, height, ramp = _by_area(smooth, slope, peak)
        method = 0.025 + ramp * (1.005 - ramp) + 0.3 * max(0.0, rise - 3)
        method += 3 * noise / slope[peak]  # a faint ramp can pass for a step
    else:
        reach = max(REACH_S * rate_hz, 1.8 * width)
        position, height = _half_height(smooth, peak, reach, _rising_for(slope, peak, noise))
        lasting = (lead + trail) / edge * (1 if peak + trail < slope.size - 1 else 2)
        ramp = min(1.0, max(0.0, (lasting - 5) / 3))
        if ramp and peak - lead >= 1:
            room = int(lead + trail / 2)
            formed = _half_height(slope, int(peak - lead), max(reach, edge), room)[0] + 0.5
            position += ramp * (formed - position)
        method = 0.01 * width + ramp * (1.02 - ramp) * rise
    # White noise moves the level by about this, in units of the noise of the slope.
    scatter = 1.1 * math.sqrt(2 * width**2 + 0.5) * (1 + ramp * edge / 2) * noise / slope[peak]
    # A slope that is still growing when the values end began at some time before it showed.
    method += rise if peak >= slope.size - 2 and lead < 2 * edge else 0.0
    # A front that is over within one sample could have come at any time in it.
    around = rest[max(0, peak + shift - 1) : peak + shift + 3]
    if around.size == 4:
        step = sign * (around[2] - around[1])
        if abs(around[1] - around[0]) < 0.02 * step and sign * (around[3] - around[2]) < 0.1 * step:
            position, method = peak + 0.5, 0.29
    # The other end may lose a weak first lobe in its noise, or keep one that this end dropped.
    doubt = (
        0.25 * abs(strong - faint)
        if not ramp or faint < peak - 2 * lead or strong > peak + trail
        else 0.0
    )
    deviation = math.sqrt(scatter**2 + method**2 + doubt**2)
    return position + shift, deviation, rise, sign * abs(height), main, slope[peak] / noise


@lean_kernel
def _sum(values: F64) -> float:
    sums = fill(0.0)
    for n in range(0, values.size, LANES):
        sums += load(values, n, values.size - n)
    return float(total(sums))


@lean_kernel
def _dot(values: F64, others: F64) -> float:
    sums = fill(0.0)
    for n in range(0, values.size, LANES):
        sums += load(values, n, values.size - n) * load(others, n, values.size - n)
    return float(total(sums))


@lean_kernel
def _rms(values: F64) -> float:
    return math.sqrt(_dot(values, values) / values.size)


@lean_kernel
def _largest(values: F64) -> float:
    """Return the largest of the values' sizes."""
    sizes = fill(0.0)
    for n in range(0, values.size, LANES):
        some = load(values, n, values.size - n)
        sizes = higher(sizes, higher(some, fill(0.0) - some))
    return float(highest(sizes))


@lean_kernel
def _scale(values: F64, factor: float) -> None:
    for n in range(values.size):
        values[n] *= factor


@kernel
def _slope(values: F64) -> F64:
    slope = np.empty(values.size - 1)
    for n in range(slope.size):
        slope[n] = values[n + 1] - values[n]
    return slope


@lean_kernel
def _is_slow(rate_hz: float) -> bool:
    """Whether a sample outlasts a front. Reflections are then only samples apart."""
    return rate_hz * REACH_S < 0.5


@kernel
def _best_width(rest: F64, quiet: int, rate_hz: float, floor: float, share: float) -> float:
    """The least smoothing that shows the earliest front clearly, or −1 if none shows a front.

    A slow front hides in the noise of a fine scale, which may then take later ringing for it.
    """
    widths, places, ratios = np.empty(16), np.empty(16), np.empty(16)
    width = 0.0 if _is_slow(rate_hz) else max(0.8, FINEST_S * rate_hz)
    count, latest = 0, math.inf
    while width <= max(COARSEST_S * rate_hz, 1.6):
        half = math.ceil(3 * width)
        if quiet - 2 * half < max(4, 6 * width):
            break
        _, slope, noise, peak = _smoothed(rest, quiet, width, floor)
        if abs(slope[peak]) >= SIGNIFICANT * noise:
            widths[count], places[count], ratios[count] = (
                width,
                peak + half,
                abs(slope[peak]) / noise,
            )
            # Smoothing trims the end, and a lobe that is cut off there only seems early.
            strong = abs(slope[peak]) >= share * _largest(slope[quiet - 2 * half :])
            if strong and peak < slope.size - 1:
                _scale(slope, math.copysign(1.0, slope[peak]))
                lead = _fallen(slope, peak, -1, 0.5)
                latest = min(latest, peak + half + 2 * lead)
            count += 1
        width = max(0.8, 2 * width)
    best = -1
    for k in range(count):
        if places[k] <= latest and (best < 0 or ratios[best] < min(CLEAR, ratios[k])):
            best = k
    return widths[best] if best >= 0 else -1.0


@kernel
def _smoothed(rest: F64, quiet: int, width: float, floor: float) -> tuple[F64, F64, float, int]:
    """The values behind a Gaussian, their slope, its noise, and the peak of its first lobe."""
    half = math.ceil(3 * width)
    weights, smooth = np.empty(2 * half + 1), np.empty(rest.size - 2 * half)
    for k in range(weights.size):
        weights[k] = math.exp(-0.5 * ((k - half) / max(width, 0.1)) ** 2)
    _scale(weights, 1 / _sum(weights))
    correlate(rest, weights, smooth)
    slope, changes = _slope(smooth), _slope(weights)
    gain = math.sqrt(_dot(changes, changes) + 2 * weights[0] ** 2)
    quiet -= 2 * half
    calm = slope[: quiet - 1]
    # Corona comes in spikes, and a front must stand above those too.
    noise = max(_rms(calm), _largest(calm) / 4, floor * gain)
    least = max(SIGNIFICANT * noise, LEAST_SHARE * _largest(slope[quiet:]))
    return smooth, slope, noise, _first_lobe(slope, quiet, least)


@lean_kernel
def correlate(values: F64, weights: F64, out: F64) -> None:
    """out[n] = Σ weights[k] · values[n + k]"""
    for n in range(0, out.size, LANES):
        sums = fill(0.0)
        for k in range(weights.size):
            sums += fill(weights[k]) * load(values, n + k, out.size - n)
        store(out, n, out.size - n, sums)


@lean_kernel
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
def _main_swing(smooth: F64) -> float:
    """The top of the first swing that reaches STRONG_SHARE of the largest."""
    levels = np.empty(smooth.size)
    for n in range(smooth.size):
        levels[n] = smooth[n] - smooth[0]
    return float(levels[_first_lobe(levels, 0, STRONG_SHARE * _largest(levels))])


@lean_kernel
def _first_plateau(slope: F64, peak: int, width: float, noise: float) -> int:
    """The peak, or an earlier top where a ramp's slope held steady before something added to it."""
    start = peak
    while start > 0 and slope[start - 1] > max(SIGNIFICANT * noise, 0.25 * slope[peak]):
        start -= 1
    for n in range(start, peak):
        hold = math.ceil(max(2 * width + 1, 1.5 * _fallen(slope, n, -1, 0.25) - 1))
        if n + hold < peak:
            top = n
            for k in range(n, n + hold + 1):
                top = k if slope[k] > slope[top] else top
            if slope[top] < 1.12 * slope[n]:
                return top
    return peak


@lean_kernel
def _fallen(slope: F64, peak: int, step: int, share: float) -> float:
    """How far from its peak the lobe has fallen to this share of it."""
    n, half = peak, share * slope[peak]
    while 0 <= n + step < slope.size:
        if slope[n + step] <= half:
            return float(abs(n - peak) + (slope[n] - half) / (slope[n] - slope[n + step]))
        n += step
    return max(abs(n - peak), 0.5)


@lean_kernel
def _rising_for(slope: F64, peak: int, noise: float) -> int:
    """Samples from the peak until the wave turns back or the next one starts."""
    least, lowest = max(0.1 * slope[peak], 4 * noise), peak
    for n in range(peak + 1, slope.size):
        if slope[n] < -least:
            while n > peak + 1 and slope[n - 1] < 0:
                n -= 1
            return n - peak - 1
        if slope[n] > max(slope[lowest], 0.0) + least:
            return max(0, (lowest if slope[lowest] > 0 else n - 2) - peak - 1)
        lowest = n if slope[n] < slope[lowest] else lowest
    return slope.size - peak - 1


@lean_kernel
def _half_height(smooth: F64, peak: int, reach: float, room: int) -> tuple[float, float]:
    """Where the values pass midway between their levels to either side, and the step between them.

    Each level is the mean from one to four reaches away, or what there is `room` for.
    """
    position, height = peak + 0.5, smooth[peak + 1] - smooth[peak]
    far = min(4 * reach, room + 0.5, peak + 0.5)
    near = min(reach, far)
    top = min(peak + 1 + room, smooth.size - 2)
    pulse = room < reach and top > 0 and smooth[top - 1] < smooth[top] > smooth[top + 1]
    for _ in range(2):
        low = _level(smooth, position - far, position - near)
        high = _level(smooth, position + near, position + far)
        if pulse:  # its top lies between samples, on a parabola
            before, at, after = smooth[top - 1], smooth[top], smooth[top + 1]
            high = at - (before - after) ** 2 / (8 * (before - 2 * at + after))
            low = _level(smooth, position - 2 * far - 2, position - 2 * far - 1)
        middle, n = (low + high) / 2, peak
        while n > 0 and smooth[n] > middle:
            n -= 1
        while n < smooth.size - 2 and smooth[n + 1] < middle:
            n += 1
        if high <= low or abs(n - peak) > far + 1 or not smooth[n] <= middle < smooth[n + 1]:
            break
        position, height = n + (middle - smooth[n]) / (smooth[n + 1] - smooth[n]), high - low
    return position, height


@lean_kernel
def _level(values: F64, start: float, stop: float) -> float:
    total = 0.0
    for k in range(8):
        at = min(max(start + (stop - start) * k / 7, 0.0), values.size - 1.000001)
        total += values[int(at)] + (at - int(at)) * (values[int(at) + 1] - values[int(at)])
    return total / 8


@lean_kernel
def _by_area(values: F64, slope: F64, peak: int) -> tuple[float, float, float]:
    """Position, height and how much of a ramp it is, for a front of a sample or two.

    The position is that of the ideal step with the same area, taken on the slope for a ramp.
    """
    start = peak
    while start > max(0, peak - 8) and slope[start - 1] > 0.02 * slope[peak]:
        start -= 1
    top = peak + 2 if peak + 1 < slope.size and slope[peak + 1] > 0 else peak + 1
    area, height = 0.0, values[top] - values[start]
    for n in range(start, top + 1):
        area += values[n] - values[start]
    as_step = top + 0.5 - area / height
    as_ramp = peak - (values[peak] - values[start]) / slope[peak]
    # A filtered step rises for two samples, so the third steepest tells a ramp from it.
    stop = peak + 1
    while stop < min(slope.size, peak + 3) and slope[stop] > 0:
        stop += 1
    first = second = third = 0.0
    for n in range(start, stop):
        third = max(third, min(second, slope[n]))
        first, second = max(first, slope[n]), max(second, min(first, slope[n]))
    ramp = min(1.0, max(0.0, (third / slope[peak] - 0.22) / 0.2))
    return as_step + ramp * (as_ramp - as_step), height, ramp
