"""GMR, the fast morphological gradient, at level 2 behind a moving average."""

import numpy as np

from detectors._kernel import F32, F64, lean_kernel
from detectors.lanes import LANES, fill, larger, largest, load, store, total, widen


def gmr_span(average: int, element: int) -> int:
    """How many earlier samples one output depends on."""
    return average - 1 + 2 * (element - 1) + 2 * (2 * element - 1)


@lean_kernel
def gmr_frames(
    modes: F32,
    start: int,
    frame: int,
    average: int,
    element: int,
    scratch: F32,
    peaks: F64,
    means: F64,
) -> None:
    """Each frame's peak and mean of Σ over one or two modes of GMR², up to each sample.

    Level 1 is f(n+l−1) − f(n−l+1), and level 2 is the same on its output with length 2l. Both are
    linear, so together they are four taps. A step of height h peaks at h², and a ramp gives 0.
    """
    first = 2 * (element - 1)
    second = 2 * (2 * element - 1)
    begin, count = start - first - second, peaks.size * frame + first + second
    zero, scale = fill(np.float32(0)), fill(np.float32(1 / average))
    for mode in range(len(modes) if peaks.size else 0):
        _moving_sums(modes[mode], begin, average, scratch[mode, :count])
    a, b = scratch[0], scratch[len(modes) - 1]
    for k in range(peaks.size):
        highest, level, stop = zero, fill(0.0), (k + 1) * frame
        for n in range(k * frame, stop, LANES):
            left, late, later, last = stop - n, n + first, n + second, n + first + second
            gradient = load(a, last, left) - load(a, later, left)
            gradient = (gradient - (load(a, late, left) - load(a, n, left))) * scale
            energy = gradient * gradient
            if len(modes) == 2:
                gradient = load(b, last, left) - load(b, later, left)
                gradient = (gradient - (load(b, late, left) - load(b, n, left))) * scale
                energy += gradient * gradient
            highest = larger(highest, energy)
            level += widen(energy)
        peaks[k], means[k] = largest(highest), total(level) / frame


@lean_kernel
def _moving_sums(values: F32, start: int, length: int, out: F32) -> None:
    """Summed afresh for each sample, so that it does not matter where a stream is cut."""
    # Four vectors at a time, since each addition waits for the one before it.
    bulk = out.size - out.size % (4 * LANES)
    for n in range(0, bulk, 4 * LANES):
        a = b = c = d = fill(np.float32(0))
        for at in range(start + n, start + n - length, -1):
            a += load(values, at, LANES)
            b += load(values, at + LANES, LANES)
            c += load(values, at + 2 * LANES, LANES)
            d += load(values, at + 3 * LANES, LANES)
        store(out, n, LANES, a)
        store(out, n + LANES, LANES, b)
        store(out, n + 2 * LANES, LANES, c)
        store(out, n + 3 * LANES, LANES, d)
    for n in range(bulk, out.size, LANES):
        a = fill(np.float32(0))
        for at in range(start + n, start + n - length, -1):
            a += load(values, at, out.size - n)
        store(out, n, out.size - n, a)
