"""Gives each of the protection's pick-ups and trips to the event that it belongs to."""

from collections.abc import Sequence
from dataclasses import replace

from detectors.protection.operations import Pickup
from locator.event import Action, FaultEvent

# An action follows its event by at most the first. It can come the second before it, since an
# event's time is rough at a slow rate. With no such event it can lead by the first, as for a leak.
AFTER_NS, BEFORE_NS = 150_000_000, 3_000_000


def owner_of(
    time_ns: int, events: Sequence[tuple[int, str]], fault_ns: int = AFTER_NS
) -> int | None:
    """Which of these events, each a time and a status, an action at this time belongs to.

    It is the last that began before it, or else the first after it that is not external. One that
    is not external may have burnt for `fault_ns`, as when the protection had lost its samples.
    """
    near = []
    for n, (began_ns, status) in enumerate(events):
        after_ns = time_ns - began_ns
        earliest_ns, latest_ns = (
            (-BEFORE_NS, AFTER_NS) if status == "external" else (-AFTER_NS, fault_ns)
        )
        if earliest_ns <= after_ns <= latest_ns:
            near.append((after_ns > AFTER_NS, after_ns < -BEFORE_NS, abs(after_ns), n))
    return min(near)[-1] if near else None


def with_actions(event: FaultEvent, actions: Sequence[Action]) -> FaultEvent:
    """Add all the trips, and each element's first pick-up at each terminal."""
    trips = sorted((t for action in actions for t in action.trips), key=lambda t: t.time_ns)
    firsts: dict[object, Pickup] = {}
    for each in sorted((p for action in actions for p in action.pickups), key=lambda p: p.time_ns):
        firsts.setdefault((each.terminal, each.element, each.direction), each)
    flag_ids = (*event.flag_ids, *sorted(action.id for action in actions))
    return replace(event, trips=tuple(trips), pickups=tuple(firsts.values()), flag_ids=flag_ids)
