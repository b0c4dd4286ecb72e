"""What one sequence leaves to the next, and how an event says what it followed."""

from dataclasses import dataclass, field, replace

from locator.association.bursts import LONGEST_FAULT_NS
from locator.association.segments import Segment
from locator.event import FaultEvent, Follows
from locator.measured.breakers import DEAD_TIME_S
from locator.measured.survey import Outage
from locator.reasons import Reason, reason, with_reasons

# A later fault than this has a cause of its own.
FAULT_S = LONGEST_FAULT_NS / 1e9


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
    if ours and segment.open_poles and 0 < after_s < DEAD_TIME_S:
        follows = "reclose" if closed else "dead_time"
        poles = ("one pole", "two poles", "three poles")[segment.open_poles - 1]
        said = reason(f"follows_{follows}", after_s=after_s, poles=poles)
        return with_reasons(replace(event, follows=follows), [said])
    if closed:
        return replace(event, follows="closing")
    follows, earlier = after_a_fault(event.time_ns, fault)
    if earlier and is_fault(event):
        return with_reasons(replace(event, follows=follows), [earlier])
    return event


def after_a_fault(time_ns: int, fault: FaultEvent | None) -> tuple[Follows | None, Reason | None]:
    """What a fault at this time follows, and the warning, if the earlier `fault` may still burn."""
    if not (fault and 0 < (after_s := (time_ns - fault.time_ns) / 1e9) < FAULT_S):
        return None, None
    follows: Follows = "external_fault" if fault.status == "external" else "fault"
    return follows, reason(f"follows_{follows}", after_s=after_s)


def is_fault(event: FaultEvent) -> bool:
    return event.status == "located" or event.fault_type is not None
