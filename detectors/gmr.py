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
    """The peak and the mean in each frame of Σ over the modes of GMR², whose window ends at a sample.

    Level 1 is f(n+l−1) − f(n−l+1), and level 2 is the same on its output with length 2l. Both are
    linear, so together they are four taps. A step of height h peaks at h², and a ramp gives 0.
    """
    first = 2 * (element - 1)
    second = 2 * (2 * element - 1)
    begin, count = start - first - second, peaks.size * frame + first + second
    zero, scale = fill(np.float32(0)), fill(np.float32(1 / average))
    for mode in range(modes.shape[0] if peaks.size else 0):
        source, sums = modes[mode], scratch[mode]
        for n in range(0, count, LANES):
            summed = load(source, begin + n, count - n)
            for back in range(1, average):
                summed += load(source, begin + n - back, count - n)
            store(sums, n, count - n, summed)
    for k in range(peaks.size):
        highest, level, stop = zero, fill(0.0), (k + 1) * frame
        for n in range(k * frame, stop, LANES):
            energy, left = zero, stop - n
            for mode in range(modes.shape[0]):
                sums = scratch[mode]
                late = load(sums, n + first + second, left) - load(sums, n + second, left)
                gradient = (late - (load(sums, n + first, left) - load(sums, n, left))) * scale
                energy += gradient * gradient
            highest = larger(highest, energy)
            level += widen(energy)
        peaks[k], means[k] = largest(highest), total(level) / frame
