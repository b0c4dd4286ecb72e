"""The line cut into cells, which are fine wherever a likelihood is sharp."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from locator.graph import Floats, Position
from locator.line import Line

# The whole line has this many even cells, and each peak adds these edges, in its σ.
EVEN, LEAST_IN_A_SECTION = 200, 10
_ABOUT_A_PEAK = np.sinh(np.linspace(-3.6, 3.6, 49))
COVERED = 0.95


class Peak(NamedTuple):
    section: int
    along_km: float
    """It may lie beyond either end of the section."""
    sigma_km: float

    def position(self, line: Line) -> Position:
        """The nearest place within its section."""
        length_km = line.graph().branches[self.section].length_km
        return Position(self.section, min(max(self.along_km, 0.0), length_km))


@dataclass(frozen=True)
class Cells:
    """Its arrays are by cell, in the order of the sections. Lengths are along the ground."""

    line: Line
    sections: NDArray[np.intp]
    along_km: Floats
    """From the section's start to the cell's middle."""
    widths_km: Floats

    @classmethod
    def of(cls, line: Line, peaks: Sequence[Peak] = ()) -> "Cells":
        lengths_km, edges_km = [each.length_km for each in line.graph().branches], []
        for n, km in enumerate(lengths_km):
            count = max(LEAST_IN_A_SECTION, round(EVEN * km / sum(lengths_km)))
            fine = (p.along_km + p.sigma_km * _ABOUT_A_PEAK for p in peaks if p.section == n)
            edges = np.concatenate([np.arange(count + 1) / count * km, *fine])
            # Edges a hair apart would make a cell with no width.
            edges_km.append(np.unique(edges.clip(0, km).round(7)))
        return cls(
            line,
            np.repeat(range(len(edges_km)), [each.size - 1 for each in edges_km]),
            np.concatenate([(each[1:] + each[:-1]) / 2 for each in edges_km]),
            np.concatenate([each[1:] - each[:-1] for each in edges_km]),
        )

    @cached_property
    def _to_km(self) -> Floats:
        graph = self.line.graph()
        found = np.array([graph.to_node(each.start) for each in graph.branches])[self.sections]
        found[np.arange(self.sections.size), self.sections] = self.along_km
        return found

    @cached_property
    def parts_km(self) -> Floats:
        """By cell, terminal and section: how much of it lies between the two."""
        graph, ends = self.line.graph(), range(len(self.line.terminals))
        return np.abs(self._to_km[:, None] - [graph.to_node(end) for end in ends])

    @cached_property
    def ways_km(self) -> Floats:
        """The way to each terminal, as a length at the line's common speed."""
        return np.asarray(self.parts_km @ self.line.stretches())

    def away_km(self, position: Position, counted: Sequence[int] | slice = slice(None)) -> Floats:
        """Only the way along the `counted` sections counts."""
        return np.asarray(np.abs(self._to_km - self.line.graph().to(position))[:, counted].sum(1))

    def mean(self, values: Floats) -> float:
        return float(values @ self.widths_km / self.widths_km.sum())

    def middle(self, chances: Floats) -> tuple[Position, float]:
        """The place with half of the chances to either side, and how far from it 95 in 100 lie."""
        graph, total = self.line.graph(), chances.sum()
        within = np.bincount(self.sections, chances)
        passed = np.array([graph.to_node(each.start) > 0 for each in graph.branches])
        ahead = within + within @ passed
        # The way from the first terminal goes on while over half of the chances lie ahead.
        section = int(np.where(ahead > total / 2, passed.sum(axis=1), -1).argmax())
        own = self.sections == section
        behind = total - ahead[section] + np.r_[0, chances[own].cumsum()]
        along_km = np.interp(total / 2, behind, np.r_[0, self.widths_km[own].cumsum()])
        position = Position(section, float(along_km))
        order = np.argsort(away_km := self.away_km(position))
        nearer = chances[order].cumsum() - chances[order] / 2
        return position, float(np.interp(COVERED * total, nearer, away_km[order]))
