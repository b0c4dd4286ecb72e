"""The distance zones (21): quadrilaterals, in the loop of the faulted phases.

The loop's impedance is Z = m·Z1 + R·e^jφ, where φ is the angle from the loop's current to the
fault's. The negative-sequence voltage at the reach gives that angle, whatever feeds the fault.
Zone 1's top lies along it, so the load and the other ends' infeed cannot make it overreach.
"""

import cmath
import math

from detectors._kernel import lean_kernel
from detectors.protection.backup.measured import FLOWING
from detectors.protection.backup.reaches import BALANCED_TILT, LAG, TILT
from detectors.protection.backup.timer import TIMER
from detectors.protection.frames import ALL_PHASES
from detectors.protection.phasors import dot, lead_of
from detectors.protection.state import Record, fields, phasor_fields

# In per unit, a loop's voltage may be out by this, and its current must be over the second.
VOLTAGE_ERROR, LEAST_CURRENT = 0.015, 3 * FLOWING
# A current with this share of distortion may name the wrong loop.
DISTORTED = 0.3

ZONES = fields(
    "reach earth_reach resistance distortion moving first second reverse",
    first_timer=TIMER,
    second_timer=TIMER,
    **phasor_fields("second_reach reverse_reach impedance"),
)


@lean_kernel
def measure_zones(s: Record, m: Record, polarising: complex) -> int:
    """Sets `first`, `second` and `reverse`, and gives the loop's phases."""
    phases = int(m.chosen)
    for phase in range(3):
        # An open pole has no part in a fault, whatever its voltage.
        phases &= ~(int(abs(m.i[phase]) < FLOWING) << phase)
    s.first = s.second = s.reverse = 0
    voltage, current, positive, negative = _loop(m, phases, polarising, s.reach * m.z1)
    if abs(current) < LEAST_CURRENT:
        return phases
    z, before = voltage / current, s.impedance
    # A phasor that still moves may go on for half a cycle.
    s.moving = max(abs(z - before) * m.cycle / 2, min(s.moving, abs(m.z1)) * (1 - 3 / m.cycle))
    s.impedance, ahead = z, dot(positive, current * LAG)
    if abs(z.real - z.imag * m.z1.real / m.z1.imag) > s.resistance:
        return phases
    sense = 0 if m.balanced else m.sense
    s.reverse = ahead < 0 and sense <= 0 and s.reverse_reach.imag < z.imag < s.resistance
    s.second = ahead > 0 and sense >= 0 and -s.resistance < z.imag < s.second_reach.imag
    # An inverter's current may have any angle to the fault's, which three phases do not show.
    controlled = phases == ALL_PHASES and abs(current) < m.load and not m.strong
    if s.second and s.distortion < DISTORTED * abs(current) and not controlled:
        reach = (s.reach if phases & phases - 1 else s.earth_reach) * m.z1
        error = s.moving + (VOLTAGE_ERROR + abs(z) * s.distortion) / abs(current)
        reach *= max(0.0, 1 - error / abs(reach))
        along, tilt = 1.0 + 0j, BALANCED_TILT
        if phases != ALL_PHASES and negative:
            along, tilt = -negative / m.z1 / current, TILT + VOLTAGE_ERROR / abs(negative)
        s.first = _is_under(z, reach, along, tilt) and _is_under(z, reach, along, -tilt)
    return phases


@lean_kernel
def _is_under(z: complex, reach: complex, along: complex, tilt: float) -> bool:
    """Whether it lies on the terminal's side of a line through the reach."""
    back = along.conjugate() * cmath.exp(1j * tilt)
    return abs(tilt) < 1 and (reach * back).imag > max(0.0, (z * back).imag)


@lean_kernel
def _loop(
    m: Record, phases: int, polarising: complex, reach: complex
) -> tuple[complex, complex, complex, complex]:
    """Its voltage, its current, its polarising voltage, and its negative sequence at the reach."""
    if phases == ALL_PHASES:
        return m.v1, m.i1, polarising, 0j
    voltage = current = lead = 0j
    weight = 1 / math.sqrt(3) if phases & phases - 1 else 1.0
    for phase in range(3):
        if phases >> phase & 1:
            voltage += weight * m.v[phase]
            current += weight * m.i[phase]
            lead += weight * lead_of(phase, m.rotation)
            weight = -weight
    if phases and not phases & phases - 1:
        current += (m.z0 / m.z1 - 1) * m.i0
    return voltage, current, polarising * lead.conjugate(), (m.v2 - reach * m.i2) * lead
