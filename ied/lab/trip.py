"""What the bridge tells the lab: the flags, the trips, the reclose, the type and the distance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from detectors.protection.frames import ALL_PHASES
from detectors.protection.operations import BreakerState, Trip
from ied.lab.recloser import Orders, Recloser, RecloserState
from ied.settings.lab import STATUS, STATUSES, TRIP, point_of
from ied.settings.line import LineSettings
from ied.wire.messages import EventMessage
from ied.wire.scl.devices import TYPES
from locator.association.trips import AFTER_NS, owner_of

NO_DISTANCE = -1.0
# No reclose follows their trips.
FINAL = ("closing", "broken_conductor")


@dataclass(frozen=True, slots=True)
class TripOutputs:
    flags: tuple[bool, ...] = (False, False)
    trip: bool = False
    armed: bool = True
    fault_type: int = 0
    distance_km: float = NO_DISTANCE
    section: int | None = None
    """The number of a teed line's section in the settings, or 0 for none."""
    orders: tuple[Orders, ...] = ()
    """The orders to each terminal's breaker."""
    failures: tuple[bool, ...] = ()
    """Whether each terminal's breaker has failed."""
    test: bool = False
    """They come of the test mode, or of simulated samples."""
    status: int = 0
    elements: frozenset[str] = frozenset()
    """Each element that has tripped, as in "A.zone1"."""

    def is_latched(self) -> bool:
        """Whether a reset would change anything."""
        located = self.status or self.fault_type or self.distance_km != NO_DISTANCE or self.section
        latches = (*self.flags, *self.failures, *(each.lockout for each in self.orders))
        return bool(self.trip or located or any(latches))

    def values(self) -> tuple[float, ...]:
        """Return the values in the order of `output_names`."""
        first, second, *more = self.flags
        usual = (first, second, self.trip, self.armed, self.fault_type, self.distance_km)
        teed = () if self.section is None else (*more, self.section)
        orders = (value for each in self.orders for value in each.values())
        return (*usual, *teed, *orders, *self.failures)

    def points(self, names: Sequence[str], terminals: Sequence[str]) -> dict[str, float]:
        """The values by their `output_names`, with those that only GTNET can carry."""
        orders = zip(terminals, self.orders, strict=True)
        further = {point_of(name, TRIP): bool(each.poles) for name, each in orders}
        further |= dict.fromkeys(self.elements, True)
        return dict(zip(names, self.values(), strict=True)) | further | {STATUS: self.status}


