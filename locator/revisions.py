"""The events that one sequence has published, and the revisions that keep them up to date."""

from dataclasses import replace

from locator.event import FaultEvent
from locator.reasons import reason
from locator.verdict import with_reasons


class Revisions:
    def __init__(self, same_wave_ns: float) -> None:
        self._same_wave_ns = same_wave_ns
        self._published: list[FaultEvent] = []

    def told(self, event: FaultEvent) -> None:
        """The first answer has published this event already."""
        self._published.append(event)

    def changed(self, events: list[FaultEvent], name: str) -> list[FaultEvent]:
        """Give each event the id of the one that it revises, and return those that changed."""
        free = list(self._published)
        earlier: dict[int, FaultEvent] = {}
        for reach_ns in (self._same_wave_ns, float("inf")):
            for n, event in enumerate(events):
                near = [old for old in free if abs(old.time_ns - event.time_ns) <= reach_ns]
                if near and n not in earlier:
                    earlier[n] = min(near, key=lambda old: abs(old.time_ns - event.time_ns))
                    free.remove(earlier[n])
        revised = [(earlier.get(n), event) for n, event in enumerate(events)]
        changed = []
        for old, event in revised + [(old, _withdrawn(old)) for old in free]:
            if old is None:
                event = replace(event, id=f"{name}.{len(self._published)}")
                self._published.append(event)
            elif replace(event, id=old.id, revision=old.revision) != old:
                event = replace(event, id=old.id, revision=old.revision + 1)
                self._published[self._published.index(old)] = event
            else:
                continue
            changed.append(event)
        return changed


def _withdrawn(event: FaultEvent) -> FaultEvent:
    """A message cannot be taken back, so its last revision claims nothing."""
    bare = FaultEvent(
        line=event.line, time_ns=event.time_ns, status="undetermined", flag_ids=event.flag_ids
    )
    return with_reasons(bare, [reason("withdrawn")])
