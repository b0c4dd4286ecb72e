"""What the bridge tells the lab: the flags, the trip, the fault type and the distance."""

from dataclasses import dataclass, replace

from ied.lab.recloser import Orders
from ied.settings.line import LineSettings
from ied.wire.messages import EventMessage
from ied.wire.scl.devices import TYPES
from locator.fronts.crossing import AT_TERMINAL
from locator.methods import ONE_ENDED

NO_DISTANCE = -1.0
# Echoes at one end can mistake a neighbour's fault, and the published formulas check nothing.
NO_TRIP = (ONE_ENDED, "near_reflection", "far_reflection", "both_reflections", "velocity_function")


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
    """The orders to each terminal's breaker, if the protection is on."""

    def values(self) -> tuple[float, ...]:
        """Return the values in the order of `output_names`."""
        first, second, *more = self.flags
        usual = (first, second, self.trip, self.armed, self.fault_type, self.distance_km)
        teed = () if self.section is None else (*more, self.section)
        return (*usual, *teed, *(value for each in self.orders for value in each.values()))


class TripLogic:
    """Holds the trip outputs, which all latch until a reset.

    The fault that tripped keeps its place, and is revised.
    """

    def __init__(self, line: LineSettings) -> None:
        self._line = line.line()
        flags, section = (False,) * len(line.terminals), 0 if self._line.teed else None
        self.signals = self._at_rest = TripOutputs(flags, armed=line.bridge.armed, section=section)
        self._shown: str | None = None
        self._cleared: str | None = None

    def flagged(self, end: int) -> None:
        flags = tuple(flag or n == end for n, flag in enumerate(self.signals.flags))
        self.signals = replace(self.signals, flags=flags)

    def heard(self, event: EventMessage) -> None:
        if event.id == self._cleared or (self.signals.trip and event.id != self._shown):
            return
        self._shown = event.id
        self.signals = replace(
            self.signals,
            trip=self.signals.trip or (self.signals.armed and self._internal(event)),
            fault_type=TYPES.index(event.fault_type) if event.fault_type in TYPES else 0,
            distance_km=NO_DISTANCE if event.distance_km is None else event.distance_km,
        )
        if self._line.teed:
            numbers = {s.name: n for n, s in enumerate(self._line.route.sections, 1)}
            self.signals = replace(self.signals, section=numbers.get(event.section or "", 0))

    def command(self, word: str) -> None:
        if word == "reset":
            # A late revision of the fault that tripped must not trip again.
            self._cleared = self._shown if self.signals.trip else self._cleared
            self.signals = replace(self._at_rest, armed=self.signals.armed)
        else:
            self.signals = replace(self.signals, armed=word == "arm")

    def _internal(self, event: EventMessage) -> bool:
        """The first waves tell a fault from a precursor. At a terminal, where a breaker's own
        wave also begins, only the phasors do."""
        if event.distance_km is None or event.uncertainty_km is None or event.method in NO_TRIP:
            return False
        line, graph, length_km = self._line, self._line.graph(), self._line.length_km
        inward_km = min(event.distance_km, length_km - event.distance_km)
        if line.teed:
            if event.section not in (branch.name for branch in graph.branches):
                return False
            position = graph.place(event.section, event.distance_km)
            inward_km = min(graph.away_km(position, end) for end in range(len(line.terminals)))
        near = inward_km <= event.uncertainty_km + AT_TERMINAL * length_km
        if near and not line.dc:
            return event.evidence == "phasors"
        return event.evidence != "fronts"
