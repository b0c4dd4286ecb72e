"""The first answer to a clear fault, from its two fronts alone.

It is the event that the elements and the arbiter would make of the same two flags, in a fraction of
their time. Wherever they would have anything to weigh or to warn of, it leaves the flags to them.
"""

from locator.arbiter import MOST_UNCERTAIN
from locator.association.history import History, after_a_fault
from locator.association.onsets import name_of
from locator.elements.timing import began_ns, widened
from locator.event import FaultEvent, Flag
from locator.fronts.crossing import crossing_of
from locator.fronts.lags import came_from_behind, may_be_an_echo
from locator.fronts.pairing import Pair
from locator.line import Line
from locator.placing import placed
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
    chosen = widened(crossing)
    if (
        crossing.spread_km > crossing.estimates[0].uncertainty_km
        or chosen.uncertainty_km > MOST_UNCERTAIN * line.length_km
    ):
        return None
    time_ns = began_ns(line, crossing)
    follows, said = after_a_fault(time_ns, before.fault)
    event = FaultEvent(
        line=line.name,
        time_ns=time_ns,
        status="located",
        distance_km=chosen.distance_km,
        uncertainty_km=chosen.uncertainty_km,
        method=chosen.method,
        estimates=crossing.estimates,
        follows=follows,
        warnings=(said.sentence,) if said else (),
        reasons=(said.code,) if said else (),
        flag_ids=(first.id, second.id),
        id=name_of(first),
        replaces=(name_of(second),),
    )
    return placed(line, event)


def _looks_forward(line: Line, flag: Flag) -> bool:
    """A parallel circuit's fault has the same times, so with one the fronts must look forward."""
    if may_be_an_echo(flag.arrival, line.transit_ns()):
        return False
    behind = came_from_behind(flag.arrival)
    return behind is False if line.parallel_circuit else not behind
