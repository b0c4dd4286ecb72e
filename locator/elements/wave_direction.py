"""The direction of the first wave: one from the bus moves voltage and current alike."""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.fronts.lags import LOWEST_RATE_HZ, came_from_behind, may_be_an_echo
from locator.methods import ONE_ENDED, TWO_ENDED
from locator.reasons import reason

# The correlation of voltage and current that bears a front out, and that stands without one.
LEAST_FLOW, CLEAR_FLOW = 0.1, 0.7


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, places = disturbance.line, Hypotheses.of(disturbance.line)
    if disturbance.miswired:
        return
    behind = [_from_behind(disturbance, end) for end in range(len(line.terminals))]
    method = TWO_ENDED if disturbance.crossings else ONE_ENDED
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


def _from_behind(disturbance: Disturbance, end: int) -> bool | None:
    """Ringing can turn a front's polarity, so one end's fronts count only if they are borne out."""
    arrival, measurement = disturbance.arrivals[end], disturbance.measured[end]
    if not arrival or disturbance.was_open(end):
        return None
    if may_be_an_echo(arrival, disturbance.line.transit_ns()):
        return None
    by_fronts, flow = came_from_behind(arrival), measurement.flow if measurement else None
    if flow is not None and abs(flow) >= LEAST_FLOW and arrival.rate_hz >= LOWEST_RATE_HZ:
        if by_fronts is None:
            return flow > 0 if abs(flow) >= CLEAR_FLOW else None
        return by_fronts if by_fronts == (flow > 0) else None
    clean = any(view.end == end and view.clean for view in disturbance.views)
    return by_fronts if clean or disturbance.crossings else None
