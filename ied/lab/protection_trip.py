"""What the bridge tells the lab with the protection on: its trips, by pole, and the reclose."""

from collections.abc import Sequence
from dataclasses import replace

from detectors.protection.operations import Trip
from ied.lab.recloser import Recloser
from ied.lab.trip import TripLogic
from ied.settings.line import LineSettings
from ied.wire.messages import EventMessage
from locator.trip_log import AFTER_NS, BEFORE_NS


class ProtectionTripLogic(TripLogic):
    """An event never trips. It gives the type and the distance, and so may block the reclose."""

    def __init__(self, line: LineSettings) -> None:
        super().__init__(line)
        assert line.protection
        self._phases = "PN" if self._line.dc else "ABC"
        self._breakers = {
            t.name: Recloser(line.protection, not self._line.dc) for t in line.terminals
        }
        recloser, km_per_s = line.protection.recloser, line.velocity.km_per_s
        cables = [section.is_cable(km_per_s) for section in self._line.route.sections]
        blocks = bool(recloser and recloser.block_in_cable)
        self._cables = {n for n, is_cable in enumerate(cables) if is_cable and blocks}
        self._tripped_ns: int | None = None
        self._events: dict[str, EventMessage] = {}
        """The events of the fault that last tripped."""
        self._show_orders()

    @property
    def due_s(self) -> float:
        return min(breaker.due_s for breaker in self._breakers.values())

    def tripped(self, trips: Sequence[Trip], now_s: float) -> None:
        if not self.signals.armed:
            return
        if self._tripped_ns is None or abs(trips[0].time_ns - self._tripped_ns) > AFTER_NS:
            self._tripped_ns, self._events = trips[0].time_ns, {}
        for trip in trips:
            poles = sum(1 << self._phases.index(phase) for phase in trip.phases)
            self._breakers[trip.terminal].trip(poles, now_s, trip.element == "closing")
        self._shown = self._shown if self.signals.trip else None
        self.signals = replace(self.signals, trip=True)
        self._show_orders()

    def tick(self, now_s: float) -> None:
        may_close = self.signals.armed and not self._may_be_in_a_cable()
        for breaker in self._breakers.values():
            breaker.tick(now_s, may_close)
        self._show_orders()

    def heard(self, event: EventMessage) -> None:
        after_ns = None if self._tripped_ns is None else self._tripped_ns - event.time_ns
        if after_ns is not None and -BEFORE_NS <= after_ns <= AFTER_NS:
            self._events[event.id] = event
            self._shown = self._shown or (event.id if event.status != "external" else None)
        super().heard(event)

    def command(self, word: str) -> None:
        super().command(word)
        for breaker in self._breakers.values() if word == "reset" else ():
            breaker.reset()
        self._show_orders()

    def _internal(self, event: EventMessage) -> bool:
        return False

    def _show_orders(self) -> None:
        orders = [breaker.orders for breaker in self._breakers.values()]
        if not self.signals.armed:
            orders = [each._replace(poles=0, close=False) for each in orders]
        self.signals = replace(self.signals, orders=tuple(orders))

    def _may_be_in_a_cable(self) -> bool:
        """A fault in a cable never heals. One that has no place yet may be there too."""
        graph, clear = self._line.graph(), False
        for event in self._events.values() if self._cables else ():
            if event.distance_km is None or event.uncertainty_km is None:
                continue
            if event.section not in (branch.name for branch in graph.branches):
                return True
            position = graph.place(event.section, event.distance_km)
            touched = {position.branch, *graph.branches_within(position, event.uncertainty_km)}
            if touched & self._cables:
                return True
            clear = True
        return bool(self._cables) and not clear
