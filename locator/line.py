"""What the locator knows of a line."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from locator.graph import Graph
from locator.impedance import Impedance
from locator.measured.neural import Model
from locator.route import Route
from locator.velocity import Velocity

Termination = Literal["auto", "high", "low"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    name: str
    length_km: float
    velocity: Velocity
    terminals: tuple[str, str] = ("A", "B")
    delays_ns: tuple[float, float] = (0.0, 0.0)
    """How late each terminal stamps a wave, through its cables, transformers and clock."""
    dc: bool = False
    terminations: tuple[Termination, Termination] = ("auto", "auto")
    """Whether each terminal's impedance is high or low beside the line's own."""
    reflection_delays_ns: tuple[float, float] = (0.0, 0.0)
    """How long each terminal holds up a wave that it reflects."""
    route: Route = field(default_factory=Route)
    nominal_kv: float | None = None
    impedance: Impedance | None = None
    model: Model | None = field(default=None, repr=False)
    capacitors_behind_ohm: tuple[float, float] = (0.0, 0.0)
    """The series capacitor on the bus side of each terminal's transformers."""
    parallel_circuit: bool = False
    """Whether another circuit runs between the same buses."""
    _transits_ns: dict[str, float] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    memo: dict[type, Any] = field(default_factory=dict, init=False, repr=False, compare=False)
    """Work that is kept, by its type, for this line."""

    def graph(self) -> Graph:
        """With the sections' lengths along the ground."""
        sections: list[tuple[str | None, float]]
        sections = [(section.name, section.length_km) for section in self.route.sections]
        return Graph.chain(self.terminals, sections or [(None, self.length_km)])

    def uniform_km(self, distance_km: float) -> float:
        """The length of line at the common speed that takes as long as this much of it."""
        return self.route.uniform_km(distance_km, self.velocity.km_per_s)

    def uniform(self) -> "Line":
        """The line of one section with the same travel times. All the formulas work on that."""
        return replace(self, length_km=self.uniform_km(self.length_km))

    def travel_ns(self, distance_km: float, mode: str = "") -> float:
        return 1e9 * distance_km / self.velocity.at(distance_km / self.length_km, mode)

    def transit_ns(self, mode: str = "") -> float:
        if mode not in self._transits_ns:
            self._transits_ns[mode] = self.travel_ns(self.length_km, mode)
        return self._transits_ns[mode]

    def km_per_ns(self, mode: str = "") -> float:
        """How far a nanosecond of lag moves the fault."""
        return self.length_km / self.transit_ns(mode) / 2

    def lag_ns(self, distance_km: float, mode: str = "") -> float:
        """t₂ − t₁ = (L − d)/v(L − d) − d/v(d)"""
        return self.travel_ns(self.length_km - distance_km, mode) - self.travel_ns(
            distance_km, mode
        )

    def distance_km(self, lag_ns: float, mode: str = "") -> float:
        """The d that gives this t₂ − t₁, or the nearer terminal when none on the line does."""
        km_per_ns = self.km_per_ns(mode)
        distance_km = min(max(self.length_km / 2 - km_per_ns * lag_ns, 0.0), self.length_km)
        # The speed varies by a few per cent at most, so each round gains a digit or two.
        for _ in range(50 if self.velocity.dispersion else 0):
            moved = distance_km + km_per_ns * (self.lag_ns(distance_km, mode) - lag_ns)
            moved = min(max(moved, 0.0), self.length_km)
            if abs(moved - distance_km) < 1e-7:
                break
            distance_km = moved
        return distance_km
