"""Whether a fault's current builds up, as it does through a series capacitor.

Such a capacitor makes a fault beyond it seem near, and the settings may not state it. Through
resistance and inductance alone, the current has its whole size in the first half cycle.
"""

from detectors._kernel import C128, lean_kernel
from detectors.protection.backup.measured import STRAY_VOLTAGE
from detectors.protection.phasors import aerial_current
from detectors.protection.state import Record, fields

# The early phasor is fitted over this share of a cycle, behind its mimic.
EARLY_CYCLES = 0.4
# Within the first figure in cycles, the current grows by more than the second.
WATCHED, GROWTH = 3.0, 1.2
# An inverter's current builds up too. Its negative-sequence impedance is over this many lines'.
CONTROLLED = 3.0
# A shorter line than this, by the transit of a wave, has no series capacitor.
SHORTEST_S = 0.4e-3

RESONANCE = fields("early passes builds_up")


@lean_kernel
def builds_up(s: Record, m: Record, phasors: C128, picked_up: bool) -> bool:
    """`early` is set half a cycle after each start. The verdict lasts as long as the fault."""
    s.passes = s.passes + 1 if s.early else 0
    if s.passes > WATCHED * m.cycle:
        s.early = 0
    controlled = abs(m.v2) > STRAY_VOLTAGE + CONTROLLED * abs(m.z1 * m.i2)
    grown = s.early > 0 and not controlled and aerial_current(phasors) > GROWTH * s.early
    s.builds_up = grown or (s.builds_up and (picked_up or s.early > 0))
    return bool(s.builds_up)
