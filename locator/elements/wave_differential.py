"""The differential of the current waves: a wave that enters from outside leaves a transit later.

A fault on a parallel circuit sends a wave in at each end, as one on the line seems to. But those
cross the line freely and leave at the other bus, where they are no smaller than they went in. What
comes then from a fault on the line has been reflected at a bus and weakened by the fault.
"""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.echoes.views import CLEAR_RATIO
from locator.evidence import Evidence, Hypotheses, Strength
from locator.fronts.crossing import Crossing
from locator.methods import TWO_ENDED
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    for crossing in () if disturbance.miswired else disturbance.crossings:
        yield from _by_crossing(disturbance, crossing)


def _by_crossing(disturbance: Disturbance, crossing: Crossing) -> Iterator[Evidence]:
    if crossing.passes_through is None:
        return
    line, places = disturbance.line, Hypotheses.of(disturbance.line)
    if not crossing.passes_through:
        # A wave from a third terminal leaves at both of these, as one from the line does.
        aside = (each for end, each in enumerate(places.behind) if end not in crossing.ends)
        allows, because = places.between.union(*aside), reason("wave_entered")
        if not line.teed and _both_left(disturbance, crossing):
            crossed = reason("waves_crossed")
            yield Evidence(
                strength=Strength.FAIR, allows=places.parallel, because=crossed, method=TWO_ENDED
            )
    elif crossing.may_have_passed(line):
        allows = places.through_bus[crossing.near]
        because = reason("wave_left", terminal=line.terminals[crossing.near])
    elif crossing.is_sharp(line):
        # Opposite waves that are not a transit apart are not one wave, entering and leaving.
        yield Evidence(notes=(reason("through_polarity"),))
        return
    else:
        allows, because = places.through_bus[crossing.near], reason("through_polarity")
    yield Evidence(strength=crossing.strength, allows=allows, because=because, method=TWO_ENDED)


def _both_left(disturbance: Disturbance, crossing: Crossing) -> bool:
    """Whether each end's first wave left at the other end, a transit later and at full size."""
    line, arrivals = disturbance.line, disturbance.arrivals
    traces = [
        next((t for t in arrival.traces or () if t.quantity == "current"), None)
        for arrival in arrivals
        if arrival
    ]
    first, second = traces
    if not (first and second and first.mode == second.mode):
        return False
    transit_ns, lag_ns = line.transit_ns(first.mode), crossing.best.lag_ns
    exits = ((first, second, transit_ns + lag_ns), (second, first, transit_ns - lag_ns))
    return all(
        any(
            abs(echo.delay_ns - due_ns) <= line.velocity.doubt() * transit_ns + 2 * own.scale_ns
            and -echo.size >= CLEAR_RATIO * echo.noise
            and -echo.size * own.height >= other.height
            for echo in own.echoes
        )
        for own, other, due_ns in exits
    )