class TripLogic:
    """Holds the trip outputs, which latch until a reset. Only the protection trips.

    An event gives the type and the distance, and so may block the reclose. The fault that tripped
    keeps its place, and is revised.
    """

    def __init__(self, line: LineSettings) -> None:
        assert line.protection
        self._line, self._names = line.line(), line.output_names()
        self._phases = "PN" if self._line.dc else "ABC"
        self._breakers = {
            t.name: Recloser(line.protection, not self._line.dc) for t in line.terminals
        }
        recloser, km_per_s = line.protection.recloser, line.velocity.km_per_s
        cables = [section.is_cable(km_per_s) for section in self._line.route.sections]
        blocks = bool(recloser and recloser.block_in_cable)
        self._cables = {n for n, is_cable in enumerate(cables) if is_cable and blocks}
        self._recloses = bool(recloser and recloser.enabled)
        self.signals = TripOutputs(
            flags=(False,) * len(line.terminals),
            failures=(False,) * len(line.terminals),
            armed=line.bridge.armed,
            section=0 if self._line.teed else None,
            test=line.bridge.test_mode,
        )
        self._broken = False
        self._shown: str | None = None
        self._cleared: str | None = None
        self._tripped_ns: int | None = None
        self._events: dict[str, EventMessage] = {}
        """The events of the fault that last tripped."""
        self._show_orders()

    @property
    def due_s(self) -> float:
        return min(breaker.due_s for breaker in self._breakers.values())

    @property
    def needs_a_place(self) -> bool:
        """Whether it recloses only for a fault that has been located."""
        return bool(self._cables)

    def points(self) -> dict[str, float]:
        return self.signals.points(self._names, self._line.terminals)

    def reclosers(self) -> dict[str, str]:
        """Each terminal's state, if it has a recloser."""
        return {name: each.state.value for name, each in self._breakers.items() if self._recloses}

    def flagged(self, end: int) -> None:
        flags = tuple(flag or n == end for n, flag in enumerate(self.signals.flags))
        self.signals = replace(self.signals, flags=flags)

    def simulated(self) -> None:
        """From now on the samples are a test set's."""
        self.signals = replace(self.signals, test=True)

    def tripped(self, trips: Sequence[Trip], now_s: float) -> None:
        if not self.signals.armed:
            return
        began_ns = trips[0].time_ns - trips[0].delay_ns
        if self._tripped_ns is None or abs(began_ns - self._tripped_ns) > AFTER_NS:
            self._tripped_ns, self._events = began_ns, {}
        for trip in trips:
            poles = sum(1 << self._phases.index(phase) for phase in trip.phases)
            self._breakers[trip.terminal].trip(poles, now_s, trip.element in FINAL or self._broken)
        if not self.signals.trip:
            self._show(None)  # an earlier event's place must not stand beside this trip
        elements = self.signals.elements | {point_of(t.terminal, t.element) for t in trips}
        self.signals = replace(self.signals, trip=True, elements=elements)
        self._show_orders()

    def follow(self, states: Mapping[str, BreakerState], now_s: float) -> None:
        """A breaker that has failed, or a conductor that is broken, bars every reclose."""
        self._broken = any(each.broken_conductor for each in states.values())
        known = zip(self._breakers, self.signals.failures, strict=True)
        failures = tuple(was or (states[name].failed and self.signals.armed) for name, was in known)
        for name, breaker in self._breakers.items():
            if not states[name].tripping:
                breaker.current_has_gone()
            if failures != self.signals.failures and breaker.state is RecloserState.DEAD:
                breaker.trip(ALL_PHASES, now_s, True)
        self.signals = replace(self.signals, failures=failures)
        self._show_orders()

    def tick(self, now_s: float, may_close: Callable[[str, int], bool]) -> None:
        """`may_close` checks a terminal's voltages, given its open poles."""
        blocked = self._broken or not self.signals.armed or self._may_be_in_a_cable()
        for name, breaker in self._breakers.items():
            in_step = breaker.state is RecloserState.DEAD and may_close(name, breaker.open_poles)
            breaker.tick(now_s, blocked, in_step)
        self._show_orders()

    def heard(self, event: EventMessage) -> None:
        # The bridge's own trips pass through no locator, so it asks the locator's rule for them.
        began = [(event.time_ns, event.status)]
        if self._tripped_ns is not None and owner_of(self._tripped_ns, began) is not None:
            self._events[event.id] = event
            if event.status != "external" and not event.withdrawn:
                self._shown = self._shown or event.id
        for replaced in event.replaces:
            self._events.pop(replaced, None)
        ids = (event.id, *event.replaces)
        if self._cleared in ids:
            self._cleared = event.id
        elif self._shown in ids:
            self._show(None if event.withdrawn else event)
        elif not (self.signals.trip or event.withdrawn):
            self._show(event)

    def command(self, word: str) -> None:
        if word == "reset":
            # A late revision of the fault that tripped must not raise its points again.
            self._cleared = self._shown if self.signals.trip else self._cleared
            self._show(None)
            flags = (False,) * len(self.signals.flags)
            self.signals = replace(
                self.signals, flags=flags, failures=flags, trip=False, elements=frozenset()
            )
            for breaker in self._breakers.values():
                breaker.reset()
        else:
            self.signals = replace(self.signals, armed=word == "arm")
        self._show_orders()

    def _show(self, event: EventMessage | None) -> None:
        self._shown = event.id if event else None
        kind, km = (event.fault_type, event.distance_km) if event else (None, None)
        numbers = {s.name: n for n, s in enumerate(self._line.route.sections, 1)}
        section = numbers.get(event.section or "", 0) if event else 0
        self.signals = replace(
            self.signals,
            status=STATUSES.index(event.status) if event else 0,
            fault_type=TYPES.index(kind) if kind in TYPES else 0,
            distance_km=NO_DISTANCE if km is None else km,
            section=section if self._line.teed else None,
        )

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
