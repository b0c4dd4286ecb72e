"""The line on the map: straight pieces between those of its towers that have coordinates."""

import bisect
import math
from collections.abc import Iterable
from typing import NamedTuple

from locator.event import Coordinates
from locator.graph import Graph
from locator.route import Point, Tower

# The mean radius of the WGS 84 ellipsoid.
EARTH_RADIUS_KM = 6371.0088
# A tower this near to a junction stands at it, whichever of its sections the list names.
AT_JUNCTION_KM = 0.005
# A millionth of a degree is 0.11 m.
DECIMALS = 6


def wrapped(degrees: float) -> float:
    """A longitude, or the shorter way between two, from −180 to 180."""
    return math.remainder(degrees, 360.0)


def ground_km(one: Point, other: Point) -> float:
    """2R·asin √(sin²(Δφ/2) + cos φ₁·cos φ₂·sin²(Δλ/2))"""
    north, east = (math.radians(b - a) / 2 for a, b in zip(one, other, strict=True))
    narrowing = math.cos(math.radians(one[0])) * math.cos(math.radians(other[0]))
    haversine = math.sin(north) ** 2 + narrowing * math.sin(east) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0)))


class TowerPair(NamedTuple):
    """Both towers have coordinates, and `start` is the nearer to the first terminal."""

    start: Tower
    end: Tower

    @property
    def length_km(self) -> float:
        return self.end.distance_km - self.start.distance_km

    @property
    def points(self) -> tuple[Point, Point]:
        assert self.start.point and self.end.point
        return self.start.point, self.end.point

    def at(self, distance_km: float) -> Point:
        (north, east), (to_north, to_east) = self.points
        share = (distance_km - self.start.distance_km) / self.length_km
        return (
            round(north + share * (to_north - north), DECIMALS),
            round(wrapped(east + share * wrapped(to_east - east)), DECIMALS),
        )


class Track:
    """A place is a distance from the first terminal, with its section if the line is teed."""

    def __init__(self, towers: Iterable[Tower], graph: Graph | None = None) -> None:
        """`graph` is that of a teed line."""
        # For each section, where each section on the way to it ends, with its own end last.
        self._ways: dict[str | None, dict[str | None, float]] = {None: {None: math.inf}}
        if graph:
            self._ways = {branch.name: _way_to(graph, branch.end) for branch in graph.branches}
        self._teed = graph is not None
        self._pieces: dict[str | None, list[TowerPair]] = {section: [] for section in self._ways}
        last: dict[str | None, Tower] = {}
        surveyed = (tower for tower in towers if tower.point)
        for tower in sorted(surveyed, key=lambda each: each.distance_km):
            way = self._ways[tower.section]
            reach_km = tower.distance_km - AT_JUNCTION_KM
            section = next((name for name, km in way.items() if reach_km <= km), tower.section)
            before = next((last[name] for name in reversed(way) if name in last), None)
            if before and before.distance_km < tower.distance_km:
                self._pieces[section].append(TowerPair(before, tower))
            last[section] = tower

    def pieces(self) -> list[TowerPair]:
        """Section by section."""
        return [piece for own in self._pieces.values() for piece in own]

    def at(self, section: str | None, distance_km: float) -> Coordinates | None:
        """Return the coordinates, or None outside the towers that have them."""
        section, holding = section if self._teed else None, []
        # Before a junction, the next tower may be on any section beyond it.
        for name, pieces in self._pieces.items():
            if section in self._ways[name] or name in self._ways[section]:
                n = bisect.bisect_left(pieces, distance_km, key=lambda each: each.end.distance_km)
                holding += [p for p in pieces[n : n + 1] if p.start.distance_km <= distance_km]
        if not (piece := min(holding, key=lambda each: each.length_km, default=None)):
            return None
        return Coordinates(*piece.at(distance_km), round(piece.length_km, 4))

    def within(self, section: str | None, distance_km: float, reach_km: float) -> list[list[Point]]:
        """The line within this reach of a place, as paths. Beyond a junction there are several."""
        way, parts = self._ways[section if self._teed else None], []
        for name, pieces in self._pieces.items():
            # Where the ways from the first terminal to the place and to these pieces part.
            fork_km = max(km for passed, km in self._ways[name].items() if passed in way)
            onward = (section if self._teed else None) in self._ways[name] or name in way
            back_km = 0.0 if onward else max(0.0, distance_km - fork_km)
            for piece in pieces:
                from_km = max(piece.start.distance_km, distance_km - reach_km)
                to_km = min(piece.end.distance_km, distance_km + reach_km - 2 * back_km)
                parts += [(piece.at(from_km), piece.at(to_km))] if from_km < to_km else []
        return _joined(parts)

    def paths(self) -> list[list[Point]]:
        """The whole line."""
        ends = ((p.at(p.start.distance_km), p.at(p.end.distance_km)) for p in self.pieces())
        return _joined(ends)


def _way_to(graph: Graph, node: int) -> dict[str | None, float]:
    passed = (n for n, km in enumerate(graph.to_node(node)) if km)
    return {graph.branches[n].name: graph.span_km(n)[1] for n in sorted(passed, key=graph.span_km)}


def _joined(parts: Iterable[tuple[Point, Point]]) -> list[list[Point]]:
    paths: list[list[Point]] = []
    for start, end in parts:
        if paths and paths[-1][-1] == start:
            paths[-1].append(end)
        else:
            paths.append([start, end])
    return paths
