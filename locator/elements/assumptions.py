"""What holds until something shows otherwise: it was a fault, and there is no parallel circuit."""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    places = Hypotheses.of(disturbance.line)
    allows = places.anything if disturbance.fleeting else places.anything - places.no_fault
    yield Evidence(allows=allows if disturbance.line.parallel_circuit else allows - places.parallel)
