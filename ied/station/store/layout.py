"""The line as the store keeps it, and as the page draws it."""

import json
from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import BaseModel, Field

from detectors.protection.backup.reaches import reaches_of
from detectors.protection.elements import ZONES
from detectors.protection.inputs import elements_of
from ied.settings.line import LineSettings
from ied.terminal.line_model import line_model
from locator.graph import Branch, Graph
from locator.route import Tower
from locator.track import Track


class Leg(BaseModel):
    """A section of a teed line. Its nodes are numbered as the terminals and then the junctions."""

    start: int
    end: int
    from_km: float
    to_km: float
    transit_ns: float

    @classmethod
    def of(cls, graph: Graph, number: int, ns_per_km: float) -> Self:
        branch = graph.branches[number]
        from_km, to_km = (round(km, 6) for km in graph.span_km(number))
        transit_ns = round(ns_per_km * branch.length_km, 1)
        return cls(
            start=branch.start, end=branch.end, from_km=from_km, to_km=to_km, transit_ns=transit_ns
        )


class Zones(BaseModel):
    """A terminal's distance zones. Each impedance is its R and X, in ohms."""

    terminal: str
    elements: tuple[str, ...]
    frequency_hz: float
    earth_factor: tuple[float, float]
    """Z0/Z1 − 1."""
    line: tuple[float, float]
    reaches: tuple[tuple[float, float], ...]
    """Of zone 1, of zone 1 to earth, of zone 2 and of zone 3."""
    resistance: float

    @classmethod
    def of(cls, settings: LineSettings) -> Iterator[Self]:
        if not (settings.protection and settings.frequency_hz):
            return
        model = line_model(settings)
        channels = [(len(t.voltages), len(t.currents)) for t in settings.terminals]
        for end, (name, loop) in enumerate(zip(model.terminals, model.loops, strict=True)):
            if on := ZONES & elements_of(model, settings.protection, channels, end)[0]:
                reaches = reaches_of(model, end, settings.protection)
                ohms = (loop.z0_ohm / loop.z1_ohm - 1, *reaches[:-1])
                factor, line, *own = ((round(z.real, 4), round(z.imag, 4)) for z in ohms)
                yield cls(
                    terminal=name,
                    elements=tuple(sorted(on)),
                    frequency_hz=settings.frequency_hz,
                    earth_factor=factor,
                    line=line,
                    reaches=tuple(own),
                    resistance=round(reaches.resistance, 4),
                )


