"""The line as a tree: terminals and junctions, with sections between them."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Branch:
    """A section between two nodes. The terminals are the first nodes, and the junctions follow."""

    name: str | None
    start: int
    end: int
    length_km: float


@dataclass(frozen=True, slots=True)
class Position:
    """A section, by its number, and the distance along it from its start."""

    branch: int
    along_km: float


@dataclass(frozen=True, slots=True)
class Graph:
    terminals: tuple[str, ...]
    branches: tuple[Branch, ...]

    @classmethod
    def chain(cls, terminals: tuple[str, str], sections: list[tuple[str | None, float]]) -> "Graph":
        """Two terminals, with these sections and their lengths from the first to the second."""
        nodes = [0, *range(2, len(sections) + 1), 1]
        joined = zip(sections, nodes[:-1], nodes[1:], strict=True)
        return cls(terminals, tuple(Branch(name, a, b, km) for (name, km), a, b in joined))

    def ways_km(self, position: Position) -> dict[int, float]:
        """The distance from this position to every node."""
        own = self.branches[position.branch]
        ways = {own.start: position.along_km, own.end: own.length_km - position.along_km}
        reached = list(ways)
        for node in reached:
            for _, branch, other in self._leaving(node):
                if other not in ways:
                    ways[other] = ways[node] + branch.length_km
                    reached.append(other)
        return ways

    def position(self, distance_km: float, source: int = 0, towards: int = 1) -> Position:
        """The place this far along the way between two nodes. A joint counts with what follows."""
        node = source
        first, branch, _ = next(self._leaving(towards))
        left = self.ways_km(Position(first, 0.0 if branch.start == towards else branch.length_km))
        while True:
            number, branch, other = min(self._leaving(node), key=lambda step: left[step[2]])
            if distance_km < branch.length_km or other == towards:
                km = min(distance_km, branch.length_km)
                return Position(number, km if branch.start == node else branch.length_km - km)
            node, distance_km = other, distance_km - branch.length_km

    def branches_within(self, position: Position, reach_km: float) -> list[int]:
        """The other sections that lie within this distance of a position."""
        ways = self.ways_km(position)
        return [
            number
            for number, branch in enumerate(self.branches)
            if number != position.branch and min(ways[branch.start], ways[branch.end]) < reach_km
        ]

    def _leaving(self, node: int) -> Iterator[tuple[int, Branch, int]]:
        for number, branch in enumerate(self.branches):
            if node in (branch.start, branch.end):
                yield number, branch, branch.start + branch.end - node
