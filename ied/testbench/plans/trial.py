"""Follows a relay's signals through one case, offline or in a lab. It has no I/O and no clock."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial

from ied.lab.breakers import ARCING_S, OPENING_S, Breakers, pole_signals
from ied.settings.lab import (
    ARMED,
    CLOSE,
    DISTANCE,
    FAILURE,
    FAULT_TYPE,
    FLAG,
    LOCKOUT,
    RESET,
    SECTION,
    STATUS,
    STATUSES,
    TRIP,
    TRIP_POLES,
    point_of,
)
from ied.settings.line import LineSettings
from ied.testbench.plans.cases import Case, Simulated
from ied.testbench.plans.shots import Shot, Solver
from ied.wire.scl.devices import TYPES
from sim_sources.emt.disturbances import Energisation

# A fault that must trip burns for this long, or for this much beyond its limit, unless it trips.
PATIENCE_S, DC_PATIENCE_S, BEYOND_S = 1.0, 0.1, 0.1
# A relay may take this long to find its feet once the samples have begun.
SETTLING_S = 0.2
# A terminal's signals that are no element's.
ORDERS = (TRIP, *TRIP_POLES, CLOSE, LOCKOUT, FAILURE, FLAG)


@dataclass(frozen=True, slots=True)
class Answer:
    """What the locator said."""

    status: str | None = None
    fault_type: str | None = None
    distance_km: float | None = None
    section: str | None = None
    uncertainty_km: float | None = None


@dataclass(slots=True)
class Observed:
    """What a case came to. Its times count from the fault's start."""

    trips_ms: dict[str, float | None] = field(default_factory=dict)
    """Each terminal that is judged, with its first trip."""
    poles: dict[str, str] = field(default_factory=dict)
    elements_ms: dict[str, float] = field(default_factory=dict)
    closed: bool = False
    reclosed: bool = False
    locked_out: bool = False
    watched_ms: float = 0.0
    answer: Answer | None = None
    trouble: str = ""
    """Why it fails, whatever is expected."""
    warnings: list[str] = field(default_factory=list)


def trip_signals(terminal: str, signals: Collection[str]) -> list[str]:
    """Those of the link that trip this terminal."""
    return [name for name in dict.fromkeys(pole_signals(terminal, signals)) if name in signals]


def watched(case: Case, line: LineSettings, signals: Collection[str]) -> dict[str, list[str]]:
    """The terminals that are judged, each with its trips. One trip may stand for the whole line."""
    names = [terminal.name for terminal in line.terminals]
    own = {name: trips for name in names if (trips := trip_signals(name, signals))}
    own = own or {name: [TRIP] for name in names if TRIP in signals}
    if isinstance(case.source, tuple):
        recorded = [name for name, path in zip(names, case.source, strict=False) if path]
        own = {name: trips for name, trips in own.items() if name in recorded}
    return {name: trips for name, trips in own.items() if case.expect.terminal in (None, name)}


