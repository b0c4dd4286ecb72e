"""What a terminal's phasors show, which every slower element reads."""

import cmath
import math

from detectors._kernel import C128, lean_kernel
from detectors.protection.frames import ALL_PHASES
from detectors.protection.phasors import dot, of_phase, sequences, unbalanced_phases
from detectors.protection.state import Record, fields, phasor_fields

# In per unit: a current that flows, a voltage that is live, and what the errors of a sound set of
# transformers and the grid's own unbalance leave in the other sequences.
FLOWING, LIVE, STRAY_CURRENT, STRAY_VOLTAGE = 0.04, 0.7, 0.02, 0.02
# An untransposed line gives its currents up to the first share of those sequences. A fault of three
# phases stays under the second.
SKEW, BALANCED = 0.08, 0.25
# A fault's current leads the voltage's fall by 0° with no resistance, and by up to 85° with some.
RESISTIVE = cmath.exp(1j * math.radians(35))
# A fault behind shows the line's impedance, less any series capacitor's. One ahead shows the
# source's, with the other sign.
BEHIND = 0.1
# Through a reversed CT, a fault behind looks like one ahead, with a source of the line's impedance
# or more. A source under this share of that is strong. Z0 is known less well.
STRONG, STRONG_EARTH = 0.7, 0.45

MEASURED = fields(
    "cycle passes load rotation smallest largest balanced chosen chosen_for phases sense strong",
    **phasor_fields("z1 z0 v1 v2 v0 i1 i2 i0", v=3, i=3),
)


@lean_kernel
def measure(s: Record, modes: C128) -> None:
    """`cycle` is in passes. `phases` are the faulted ones, once they have stood for a while."""
    s.passes += 1
    s.rotation += (modes[0] * modes[1].conjugate()).imag - s.rotation / (50 * s.cycle)
    s.v1, s.v2 = sequences(modes[0], modes[1], s.rotation)
    s.i1, s.i2 = sequences(modes[3], modes[4], s.rotation)
    s.v0, s.i0, s.smallest, s.largest = modes[2], modes[5], math.inf, 0.0
    for phase in range(3):
        s.v[phase], s.i[phase] = of_phase(phase, modes[:3]), of_phase(phase, modes[3:])
        size = abs(s.i[phase])
        s.smallest, s.largest = min(s.smallest, size), max(s.largest, size)
    # Beside a strong source, a swing shows in the line's drop and hardly in the voltage.
    stray = STRAY_VOLTAGE + BALANCED * abs(1 - abs(s.v1)) + SKEW * abs(s.z1 * s.i1)
    s.balanced = abs(s.v2) < stray and (
        max(abs(s.i2), abs(s.i0)) < STRAY_CURRENT + BALANCED * abs(s.i1)
    )
    s.sense, s.strong = _sense(s), _is_strong(s)
    chosen = ALL_PHASES if s.balanced else faulted_phases(s)
    s.chosen_for = s.chosen_for + 1 if chosen == s.chosen else 0
    s.chosen, s.phases = chosen, chosen * (s.chosen_for >= s.cycle / 3)


@lean_kernel
def faulted_phases(s: Record) -> int:
    """The voltages choose, as they stand at the line's middle.

    An inverter's currents do not show the phase, and nor do the voltages of a strong bus.
    """
    negative, zero = s.z1 * s.i2 / 2 - s.v2, s.z0 * s.i0 / 2 - s.v0
    return unbalanced_phases(s.v1 * RESISTIVE, negative, zero, s.rotation)


@lean_kernel
def is_unbalanced(s: Record, current: complex) -> bool:
    return bool(abs(current) > STRAY_CURRENT + SKEW * abs(s.i1))


@lean_kernel
def _sense(s: Record) -> int:
    """1 for an unbalance ahead, −1 for one behind, and 0 if the currents cannot say.

    A parallel circuit misleads the zero sequence, and an inverter may give no negative one.
    """
    by_negative = abs(s.i2) > BALANCED * abs(s.i0)
    v, i, z = (s.v2, s.i2, s.z1) if by_negative else (s.v0, s.i0, s.z0)
    if abs(i) < STRAY_CURRENT + SKEW * abs(s.i1) / 4:
        return 0
    return -1 if dot(v, z * i) > BEHIND * abs(z * i) ** 2 else 1


@lean_kernel
def _is_strong(s: Record) -> bool:
    if s.balanced:
        return bool(1 - abs(s.v1) < STRONG * abs(s.z1 * s.i1))
    by_earth = abs(s.v0) + STRAY_VOLTAGE < STRONG_EARTH * abs(s.z0 * s.i0)
    return bool(by_earth or abs(s.v2) < STRONG * abs(s.z1 * s.i2))
