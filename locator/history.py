"""What one sequence leaves to the next, and how an event says what it followed."""

from dataclasses import dataclass, field, replace

from locator.event import FaultEvent, Follows
from locator.measured.survey import Outage
from locator.reasons import reason
from locator.splitting import Part
from locator.verdict import with_reasons

# Backup protection clears any fault within this time, so a later one has a cause of its own.
FAULT_S = 1.0
# No automatic reclose waits longer than this.
DEAD_TIME_S = 180.0


@dataclass(slots=True)
class History:
    """A sequence keeps its own up to date, and the next one reads it."""

    outage: Outage = field(default_factory=Outage)
    fault: FaultEvent | None = None
    """The latest."""


def in_sequence(event: FaultEvent, part: Part, fault: FaultEvent | None) -> FaultEvent:
    """With what it followed. `fault` is the latest before it."""
    operation = part.disturbance.operation
    closed = bool(operation and operation.closed)
    after_s = (event.time_ns - fault.time_ns) / 1e9 if fault else 0.0
    ours = fault is not None and fault.status != "external"
    follows: Follows
    if ours and part.open_poles and 0 < after_s < DEAD_TIME_S:
        follows = "reclose" if closed else "dead_time"
    elif closed:
        return replace(event, follows="closing")
    elif 0 < after_s < FAULT_S and is_fault(event, part):
        follows = "fault" if ours else "external_fault"
    else:
        return event
    poles = ("one pole", "two poles", "three poles")[part.open_poles - 1]
    said = reason(f"follows_{follows}", after_s=after_s, poles=poles)
    return with_reasons(replace(event, follows=follows), [said])


def is_fault(event: FaultEvent, part: Part) -> bool:
    if event.status == "external":
        return not part.disturbance.operation and bool(part.disturbance.typed.fault_type)
    return event.status == "located" or event.fault_type is not None
