"""Turns one disturbance into its event: likelihoods, one posterior, and one decision.

It is to take the place of the elements and the arbiter. Until it answers better than they do, only
`python -m tests.both_locators` runs it.
"""

from locator.decision import decide
from locator.disturbance import Disturbance
from locator.event import FaultEvent
from locator.likelihoods import power_frequency
from locator.posterior import posterior_of
from locator.reasons import with_reasons

_READERS = (power_frequency.likelihood_of,)


def event_of(disturbance: Disturbance) -> FaultEvent:
    line = disturbance.line
    likelihoods = [each for read in _READERS if (each := read(disturbance))]
    decision = decide(line, posterior_of(line, likelihoods))
    distance_km, uncertainty_km, section = None, decision.uncertainty_km, None
    if (position := decision.position) and uncertainty_km:
        graph = line.graph()
        distance_km = graph.distance_km(position)
        if line.teed:
            section = graph.branches[position.branch].name
        else:  # an event's distances are on the uniform line until it is placed
            distance_km = line.uniform_km(distance_km)
            uncertainty_km *= line.stretches()[position.branch]
    event = FaultEvent(
        line=line.name,
        time_ns=disturbance.time_ns,
        status=decision.status,
        distance_km=distance_km and round(distance_km, 4),
        uncertainty_km=uncertainty_km and round(float(uncertainty_km), 4),
        section=section,
        method=likelihoods[0].method if decision.status != "undetermined" else None,
        fault_type=decision.fault_type,
    )
    mishaps = (each for own in likelihoods for each in own.mishaps(decision.cause))
    return with_reasons(event, [*disturbance.notes, *mishaps])
