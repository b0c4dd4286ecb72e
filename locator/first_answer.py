"""The card's own path: two flags, the XOR clock's count, the velocity function, and a distance.

It gives the first answer to a clear fault, in a fraction of the inference's time. Wherever there is
anything to weigh or to warn of, it leaves the flags to the inference.
"""

import math

from locator.association.history import History, after_a_fault
from locator.association.onsets import name_of
from locator.event import FaultEvent, Flag
from locator.fronts.crossing import crossing_of
from locator.fronts.lags import came_from_behind, may_be_an_echo
from locator.fronts.pairing import Pair
from locator.line import Line
from locator.methods import MOST_UNCERTAIN
from locator.placing import length_doubt, on_the_ground, place_of, sensors_km
from locator.settings import LocatorSettings


def can_answer_first(line: Line, settings: LocatorSettings) -> bool:
    """Whether two fronts can settle a fault on this line, with these settings."""
    return settings.method == "auto" and not (line.teed or line.plugins)


def first_answer(
    line: Line, settings: LocatorSettings, pair: Pair, before: History
) -> FaultEvent | None:
    """`line` is the uniform one, and `before` is what the last sequence left."""
    first, second = pair.first, pair.second
    if before.outage.poles or not (_looks_forward(line, first) and _looks_forward(line, second)):
        return None
    crossing, _ = crossing_of(line, pair, settings.clock_uncertainty_ns)
    if not crossing or crossing.passes_through or crossing.may_have_passed(line):
        return None
    timed = crossing.estimates[0]
    if crossing.spread_km > timed.uncertainty_km:
        return None
    errors_km = (crossing.spread_km, sensors_km(line), line.own_speeds_km(timed.distance_km))
    estimates = tuple(on_the_ground(line, each) for each in crossing.estimates)
    km, stretch = estimates[0].distance_km, timed.uncertainty_km / estimates[0].uncertainty_km
    length_km = length_doubt(line) * max(km, line.length_km / 2)
    unsure_km = math.hypot(math.hypot(timed.uncertainty_km, *errors_km) / stretch, length_km)
    if unsure_km > MOST_UNCERTAIN * line.length_km:
        return None
    place = place_of(line, line.graph().position(km), unsure_km)
    time_ns = crossing.began_ns(line, timed.distance_km)
    follows, said = after_a_fault(time_ns, before.fault)
    notes = (*place.notes, said) if said else place.notes
    return FaultEvent(
        line=line.name,
        time_ns=time_ns,
        status="located",
        distance_km=place.distance_km,
        uncertainty_km=place.uncertainty_km,
        method=timed.method,
        estimates=estimates,
        section=place.section,
        span=place.span,
        coordinates=place.coordinates,
        follows=follows,
        warnings=tuple(each.sentence for each in notes),
        reasons=tuple(each.code for each in notes),
        flag_ids=(first.id, second.id),
        id=name_of(first),
        replaces=(name_of(second),),
    )


def _looks_forward(line: Line, flag: Flag) -> bool:
    """A parallel circuit's fault has the same times, so with one the fronts must look forward."""
    if may_be_an_echo(flag.arrival, line.transit_ns()):
        return False
    behind = came_from_behind(flag.arrival)
    return behind is False if line.parallel_circuit else not behind
