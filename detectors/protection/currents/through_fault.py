"""Whether a fault's current has passed through the line, so that a CT may be saturated.

A CT is right for the first milliseconds, and for a part of each cycle. A current that passes
through with next to no operating current at such a time is an outside fault's.
"""

import math

from detectors._kernel import F64, lean_kernel
from detectors.protection.modal import in_phase
from detectors.protection.start import LEARNING
from detectors.protection.state import Record, fields

# It passes through if the operating current is under this share of the terminals' sum.
PASSES = 0.2
# The least charge that counts, in ms of the base current, and the margin over a swing's.
LEAST_MS, OVER_USUAL = 0.2, 3.0
# In frames: it must be seen for the first, and then stands for the second. The usual charge
# remembers the third.
SEEN, STANDS, USUAL = 3, 2500, 500
# From one frame to the next, each phase's peak and the operating charge keep these (200, 10 ms).
KEEP, KEEP_LEFT = 0.9995, 0.99
# The line itself takes the charge of this much voltage, in per unit.
CHARGED = 0.3
# The aerial current of a load or a swing stays above this share of its largest.
STEADY = 0.7

THROUGH_FAULT = fields("load capacitance learnt usual left seen stands most least", peaks=(3,))


@lean_kernel
def watch_through(s: Record, charges: F64, currents: F64, has_changes: bool, erring: bool) -> None:
    """Both are by terminal and mode. The CTs are `erring` while the differential operates."""
    charge, left = _through(charges)
    current, current_left = _through(currents)
    # In a fault on the line the operating charge passes through zero too, but does not stay there.
    s.left = max(left - CHARGED * s.capacitance, KEEP_LEFT * s.left)
    s.learnt = min(s.learnt + has_changes, USUAL)
    if s.learnt < LEARNING:
        # With no changes yet, a fault shows in a heavy current that is offset or unbalanced.
        s.most = max(s.most, current * (current_left < 2 * PASSES * current))
        s.least = min(s.least, current)
        seen = s.most > s.load and s.least < STEADY * s.most
    else:
        seen = charge > LEAST_MS + OVER_USUAL * s.usual and s.left < 2 * PASSES * charge
        seen |= s.stands > 0 and erring and current > s.load
    s.usual += (charge - s.usual) / max(s.learnt, 1)
    s.seen = s.seen + 1 if seen else 0
    s.stands = STANDS if s.seen >= SEEN else max(s.stands - 1, 0)
    for phase in range(3):
        total = sizes = 0.0
        for own in currents:
            value = in_phase(phase, own[0], own[1], own[2])
            total, sizes = total + value, sizes + abs(value)
        s.peaks[phase] = max((sizes - abs(total)) / 2, KEEP * s.peaks[phase])


@lean_kernel
def _through(modes: F64) -> tuple[float, float]:
    """What passes through in the aerial modes, and what is left in the line."""
    alpha = beta = sizes = 0.0
    for own in modes:
        alpha, beta = alpha + own[0], beta + own[1]
        sizes += math.sqrt(own[0] ** 2 + own[1] ** 2)
    left = math.sqrt(alpha**2 + beta**2)
    return (sizes - left) / 2, left
