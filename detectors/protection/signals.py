"""Turns the changes of a terminal's words into pick-ups, trips and the edges of status signals."""

from collections import defaultdict
from typing import Literal

from detectors.protection import frames as bits
from detectors.protection.operations import Edge, Pickup, Trip

Told = Trip | Pickup | Edge
_Sense = Literal["forward", "reverse"] | None

_SHARED: dict[int, tuple[str, _Sense]] = {bits.STARTED: ("start", None)}
AC_PICKUPS = _SHARED | {
    bits.WAVE_FORWARD: ("wave_direction", "forward"),
    bits.WAVE_REVERSE: ("wave_direction", "reverse"),
    bits.FORWARD: ("direction", "forward"),
    bits.REVERSE: ("direction", "reverse"),
    bits.KEY: ("permissive", None),
}
DC_PICKUPS = _SHARED | {
    bits.WAVE_FORWARD: ("pole_wave", "forward"),
    bits.WAVE_REVERSE: ("pole_wave", "reverse"),
    bits.STEEP: ("rocov", None),
}


class Signals:
    """`phases` has a letter for each bit of an element's trip."""

    def __init__(self, terminal: str, phases: str) -> None:
        self._terminal, self._phases = terminal, phases
        self._on: set[str] = set()
        self._tripping: dict[str, int] = defaultdict(int)

    def picked_up(self, element: str, sense: _Sense, on: bool, time_ns: int) -> list[Told]:
        edges = self._set(f"{element} {sense or 'picked up'}", on, time_ns)
        return edges + [Pickup(self._terminal, element, time_ns, sense)] * (bool(edges) and on)

    def tripped(self, element: str, mask: int, time_ns: int) -> list[Told]:
        """`mask` has the phases that the element trips now."""
        if mask == self._tripping[element]:
            return []
        told: list[Told] = []
        if mask & ~self._tripping[element]:
            named = "".join(p for n, p in enumerate(self._phases) if mask >> n & 1)
            told.append(Trip(self._terminal, element, time_ns, named))
        self._tripping[element] = mask
        told += self._set(f"{element} trip", mask > 0, time_ns)
        for n, phase in enumerate(self._phases):
            on = any(each >> n & 1 for each in self._tripping.values())
            told += self._set(f"trip {phase}", on, time_ns)
        return told

    def _set(self, signal: str, on: bool, time_ns: int) -> list[Told]:
        if on == (signal in self._on):
            return []
        self._on ^= {signal}
        return [Edge(signal, time_ns, on)]
