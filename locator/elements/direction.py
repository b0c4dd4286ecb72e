"""The direction of the incremental quantities: every terminal looks forward at a line's fault."""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, places = disturbance.line, Hypotheses.of(disturbance.line)
    # A capacitor within the line, between the transformers, turns the reverse direction too.
    if disturbance.miswired or line.series_compensated:
        return
    sources_ohm = disturbance.sources_ohm
    if sum(ohm > 0 for ohm in sources_ohm.values()) == len(line.terminals):
        allows, because = places.on_line | places.no_fault, reason("change_from_line")
        yield Evidence(strength=Strength.FAIR, allows=allows, because=because)
    for end in (end for end, ohm in sources_ohm.items() if ohm < 0):
        yield Evidence(
            strength=Strength.FAIR,
            allows=places.through_bus[end],
            because=reason("change_from_behind", terminal=line.terminals[end]),
        )
