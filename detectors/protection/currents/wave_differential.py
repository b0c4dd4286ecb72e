"""The wave differential (87TW), from currents alone.

A fault on the line sends its first waves to every terminal with one polarity, and within a transit.
One from outside enters at one terminal and leaves at another, with the opposite sign. Lightning and
switching send waves too, so the charge that follows must be more than a sound line can hold.
"""

import math

from detectors._kernel import F64, lean_kernel
from detectors.protection.currents.current_differential import CT_ERROR
from detectors.protection.currents.wiring import WIRINGS, error_of
from detectors.protection.frames import FRAME_MS, MOST_ENDS
from detectors.protection.modal import KEEP_SQUARES, gather
from detectors.protection.overcurrent_supervision import (
    FLOWING_FRAMES,
    KEPT,
    LIGHTNING_MS,
    MEMORY_MS,
)
from detectors.protection.state import Record, fields

# A first wave is taken over this many frames. It opposes the largest if it has this share of it.
FIRST_FRAMES, OPPOSES = 3, 0.25
# The line's voltage swings by up to the first figure, in per unit, and by the second as it is
# closed onto a trapped charge.
SWING, CLOSING_SWING = 2.5, 5.0
SLOPE = 0.25

WAVE_DIFFERENTIAL = fields(
    "pickup capacitance sine_ms frames peak flowing",
    first=(MOST_ENDS, 2),
    charge=(3,),
    change=(3,),
    squares=(3, 3),
)


@lean_kernel
def follow_waves(
    s: Record, charges: F64, changes: F64, currents: F64, ages: F64, smear: int
) -> bool:
    """Whether a current flows on after waves that a fault on the line could have sent.

    All are by terminal. `ages` counts the frames since each one started.
    """
    left, largest, size = 0.0, 0, 0.0
    s.peak *= KEEP_SQUARES
    for mode in range(3):
        s.charge[mode] = s.change[mode] = 0.0
    for end in range(len(charges)):
        for mode in range(3):
            s.charge[mode] += charges[end, mode]
            s.change[mode] += changes[end, mode]
        if ages[end] <= FIRST_FRAMES + smear:
            s.first[end, 0], s.first[end, 1] = charges[end, 0], charges[end, 1]
        own = _product(s.first[end], s.first[end])
        if own > size:
            largest, size = end, own
        s.peak = max(s.peak, math.sqrt(_product(changes[end], changes[end])))
    opposed = False
    for end in range(len(charges)):
        left += _product(currents[end], s.charge)
        opposed |= _product(s.first[end], s.first[largest]) < -OPPOSES * size
    # When a fault is cleared the change is as large as when it began, but no current is left.
    flowing = _product(s.change, s.charge)
    flows = flowing > KEPT * _product(s.charge, s.charge) / MEMORY_MS and left > flowing / 2
    s.flowing = s.flowing + 1 if flows else 0
    gather(s.squares, KEEP_SQUARES if s.flowing > 1 else 0.0, s.change)
    return bool(s.flowing >= FLOWING_FRAMES + smear and not opposed)


@lean_kernel
def charge_operates(
    s: Record, wiring: Record, charges: F64, shunt: float, apart: float, closing: bool
) -> bool:
    """The line and its taps may draw `shunt`, and the starts lie `apart` by these frames."""
    held, sizes = s.capacitance * (CLOSING_SWING if closing else SWING) + s.sine_ms * shunt, 0.0
    for own in charges:
        sizes += math.sqrt(_product(own, own))
    # A clock may be out by as much as the starts lie apart.
    least = held + LIGHTNING_MS + s.sine_ms * s.pickup + SLOPE * sizes + apart * FRAME_MS * s.peak
    operates = _product(s.charge, s.charge) > least**2
    for end in range(len(charges) * operates):
        for way in range(WIRINGS):
            if not wiring.ruled_out[end, way]:
                alpha = s.charge[0] + error_of(wiring, way, 0, charges[end]).real
                beta = s.charge[1] + error_of(wiring, way, 1, charges[end]).real
                operates &= alpha**2 + beta**2 > (held + CT_ERROR * sizes) ** 2
    return bool(operates)


@lean_kernel
def _product(one: F64, other: F64) -> float:
    return float(one[0] * other[0] + one[1] * other[1])
