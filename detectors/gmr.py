"""GMR, the fast morphological gradient, at level 2 behind a moving average."""

import numpy as np

from detectors._kernel import F32, kernel


def gmr_span(average: int, element: int) -> int:
    """How many earlier samples one output depends on."""
    return average - 1 + 2 * (element - 1) + 2 * (2 * element - 1)


@kernel
def gmr_energy(
    modes: F32, start: int, stop: int, average: int, element: int, scratch: F32, out: F32
) -> None:
    """out[n − start] = Σ over the modes of GMR², for the window that ends at sample n.

    Level 1 is f(n+l−1) − f(n−l+1), and level 2 is the same on its output with length 2l. Both are
    linear, so together they are four taps. A step of height h peaks at h², and a ramp gives 0.
    """
    first = 2 * (element - 1)
    second = 2 * (2 * element - 1)
    count = stop - start
    begin = start - first - second
    scale = np.float32(1 / average)
    sums = scratch[: count + first + second]
    energy = out[:count]
    energy[:] = 0
    for mode in range(modes.shape[0]):
        sums[:] = 0
        for back in range(average):
            source = modes[mode, begin - back : stop - back]
            for n in range(sums.size):
                sums[n] += source[n]
        late, mid_late, mid_early = sums[first + second :], sums[second:], sums[first:]
        for n in range(count):
            gradient = ((late[n] - mid_late[n]) - (mid_early[n] - sums[n])) * scale
            energy[n] += gradient * gradient
