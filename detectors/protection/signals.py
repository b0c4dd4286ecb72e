"""Turns the changes of a terminal's words into pick-ups, trips and the edges of status signals."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal

from detectors.protection import frames as bits
from detectors.protection.elements import DELAYED, LATCHING, NEVER_TRIP
from detectors.protection.operations import Edge, Pickup, Trip

Indication = Trip | Pickup | Edge
_Sense = Literal["forward", "reverse"] | None
_Pickups = dict[int, tuple[str, _Sense]]

_SHARED: _Pickups = {bits.STARTED: ("start", None)}
AC_PICKUPS: _Pickups = _SHARED | {
    bits.WAVE_FORWARD: ("wave_direction", "forward"),
    bits.WAVE_REVERSE: ("wave_direction", "reverse"),
    bits.FORWARD: ("direction", "forward"),
    bits.REVERSE: ("direction", "reverse"),
    bits.KEY: ("permissive", None),
    bits.ZONE2_PICKED: ("zone2", "forward"),
    bits.ZONE3_PICKED: ("zone3", "reverse"),
    bits.EARTH_FAULT_PICKED: ("earth_fault", "forward"),
    bits.OVERCURRENT_PICKED: ("backup_overcurrent", None),
    bits.SWINGING: ("swing", None),
}
DC_PICKUPS: _Pickups = _SHARED | {
    bits.WAVE_FORWARD: ("pole_wave", "forward"),
    bits.WAVE_REVERSE: ("pole_wave", "reverse"),
    bits.STEEP: ("rocov", None),
}
# A user's element gives only the moment of a trip, which then stands for this long.
PULSE_NS = 100_000_000
# The elements that have a pick-up, but no bit for it in the terminal's word.
_OTHER_PICKUPS = ("differential", "broken_conductor", "breaker_failure")
# It parts a phase's trip from the element that gives it, until `in_order` joins them.
_BY = "\0"


def signal_names(pickups: _Pickups, elements: Sequence[str], phases: str) -> tuple[str, ...]:
    return (
        *(_pickup_name(*each) for each in pickups.values()),
        *(_pickup_name(each, None) for each in _OTHER_PICKUPS if each in elements),
        *(f"{element} trip" for element in elements if element not in NEVER_TRIP),
        *(f"trip {phase}" for phase in phases),
    )


def in_order(edges: Iterable[Edge]) -> list[Edge]:
    """The edges by time, with a phase's trip rising with the earliest element's.

    The elements that wait for other terminals' frames tell of an instant later than the rest.
    """
    found: list[Edge] = []
    holding = defaultdict[str, set[str]](set)
    for edge in sorted(edges, key=lambda edge: edge.time_ns):
        signal, _, element = edge.signal.partition(_BY)
        was_on = bool(holding[signal])
        (holding[signal].add if edge.on else holding[signal].discard)(element)
        if bool(holding[signal]) != was_on:
            found.append(Edge(signal, edge.time_ns, edge.on))
    return found


def _pickup_name(element: str, sense: _Sense) -> str:
    return f"{element} {sense or 'picked up'}"


class Signals:
    """`phases` has a letter for each bit of an element's trip."""

    def __init__(self, terminal: str, phases: str) -> None:
        self._terminal, self._phases = terminal, phases
        self._on: set[str] = set()
        self._tripping: dict[str, int] = defaultdict(int)
        self._pulsed_ns: dict[str, int] = {}
        self._began_ns: dict[str, int] = {}

    def picked_up(
        self, element: str, sense: _Sense, on: bool, time_ns: int, delay_ns: int = 0
    ) -> list[Indication]:
        edges = self._set(_pickup_name(element, sense), on, time_ns)
        if not (edges and on):
            return edges
        self._began_ns[element] = time_ns - delay_ns
        return [*edges, Pickup(self._terminal, element, time_ns, sense, delay_ns)]

    def tripped(self, element: str, mask: int, time_ns: int) -> list[Indication]:
        """`mask` has the phases that the element trips now. Their trips stand until released."""
        new, changed = mask & ~self._tripping[element], mask != self._tripping[element]
        self._tripping[element] = mask
        told = self._set(f"{element} trip", mask > 0, time_ns) if changed else []
        if new:
            named = "".join(p for n, p in enumerate(self._phases) if mask >> n & 1)
            delay_ns = time_ns - self._began_ns.get(element, time_ns) if element in DELAYED else 0
            told.insert(0, Trip(self._terminal, element, time_ns, named, delay_ns=delay_ns))
            for phase in named:
                told += self._set(f"trip {phase}{_BY}{element}", True, time_ns)
        return told

    def released(self, time_ns: int) -> list[Indication]:
        standing = sorted(signal for signal in self._on if _BY in signal)
        return [edge for signal in standing for edge in self._set(signal, False, time_ns)]

    def finds_a_fault(self) -> bool:
        """Whether an element trips that would drop out with the fault."""
        return any(mask for element, mask in self._tripping.items() if element not in LATCHING)

    def pulsed(
        self, element: str, trips: Sequence[tuple[int, int]], now_ns: int
    ) -> list[Indication]:
        """`trips` are times with their phases, none of them before `now_ns`."""
        told: list[Indication] = []
        for time_ns, mask in ((now_ns, 0), *trips):
            last_ns = self._pulsed_ns.get(element, time_ns)
            if not 0 <= time_ns - last_ns < PULSE_NS:
                told += self.tripped(element, 0, min(last_ns + PULSE_NS, time_ns))
            if mask:
                told += self.tripped(element, self._tripping[element] | mask, time_ns)
                self._pulsed_ns[element] = time_ns
        return told

    def _set(self, signal: str, on: bool, time_ns: int) -> list[Indication]:
        if on == (signal in self._on):
            return []
        self._on ^= {signal}
        return [Edge(signal, time_ns, on)]
