"""How good the clocks were that timed an event's flags."""

from ied.wire.mqtt.receipts import MOST_KEPT
from locator import FaultEvent, Flag, Report
from locator.event import Action

# An event can be revised long after its first flags have had their receipts.
MOST_FLAGS = 2 * MOST_KEPT


class ClockQualities:
    def __init__(self) -> None:
        self._by_flag: dict[str, int] = {}

    def note(self, flag: Flag | Report | Action) -> None:
        if isinstance(flag, Action):
            return
        self._by_flag[flag.id] = max(flag.clock_quality, self._by_flag.get(flag.id, 0))
        if len(self._by_flag) > MOST_FLAGS:
            del self._by_flag[next(iter(self._by_flag))]

    def worst(self, event: FaultEvent) -> int | None:
        known = self._by_flag
        return max((known[each] for each in event.flag_ids if each in known), default=None)
