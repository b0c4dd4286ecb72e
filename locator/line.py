"""What the locator knows of a line."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

import numpy as np

from locator.graph import Floats, Graph
from locator.impedance import Impedance
from locator.neural import Model
from locator.route import Route
from locator.velocity import Velocity

Termination = Literal["auto", "high", "low"]
_Work = TypeVar("_Work")


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    name: str
    length_km: float
    velocity: Velocity
    terminals: tuple[str, ...] = ("A", "B")
    delays_ns: tuple[float, ...] = (0.0, 0.0)
    """How late each terminal stamps a wave, through its cables, transformers and clock."""
    dc: bool = False
    terminations: tuple[Termination, ...] = ("auto", "auto")
    """Whether each terminal's impedance is high or low beside the line's own."""
    reflection_delays_ns: tuple[float, ...] = (0.0, 0.0)
    """How long each terminal holds up a wave that it reflects."""
    route: Route = field(default_factory=Route)
    nominal_kv: float | None = None
    impedance: Impedance | None = None
    model: Model | None = field(default=None, repr=False)
    capacitors_behind_ohm: tuple[float, ...] = (0.0, 0.0)
    """The series capacitor on the bus side of each terminal's transformers."""
    parallel_circuit: bool = False
    """Whether another circuit runs between the same buses."""
    plugins: tuple[tuple[str, Any], ...] = field(default=(), repr=False, compare=False)
    """The users' own locating elements, by name."""
    line_to_line: bool = False
    """Whether a terminal's voltages are taken between the phases, and so lack the earth mode."""
    line_side_voltages: tuple[int, ...] = ()
    """The terminals whose voltages are known to be taken on the line's side of the breaker."""
    _transits_ns: dict[str, float] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    _kept: dict[type, tuple[object, Any]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    _ways: "dict[tuple[int, int], Line]" = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        if (count := len(self.terminals)) > 2 and not self.teed:
            raise ValueError(f"a line of {count} terminals needs the route's joins")
        for name in ("delays_ns", "capacitors_behind_ohm"):
            if lacking := count - len(getattr(self, name)):
                object.__setattr__(self, name, (*getattr(self, name), *[0.0] * lacking))

    def kept(self, key: type, work: Callable[[], _Work], inputs: object = None) -> _Work:
        """The last result under this key. The work is done again only for other inputs."""
        if (last := self._kept.get(key)) is None or last[0] != inputs:
            last = self._kept[key] = inputs, work()
        result: _Work = last[1]
        return result

    @property
    def teed(self) -> bool:
        """Whether it forks, to a third terminal or to a tap."""
        return bool(self.route.joins)

    @property
    def series_compensated(self) -> bool:
        tables = (self.impedance, *(section.impedance for section in self.route.sections))
        return any(table.series_compensated for table in tables if table)

    def impedances(self) -> list[Impedance]:
        """Return the impedance of each of the graph's branches, or none if one is not known."""
        own = [section.impedance for section in self.route.sections] or [None]
        known = [z for each in own if (z := each or self.impedance)]
        return known if len(known) == len(own) else []

    def graph(self) -> Graph:
        """Return the line's graph, with the sections' lengths along the ground."""
        return self.kept(Graph, self._graph)

    def _graph(self) -> Graph:
        sections = self.route.sections
        if self.teed:
            joined = zip(sections, self.route.joins, strict=True)
            return Graph.tree(self.terminals, [(s.name, *ends, s.length_km) for s, ends in joined])
        chain: list[tuple[str | None, float]] = [(s.name, s.length_km) for s in sections]
        return Graph.chain(self.terminals, chain or [(None, self.length_km)])

    def stretches(self) -> Floats:
        """Return the km at the common speed that take as long as one km of each section."""
        return np.array([s.stretch(self.velocity.km_per_s) for s in self.route.sections] or [1.0])

    def way(self, first: int, second: int) -> "Line":
        """The uniform line between two terminals of a teed line, or this one if it is not teed."""
        if not self.teed:
            return self
        if (ends := (first, second)) not in self._ways:
            self._ways[ends] = Line(
                name=self.name,
                length_km=float(self.graph().between(*ends) @ self.stretches()),
                velocity=self.velocity,
                dc=self.dc,
                terminals=tuple(self.terminals[end] for end in ends),
                delays_ns=tuple(self.delays_ns[end] for end in ends),
            )
        return self._ways[ends]

    def uniform_km(self, distance_km: float) -> float:
        """The length of line at the common speed that takes as long as this much of it."""
        return self.route.uniform_km(distance_km, self.velocity.km_per_s)

    def uniform(self) -> "Line":
        """The line of one section with the same travel times. All the formulas work on that.

        A teed line keeps its distances along the ground, and takes the length of its longest way.
        """
        if self.teed:
            pairs = itertools.combinations(range(len(self.terminals)), 2)
            return replace(self, length_km=max(self.way(*ends).length_km for ends in pairs))
        return replace(self, length_km=self.uniform_km(self.length_km))

    def own_speeds_km(self, uniform_km: float) -> float:
        """What the sections' speeds add to a timed distance's uncertainty, by erring apart."""
        route, km_per_s = self.route, self.velocity.km_per_s
        if len(route.sections) < 2:
            return 0.0
        lengths_km = np.array([each.length_km for each in route.sections])
        before_km = route.real_km(uniform_km, km_per_s) - np.r_[0, route.joints_km()]
        apart_km = (lengths_km / 2 - before_km.clip(0, lengths_km)) * self.stretches()
        return self.velocity.doubt() * math.sqrt(max(0, apart_km @ apart_km - apart_km.sum() ** 2))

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
