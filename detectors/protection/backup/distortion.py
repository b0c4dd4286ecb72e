"""How far the currents are from a sine and an offset, as a saturated CT's are."""

import cmath
import math

from detectors._kernel import C128, F64, lean_kernel
from detectors.protection.modal import in_phase
from detectors.protection.phasors import of_phase

# The misfit is taken as its change over this share of a cycle, which leaves no offset in it.
STEP = 1 / 8


@lean_kernel
def distortion(ring: F64, at: int, cycle_frames: float, currents: C128) -> float:
    """The worst phase's misfit over the last cycle, as the peak of a sine, in per unit."""
    lag, count, worst = round(STEP * cycle_frames), int(cycle_frames), 0.0
    back = cmath.exp(-2j * math.pi / cycle_frames)
    gain = 1 - cmath.exp(-2j * math.pi * lag / cycle_frames)
    for phase in range(3):
        fitted, square = gain * of_phase(phase, currents), 0.0
        for n in range(count - 1):
            new, old = ring[(at - n) % len(ring)], ring[(at - n - lag) % len(ring)]
            change = in_phase(phase, new[3] - old[3], new[4] - old[4], new[5] - old[5])
            square, fitted = square + (change - fitted.real) ** 2, fitted * back
        worst = max(worst, square)
    return math.sqrt(2 * worst / count) / abs(gain)