class Layout(BaseModel):
    """The line as it was set when the event came."""

    name: str
    kind: str
    nominal_kv: float
    length_km: float
    terminals: tuple[str, ...]
    delays_ns: tuple[float, ...]
    sections: tuple[str, ...]
    way: tuple[tuple[float, float], ...]
    """The ends and the joints: each one's distance in km, and a wave's time to it in ns.

    On a teed line they are the first terminal, and the place that is furthest from it.
    """
    legs: tuple[Leg, ...] = ()
    """One for each section, if the line is teed."""
    junctions: tuple[str, ...] = ()
    centre_phase: str | None = None
    """The phase about which the fronts' modes were taken. Earlier releases did not keep it."""
    towers: tuple[Tower, ...] = Field(default=(), exclude=True)
    zones: tuple[Zones, ...] = Field(default=(), exclude=True)
    """Only the store has these two, since the page asks for the rest every second."""

    @classmethod
    def of(cls, settings: LineSettings) -> Self:
        line = settings.line()
        uniform, graph, legs = line.uniform(), line.graph(), []
        ns_per_km = uniform.transit_ns() / uniform.length_km
        places_km = [0.0, *line.route.joints_km(), line.length_km]
        way = [(km, round(ns_per_km * line.uniform_km(km), 1)) for km in places_km]
        if line.teed:
            slowness = ns_per_km * line.stretches()
            legs = [Leg.of(graph, n, float(each)) for n, each in enumerate(slowness)]
            far = max(legs, key=lambda leg: leg.to_km)
            way = [(0.0, 0.0), (far.to_km, round(float(graph.to_node(far.end) @ slowness), 1))]
        return cls(
            name=line.name,
            kind=settings.kind,
            nominal_kv=settings.nominal_kv,
            length_km=line.length_km,
            terminals=line.terminals,
            delays_ns=line.delays_ns,
            sections=tuple(section.name for section in line.route.sections),
            way=tuple(way),
            legs=tuple(legs),
            junctions=graph.junctions,
            centre_phase=settings.detector.centre_phase,
            towers=tuple(line.route.tower_list()),
            zones=tuple(Zones.of(settings)),
        )

    def as_stored(self) -> str:
        zones = {"zones": [each.model_dump() for each in self.zones]} if self.zones else {}
        body = self.model_dump() | {"towers": self.towers} | zones
        return json.dumps(body, separators=(",", ":"))

    def track(self) -> Track:
        return Track(self.towers, self._graph() if self.legs else None)

    @property
    def reach_km(self) -> float:
        """The furthest that a fault can be from the first terminal."""
        return self.way[-1][0]

    def spans_km(self) -> dict[str | None, tuple[float, float]]:
        """Where each section of a teed line begins and ends. Any other line is one, named None."""
        if not self.legs:
            return {None: (0.0, self.length_km)}
        named = zip(self.sections, self.legs, strict=True)
        return {name: (leg.from_km, leg.to_km) for name, leg in named}

    def has_places_in(self, section: str | None) -> bool:
        """On a teed line, a distance names a place only with one of the line's own sections."""
        return not self.legs or section in self.sections

    def away_km(self, section: str | None, distance_km: float) -> list[float]:
        """The distance from a place to each terminal, or to the first if no more is known."""
        if not self.has_places_in(section):
            return [distance_km]
        if not self.legs:
            return [distance_km, self.length_km - distance_km]
        graph = self._graph()
        position = graph.place(section, distance_km)
        return [graph.away_km(position, end) for end in range(len(self.terminals))]

    def apart_km(self, one: tuple[str | None, float], other: tuple[str | None, float]) -> float:
        """Return the way along the line between two places, each a section and a distance."""
        if not self.legs:
            return abs(one[1] - other[1])
        graph = self._graph()
        return graph.apart_km(graph.place(*one), graph.place(*other))

    def path(self, section: str | None, distance_km: float, end: int) -> list[tuple[float, float]]:
        """A wave's way from a place to a terminal, as distances from the first terminal and ns."""
        if not self.has_places_in(section):
            return [(distance_km, 0.0)]
        if not self.legs:
            places_km, times_ns = np.transpose(self.way)
            low, high = sorted((distance_km, end * self.length_km))
            passed = [
                distance_km,
                *(km for km, _ in self.way if low < km < high),
                end * self.length_km,
            ]
            passed.sort(key=lambda km: abs(km - distance_km))
            at_ns = np.interp(passed, places_km, times_ns)
            return list(zip(passed, np.abs(at_ns - at_ns[0]).tolist(), strict=True))
        graph = self._graph()
        position = graph.place(section, distance_km)
        ns_per_km = [leg.transit_ns / (leg.to_km - leg.from_km) for leg in self.legs]
        whole_km, points = graph.away_km(position, end), [(distance_km, 0.0)]
        for node in range(len(graph.nodes)):
            if graph.away_km(position, node) + graph.between(node, end).sum() < whole_km + 1e-6:
                time_ns = np.abs(graph.to(position) - graph.to_node(node)) @ ns_per_km
                points.append((float(graph.to_node(node).sum()), float(time_ns)))
        return sorted(points, key=lambda point: point[1])

    def _graph(self) -> Graph:
        named = zip(self.sections, self.legs, strict=True)
        branches = (Branch(name, g.start, g.end, g.to_km - g.from_km) for name, g in named)
        return Graph(self.terminals, tuple(branches), self.junctions)
