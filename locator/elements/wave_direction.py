"""The direction of the first wave: one from the bus moves voltage and current alike."""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.fronts.lags import came_from_behind
from locator.methods import ONE_ENDED, TWO_ENDED
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, places = disturbance.line, Hypotheses.of(disturbance.line)
    behind = [came_from_behind(arrival) if arrival else None for arrival in disturbance.arrivals]
    method = TWO_ENDED if disturbance.crossing else ONE_ENDED
    if all(behind):
        # Currents that count into the buses look the same, unless a parallel circuit is known.
        yield Evidence(
            strength=Strength.FAIR if line.parallel_circuit else Strength.ASSUMED,
            allows=places.parallel,
            because=reason("waves_from_buses"),
            method=method,
        )
    elif all(each is False for each in behind):
        allows, because = places.on_line | places.no_fault, reason("wave_from_line")
        yield Evidence(strength=Strength.WEAK, allows=allows, because=because, method=method)
    else:
        for end in (end for end, each in enumerate(behind) if each):
            yield Evidence(
                strength=Strength.FAIR,
                allows=places.through_bus[end],
                because=reason("wave_from_behind", terminal=line.terminals[end]),
                method=method,
            )