class Trial:
    """`signals` are those that the relay can give, and `dead_s` is its recloser's dead time."""

    def __init__(
        self,
        case: Case,
        shot: Shot,
        signals: Collection[str],
        solver: Solver | None = None,
        dead_s: float | None = None,
    ) -> None:
        self._case, self._shot, self._solver, line = case, shot, solver, shot.line
        self._watched = watched(case, line, signals)
        self._trips = {name for trips in self._watched.values() for name in trips}
        self._breakers = None
        if solver and solver.obeys and isinstance(case.source, Simulated):
            own = [terminal.breaker for terminal in case.source.system.terminals]
            self._breakers = Breakers(line, own, signals, dead_s)
        self._settled_s = min(max(shot.starts_s.values()) + SETTLING_S, shot.quiet_until_s)
        self._levels: dict[str, float] = {}
        self._rises_s: dict[str, list[float]] = {}
        self._answers: dict[str, float] = {}
        self._early: set[str] = set()
        resets = any(point.name == RESET for link in line.gtnet for point in link.points)
        self._only_we_reset = resets and not line.bridge.reset_after_ms
        self._solved, self._unready = 0, ""

    def hear(self, levels: Mapping[str, float], at_s: float) -> None:
        changed = {name: v for name, v in levels.items() if v != self._levels.get(name, 0)}
        risen = {name for name, v in changed.items() if v and not self._levels.get(name)}
        self._levels |= levels
        if at_s < self._shot.quiet_until_s:
            standing = {name for name in self._trips if self._levels.get(name)}
            self._early = standing | (self._early if at_s >= self._settled_s else set())
            return
        for name in risen:
            self._rises_s.setdefault(name, []).append(at_s)
        self._note_the_answer(changed)
        if self._breakers:
            self._breakers.obey(risen, at_s)

    def _note_the_answer(self, changed: Mapping[str, float]) -> None:
        """What stands from an earlier case says nothing of this one, and neither does a reset."""
        self._answers |= {name: value for name, value in changed.items() if value > 0}
        # A reset lowers every point. So while one stands, a distance of 0 or of -1 is a revision.
        stands = any(self._levels.get(name) for name in (TRIP, FAULT_TYPE, STATUS))
        if (km := changed.get(DISTANCE)) == 0 and stands:
            self._answers[DISTANCE] = 0.0
        elif km and km < 0 and (stands or self._only_we_reset):
            self._answers.pop(DISTANCE, None)

    def check_ready(self, valid: Collection[str]) -> None:
        """As the fault begins. A relay that could not trip must not pass for a secure one."""
        if lacking := sorted(self._trips - {*valid}):
            self._unready = f"the relay's {lacking[0]} was not valid when the fault began"
        elif ARMED in valid and not self._levels.get(ARMED):
            self._unready = "the relay was disarmed"

    @property
    def has_located(self) -> bool:
        return DISTANCE in self._answers

    def contact_is_open(self, name: str, at_s: float) -> bool | None:
        """None where the case moves the breakers by itself."""
        source = self._case.source
        if isinstance(source, Simulated) and isinstance(
            closing := source.disturbance, Energisation
        ):
            ends = dict(zip(self._shot.blocks, source.system.terminals, strict=True))
            return at_s < 0 or ends[name].name != closing.terminal
        return self._breakers.shows_open(name, at_s) if self._breakers else None

    def end_s(self) -> float:
        """Until when the samples must go on, by what has been heard so far."""
        if not (solver := self._solver):
            return self._shot.end_s
        end_s, expect = solver.usual_s, self._case.expect
        if self._breakers and self._breakers.orders:
            end_s = max(end_s, self._breakers.lasts_s() + 2 * ARCING_S)
        first_ms, elements_ms = self._first_trips_ms(), self._elements_ms()
        awaited = expect.element not in elements_ms if expect.element else None in first_ms.values()
        if self._case.must_trip and awaited:
            patience_s = PATIENCE_S if self._shot.line.frequency_hz else DC_PATIENCE_S
            end_s = max(end_s, solver.usual_s + patience_s, (expect.trip_ms or 0) / 1e3 + BEYOND_S)
        return min(end_s, solver.longest_s)

    def unsolved_s(self) -> float:
        """From when the samples no longer hold, for new orders or since they end too soon."""
        orders = self._breakers.orders[self._solved :] if self._breakers else []
        ends = [self._shot.end_s] * (self.end_s() > self._shot.end_s + 0.005)
        changes = [order.at_s for order in orders if order.at_s < self.end_s()]
        return min([*changes, *ends], default=math.inf)

    def solving(self) -> Callable[[], Shot]:
        """The work that gives the samples for all orders so far. Another thread may do it."""
        assert self._solver
        orders = tuple(self._breakers.orders) if self._breakers else ()
        self._solved = len(orders)
        return partial(self._solver.again, orders, self.end_s())

    def _first_trips_ms(self) -> dict[str, float | None]:
        return {name: self._first_ms(trips) for name, trips in self._watched.items()}

    def _first_ms(self, signals: Collection[str]) -> float | None:
        times_s = [self._rises_s[name][0] for name in signals if name in self._rises_s]
        return round(1e3 * min(times_s), 2) if times_s else None

    def _elements_ms(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, (at_s, *_) in sorted(self._rises_s.items(), key=lambda item: (item[1], item[0])):
            terminal, _, element = name.rpartition(".")
            if terminal in self._watched and element not in ORDERS:
                found.setdefault(element, round(1e3 * at_s, 2))
        return found

    def observed(self, until_s: float) -> Observed:
        trips_ms = self._first_trips_ms()
        tripped = {name: ms for name, ms in trips_ms.items() if ms is not None}
        closes_s = {n: own[0] for n in trips_ms if (own := self._rises_s.get(point_of(n, CLOSE)))}
        # After a reclose onto the fault, the other terminals rightly stay open.
        failed = any(
            self._rises_s.get(trip, [-math.inf])[-1] > at_s
            for name, at_s in closes_s.items()
            for trip in self._watched[name]
        )
        early = f"the relay tripped before the fault, by {', '.join(sorted(self._early))}"
        return Observed(
            trips_ms,
            {name: poles for name, ms in tripped.items() if (poles := self._poles(name, ms))},
            self._elements_ms(),
            closed=bool(closes_s),
            reclosed=bool(closes_s) and (failed or closes_s.keys() >= tripped.keys()),
            locked_out=any(point_of(name, LOCKOUT) in self._rises_s for name in trips_ms),
            watched_ms=round(1e3 * until_s),
            trouble=early if self._early else self._unready,
        )

    def _poles(self, terminal: str, first_ms: float) -> str:
        """Those that were ordered before the breaker could have opened."""
        phases, trips = "ABC" if self._shot.line.frequency_hz else "PN", self._watched[terminal]
        by_s = first_ms / 1e3 + OPENING_S + ARCING_S
        signals = zip(phases, pole_signals(terminal, trips), strict=False)
        return "".join(p for p, name in signals if self._rises_s.get(name, [math.inf])[0] <= by_s)

    def answer(self) -> Answer:
        """What the link has brought of the locator."""
        km, sections = self._answers.get(DISTANCE), self._shot.line.sections
        status, code, section = (
            int(self._answers.get(k, 0)) for k in (STATUS, FAULT_TYPE, SECTION)
        )
        return Answer(
            "located" if km is not None else STATUSES[status] if status < len(STATUSES) else None,
            TYPES[code] if 0 < code < len(TYPES) else None,
            None if km is None else round(km, 3),
            sections[section - 1].name if 0 < section <= len(sections) else None,
        )
