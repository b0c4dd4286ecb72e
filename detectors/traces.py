"""Finds the echoes of a first front: later waves that look like it, upright or inverted.

The slope of the signal is correlated with the slope of the first front. That takes out the shape
that the station and its transformers give to every wave, be it a step, a pulse or a ramp.
"""

import math

import numpy as np
from numpy.typing import NDArray

from detectors._kernel import F64, lean_kernel
from detectors.arrival import Echo, Quantity, Trace
from detectors.echoes import MOST_ECHOES, TEMPLATE_SCALES, scales_at
from detectors.fronts import SWING_S, correlate

# An echo is judged against the clutter within this many templates.
CLUTTER_TEMPLATES = 12
# An echo must be this many times that clutter.
LEAST_RATIO = 2.5


def traces_of(
    quantity: Quantity, modes: list[tuple[str, F64, float]], rate_hz: float
) -> list[Trace]:
    """Trace the mode that moves most. A mode is a name, its values and its front's place."""
    span = max(2, round(SWING_S * rate_hz))
    if not modes:
        return []
    swings = [np.ptp(v[max(0, int(at) - span // 2) : int(at) + span + 1]) for _, v, at in modes]
    mode, values, first = modes[int(np.argmax(swings))]
    before, after = values[: max(1, int(first) - span // 2)], values[int(first) :][1 : span + 1]
    height = abs(float(after.mean() - before[-span:].mean())) if after.size else 0.0
    traces = []
    for scale in scales_at(rate_hz):
        # Far above the scale, means of a few samples hold all there is to see.
        stride = max(1, int(scale / 3))
        means = values[: values.size // stride * stride].reshape(-1, stride).mean(axis=1)
        found, noise = _echoes(means, round((first + 0.5) / stride - 1), scale / stride)
        step_ns = stride * 1e9 / rate_hz
        echoes = tuple(Echo(round(n * step_ns, 1), *rest) for n, *rest in found.tolist())
        scale_ns = scale * 1e9 / rate_hz
        traces.append(Trace(quantity, mode, scale_ns, height, noise, echoes))
    return traces


def peaks_of(values: F64, radius: int) -> NDArray[np.intp]:
    """The places where |values| is the largest within `radius`, largest first."""
    sizes, tops = np.abs(values), np.zeros(values.size, np.bool_)
    _mark_tops(sizes, radius, tops)
    places = np.flatnonzero(tops)
    return places[np.argsort(-sizes[places], kind="stable")]


@lean_kernel
def _mark_tops(sizes: F64, radius: int, tops: NDArray[np.bool_]) -> None:
    for n in range(1, sizes.size - 1):
        if sizes[n - 1] < sizes[n] >= sizes[n + 1]:
            k, stop = max(0, n - radius), min(sizes.size, n + radius + 1)
            while k < stop and sizes[k] <= sizes[n]:
                k += 1
            tops[n] = k == stop


def _correlate(values: F64, weights: F64) -> F64:
    correlate(values, weights, out := np.empty(max(0, values.size - weights.size + 1)))
    return out


def _echoes(values: F64, first: int, scale: float) -> tuple[F64, float]:
    """A row for each echo (its delay in samples, size and noise), and the usual noise."""
    half, reach = math.ceil(3 * scale), math.ceil(TEMPLATE_SCALES * scale)
    found = np.zeros((MOST_ECHOES, 3))
    start = first - half - reach
    if start < 0 or values.size < first + half + 4 * reach:
        return found[:0], 1.0
    smooth = _correlate(values[start:], np.exp(-0.5 * (np.arange(-half, half + 1) / scale) ** 2))
    slope = smooth[1:] - smooth[:-1]
    # With no mean, the template is blind to the slow swing of the fault current.
    template = slope[: 2 * reach + 1] - slope[: 2 * reach + 1].mean()
    match = _correlate(slope, template)
    if not match[0] > 0:
        return found[:0], 1.0
    match /= match[0]
    count, around, usual = 0, CLUTTER_TEMPLATES * reach, _clutter(match)
    for n in peaks_of(match, reach + half // 2).tolist():
        if abs(match[n]) < usual:
            break
        noise = max(_clutter(match[max(0, n - around) : n + around]), 0.8 * usual)
        if n > reach and abs(match[n]) >= LEAST_RATIO * noise:
            before, top, after = match[n - 1], match[n], match[n + 1]
            found[count] = n + 0.5 * (before - after) / (before - 2 * top + after), top, noise
            count += 1
            if count == MOST_ECHOES:
                break
    return found[:count], usual


def _clutter(match: F64) -> float:
    """A standard deviation from the lower third, which lies between even a train of echoes."""
    third = match.size // 3
    return float(max(np.partition(np.abs(match), third)[third] / 0.43, 1e-6))
