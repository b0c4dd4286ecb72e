"""The fault's clearance: the line was tripped for it, or it ended with the line still closed.

Either is weak, since an arc can go out by itself and a relay can trip for another line's fault.
"""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    if ending := disturbance.ending:
        places = Hypotheses.of(disturbance.line)
        allows = places.on_line if ending == "tripped" else places.off_line - places.no_fault
        yield Evidence(strength=Strength.WEAK, allows=allows, because=reason(ending))
