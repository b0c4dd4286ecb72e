"""What one sequence leaves to the next, and how an event says what it followed."""

from dataclasses import dataclass, field, replace

from locator.association.bursts import LONGEST_FAULT_NS
from locator.association.segments import LEAST_DEAD_S, Segment
from locator.event import FaultEvent, Follows
from locator.line import Line
from locator.measured.survey import Outage
from locator.methods import TAKAGI
from locator.placing import placed
from locator.reasons import Reason, reason, with_reasons

# A later fault than this has a cause of its own.
FAULT_S = LONGEST_FAULT_NS / 1e9
# No automatic reclose waits longer than this.
DEAD_TIME_S = 180.0


@dataclass(frozen=True, slots=True)
class History:
    outage: Outage = field(default_factory=Outage)
    fault: FaultEvent | None = None
    """The latest."""


def in_sequence(event: FaultEvent, segment: Segment, fault: FaultEvent | None) -> FaultEvent:
    """Add to the event what it followed. `fault` is the latest before it."""
    operation = segment.disturbance.operation
    closed = bool(operation and operation.closed)
    after_s = (event.time_ns - fault.time_ns) / 1e9 if fault else 0.0
    ours = fault is not None and fault.status != "external"
    follows: Follows | None
    if fault and _may_be_the_other_circuit(event, segment, fault):
        event = with_reasons(replace(event, fault_type=None), [reason("parallel_reclose")])
    if ours and segment.open_poles and 0 < after_s < DEAD_TIME_S:
        follows = "reclose" if closed else "dead_time"
        poles = ("one pole", "two poles", "three poles")[segment.open_poles - 1]
        said = reason(f"follows_{follows}", after_s=after_s, poles=poles)
        return with_reasons(replace(event, follows=follows), [said])
    if closed:
        return replace(event, follows="closing")
    follows, earlier = after_a_fault(event.time_ns, fault)
    if earlier and is_fault(event, segment) and "parallel_reclose" not in event.reasons:
        return with_reasons(replace(event, follows=follows), [earlier])
    return event


def _may_be_the_other_circuit(event: FaultEvent, segment: Segment, fault: FaultEvent) -> bool:
    """Its reclose moves this line's currents in the phases that had tripped, as a fault would."""
    if not segment.disturbance.line.parallel_circuit or segment.disturbance.operation:
        return False
    # The other circuit's breakers close one after another.
    least_s = 0.0 if "parallel_reclose" in fault.reasons else LEAST_DEAD_S
    on_line = event.status == "located" or {"current_enters", "tripped"} & {*event.reasons}
    due = least_s < (event.time_ns - fault.time_ns) / 1e9 < FAULT_S
    return due and not on_line and is_fault(event, segment)


def after_a_fault(time_ns: int, fault: FaultEvent | None) -> tuple[Follows | None, Reason | None]:
    """What a fault at this time follows, and the warning, if the earlier `fault` may still burn."""
    if not (fault and 0 < (after_s := (time_ns - fault.time_ns) / 1e9) < FAULT_S):
        return None, None
    follows: Follows = "external_fault" if fault.status == "external" else "fault"
    return follows, reason(f"follows_{follows}", after_s=after_s)


def placed_after(line: Line, event: FaultEvent, fault: FaultEvent | None) -> FaultEvent:
    """Placed on the line, unless its place must be that of the earlier fault, and is not.

    A reclose nearly always meets that same fault, and is located far less well. Takagi's loop from
    the earlier fault's phase to another closes only if both burn at one place.
    """
    found = placed(line, event)
    if not fault or found.status != "located":
        return found
    reclosed = event.follows == "reclose"
    if not (reclosed or _shares_a_loop(event, fault)):
        return found
    if fault.status != "located":
        if not reclosed:
            return _nowhere(line, event, reason("two_places"))
        # Takagi cannot settle at the reclose what it could not settle against better methods.
        disputed = event.method == TAKAGI and {"disagree", "two_places"} & {*fault.reasons}
        return _nowhere(line, event, reason("was_disputed")) if disputed else found
    (km, unsure_km), (first_km, first_unsure_km) = (
        (each.distance_km or 0.0, each.uncertainty_km or 0.0) for each in (found, fault)
    )
    apart_km = abs(km - first_km)
    if line.teed:
        graph = line.graph()
        places = graph.place(found.section, km), graph.place(fault.section, first_km)
        apart_km = graph.apart_km(*places)
    if apart_km <= unsure_km + first_unsure_km:
        return found
    said = reason("reclose_elsewhere", km=apart_km) if reclosed else reason("two_places")
    return _nowhere(line, event, said)


def _nowhere(line: Line, event: FaultEvent, said: Reason) -> FaultEvent:
    nowhere = replace(event, distance_km=None, uncertainty_km=None, section=None, method=None)
    return placed(line, with_reasons(replace(nowhere, status="undetermined"), [said]))


def _shares_a_loop(event: FaultEvent, fault: FaultEvent) -> bool:
    phases = (event.fault_type or "").removesuffix("G")
    return event.follows == "fault" and event.method == TAKAGI and len(phases) > 1


def is_fault(event: FaultEvent, segment: Segment) -> bool:
    if event.status == "external":
        return not segment.disturbance.operation and bool(segment.disturbance.typed.fault_type)
    return event.status == "located" or event.fault_type is not None
