"""Closing onto a fault, where there is no voltage from before and perhaps no load to check by.

A sound line draws no more than its surge impedance lets in, and a load lies far outside the line's
own impedance. The element compares sizes alone, so a reversed CT cannot mislead it.
"""

from detectors._kernel import F64, lean_kernel
from detectors.protection.frames import ALL_PHASES
from detectors.protection.modal import in_phase
from detectors.protection.poles import is_dead
from detectors.protection.state import Record, fields

# In cycles: the current must be over the pick-up for the first, within the second of the closing.
EARLIEST, LATEST = 0.15, 2.0
# Beside the bits of the open poles, this says that the breaker's contacts are known.
HAS_CONTACTS = 0b1000

CLOSING_STATE = fields(
    "impedance pickup idle", ready=(3,), age=(3,), voltage=(3,), current=(3,), over=(3,), found=(3,)
)


@lean_kernel
def closed_onto_fault(s: Record, poles: Record, now: F64, open_poles: int) -> int:
    """All three phases, since such a fault is permanent."""
    found = False
    # With no current, only the contacts tell a lost voltage from a dead line.
    idle = min(poles.without_current[0], poles.without_current[1], poles.without_current[2])
    s.idle = poles.cycle if idle > poles.cycle / 2 else max(s.idle - 1, 0)
    closed_and_idle = open_poles == HAS_CONTACTS and s.idle > 0
    for phase in range(3):
        is_open = bool(open_poles >> phase & 1)
        if is_dead(poles, phase, is_open) and (s.ready[phase] or not closed_and_idle):
            s.ready[phase], s.age[phase], s.voltage[phase], s.current[phase] = 1, 0, 0, 0
            s.found[phase] = s.over[phase] = 0
        elif s.ready[phase]:
            s.age[phase] += 1
            s.ready[phase] = s.age[phase] < LATEST * poles.cycle
            s.voltage[phase] += in_phase(phase, now[0], now[1], now[2]) ** 2
            square = in_phase(phase, now[3], now[4], now[5]) ** 2
            s.current[phase] += square
            s.over[phase] += square > s.pickup**2
            s.found[phase] = s.ready[phase] and (
                s.found[phase]
                or (
                    s.over[phase] > EARLIEST * poles.cycle
                    and s.current[phase] > s.age[phase] * s.pickup**2
                    and s.voltage[phase] < s.current[phase] * s.impedance**2
                )
            )
        found |= s.found[phase] > 0
    return ALL_PHASES * found
