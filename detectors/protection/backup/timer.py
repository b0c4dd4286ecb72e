"""The delay between an element's pick-up and its trip."""

from detectors._kernel import lean_kernel
from detectors.protection.state import Record, fields

TIMER = fields("delay count idle phases")


@lean_kernel
def timed(s: Record, picked_up: bool, phases: int, cycle: float) -> int:
    """The phases that it trips. It rides over a cycle, in which a fault may change its type."""
    s.idle = 0 if picked_up else s.idle + 1
    if picked_up or (s.count and s.idle < cycle):
        s.count += 1
    else:
        s.count = s.phases = 0
    if picked_up and s.count > s.delay:
        s.phases = int(s.phases) | phases
    return int(s.phases)


@lean_kernel
def is_picked_up(s: Record, cycle: float) -> bool:
    """As a phasor first moves it can point anywhere, so half a cycle is no news."""
    return bool(s.count - s.idle > cycle / 2)
