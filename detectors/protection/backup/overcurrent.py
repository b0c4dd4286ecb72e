"""The overcurrent stage (51), which stands in for the zones while the voltage is lost."""

from detectors._kernel import lean_kernel
from detectors.protection.backup.timer import TIMER, timed
from detectors.protection.frames import ALL_PHASES
from detectors.protection.state import Record, fields

# The pick-up, in times the heaviest load. The residual current needs the next share of it.
OVER_LOAD, RESIDUAL = 1.2, 0.25

OVERCURRENT = fields("pickup", timer=TIMER)


@lean_kernel
def overcurrent(s: Record, m: Record, voltage_lost: bool) -> int:
    """It knows neither the direction nor the phase, so it waits longest and trips all poles."""
    over = m.largest > s.pickup or 3 * abs(m.i0) > RESIDUAL * s.pickup
    return timed(s.timer, voltage_lost and over, ALL_PHASES, m.cycle)
