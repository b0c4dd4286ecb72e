"""The line as a tree: terminals, junctions and taps, with sections between them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# A section's name, the names of its two ends, and its length in km.
Join = tuple[str, str, str, float]


@dataclass(frozen=True, slots=True)
class Branch:
    """A section between two nodes, of which `start` is the nearer to the first terminal."""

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
    """The terminals are the first nodes, and the junctions follow."""

    terminals: tuple[str, ...]
    branches: tuple[Branch, ...]
    junctions: tuple[str, ...] = ()
    """They include the joints of two sections, and the ends of taps that have no recorder."""
    _to_nodes: dict[int, Floats] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @classmethod
    def chain(cls, terminals: Sequence[str], sections: list[tuple[str | None, float]]) -> "Graph":
        """Two terminals, with these sections and their lengths from the first to the second."""
        nodes = [0, *range(2, len(sections) + 1), 1]
        joined = zip(sections, nodes[:-1], nodes[1:], strict=True)
        return cls(tuple(terminals), tuple(Branch(name, a, b, km) for (name, km), a, b in joined))

    @classmethod
    def tree(cls, terminals: Sequence[str], sections: Sequence[Join]) -> "Graph":
        """Raises ValueError, with the reason, unless the sections make one tree."""
        ends = [end for _, *own, _ in sections for end in own]
        nodes = list(dict.fromkeys([*terminals, *ends]))
        if lacking := [name for name in terminals if name not in ends]:
            raise ValueError(f"the terminal {lacking[0]!r} is on no section")
        branches: dict[int, Branch] = {}
        reached = [nodes[0]]
        for node in reached:
            for number, (name, one, other, km) in enumerate(sections):
                if number in branches or node not in (one, other):
                    continue
                if (far := other if one == node else one) in reached:
                    raise ValueError(f"{name!r} closes a loop at {far!r}, and a line is a tree")
                branches[number] = Branch(name, nodes.index(node), nodes.index(far), km)
                reached.append(far)
        if apart := [name for n, (name, *_) in enumerate(sections) if n not in branches]:
            raise ValueError(f"{apart[0]!r} is not joined to the terminal {nodes[0]!r}")
        if busy := [name for name in terminals if ends.count(name) > 1]:
            raise ValueError(
                f"the terminal {busy[0]!r} is on {ends.count(busy[0])} sections; "
                "join it to a junction by one of its own, however short"
            )
        in_order = tuple(branches[n] for n in range(len(sections)))
        return cls(tuple(terminals), in_order, tuple(nodes[len(terminals) :]))

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.terminals + self.junctions

    def meeting(self, node: int) -> list[int]:
        """The sections that begin or end there."""
        return [n for n, branch in enumerate(self.branches) if node in (branch.start, branch.end)]

    def to_node(self, node: int) -> Floats:
        """How much of each section lies on the way from the first terminal to a node."""
        if node not in self._to_nodes:
            last = next((n for n, branch in enumerate(self.branches) if branch.end == node), None)
            self._to_nodes[node] = (
                np.zeros(len(self.branches))
                if last is None
                else self.to(Position(last, self.branches[last].length_km))
            )
        return self._to_nodes[node]

    def to(self, position: Position) -> Floats:
        """Return how much of each section lies between the first terminal and a position.

        Two of these differ by the way between their places.
        """
        way_km = self.to_node(self.branches[position.branch].start).copy()
        way_km[position.branch] = position.along_km
        return way_km

    def between(self, one: int, other: int) -> Floats:
        """How much of each section lies between two nodes."""
        return np.abs(self.to_node(one) - self.to_node(other))

    def to_terminals(self, position: Position) -> Floats:
        """Return how much of each section lies between each terminal and a position."""
        return np.abs(self.to(position) - [self.to_node(n) for n in range(len(self.terminals))])

    def distance_km(self, position: Position) -> float:
        """Return a position's distance from the first terminal."""
        return float(self.to(position).sum())

    def apart_km(self, one: Position, other: Position) -> float:
        return float(np.abs(self.to(one) - self.to(other)).sum())

    def away_km(self, position: Position, node: int) -> float:
        return float(np.abs(self.to(position) - self.to_node(node)).sum())

    def span_km(self, branch: int) -> tuple[float, float]:
        """How far a section's two ends are from the first terminal."""
        start_km = self.distance_km(Position(branch, 0.0))
        return start_km, start_km + self.branches[branch].length_km

    def place(self, section: str | None, distance_km: float) -> Position:
        """The position in this section that is so far from the first terminal."""
        number = [branch.name for branch in self.branches].index(section)
        start_km, end_km = self.span_km(number)
        return Position(number, min(max(distance_km, start_km), end_km) - start_km)

    def position(self, distance_km: float, source: int = 0, towards: int = 1) -> Position:
        """The place this far along the way between two nodes. A joint counts with what follows."""
        node, way_km = source, self.between(source, towards)
        while True:
            number = next(n for n in self.meeting(node) if way_km[n])
            branch = self.branches[number]
            other, way_km[number] = branch.start + branch.end - node, 0.0
            if distance_km < branch.length_km or other == towards:
                km = min(max(distance_km, 0.0), branch.length_km)
                return Position(number, km if branch.start == node else branch.length_km - km)
            node, distance_km = other, distance_km - branch.length_km

    def branches_within(self, position: Position, reach_km: float) -> list[int]:
        """The other sections that lie within this distance of a position."""
        return [
            number
            for number, branch in enumerate(self.branches)
            if number != position.branch
            and min(self.away_km(position, node) for node in (branch.start, branch.end)) < reach_km
        ]

    def spanned(self, terminals: Collection[int]) -> list[int]:
        """The sections that lie between two of these terminals."""
        ways_km = np.array([self.to_node(terminal) for terminal in terminals])
        return np.flatnonzero(np.ptp(ways_km, axis=0)).tolist()

    def first_fork(self, terminal: int) -> int:
        """The nearest node to a terminal at which the line forks or ends."""
        ends = {node for branch in self.branches for node in (branch.start, branch.end)}
        forks = (node for node in ends - {terminal} if len(self.meeting(node)) != 2)
        return min(forks, key=lambda node: self.between(terminal, node).sum())

    def taps(self) -> list[int]:
        """The nodes at which the line ends with no recorder."""
        others = range(len(self.terminals), len(self.nodes))
        return [node for node in others if len(self.meeting(node)) == 1]
