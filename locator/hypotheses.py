"""All that a disturbance can be, and the form in which a likelihood speaks of it.

Odds are arrays by cause, which go either by the wiring too or by the cell of the line: their shape
is (wirings, causes, 1) or (causes, cells). A cause with no place has the same odds in every cell.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from locator.cells import Cells, Peak
from locator.event import Candidate, Estimate
from locator.graph import Floats, Position
from locator.line import Line
from locator.measured.end import Complexes
from locator.methods import PHASORS
from locator.reasons import Reason

AC_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
OPEN_TYPES, DC_TYPES = ("AO", "BO", "CO"), ("PG", "NG", "PN")

Kind = Literal["line", "parallel", "stroke", "behind", "switching", "breaker", "nothing"]
PLACED, AT_A_BUS = ("line", "parallel", "stroke"), ("behind", "switching", "breaker")
Odds = Floats | float
# Odds that add up. Each but the one under None holds where that thing is amiss.
Parts = Mapping[Reason | None, Odds]


class Cause(NamedTuple):
    """`switching` is of anything behind a terminal, and `breaker` of the line's own breaker."""

    kind: Kind
    end: int = -1
    fault_type: str = ""


class Causes:
    """Its arrays are columns, with a row for each cause."""

    def __init__(self, line: Line) -> None:
        types, ends = DC_TYPES if line.dc else AC_TYPES + OPEN_TYPES, range(len(line.terminals))
        self.all = [
            *(Cause("line", fault_type=each) for each in types),
            *(Cause("parallel", fault_type=each) for each in types),
            *(Cause("behind", end, each) for end in ends for each in types),
            *(Cause("switching", end) for end in ends),
            *(Cause("breaker", end) for end in ends),
            Cause("stroke"),
            Cause("nothing"),
        ]
        self.kinds, self.ends, self.types = (np.c_[list(c)] for c in zip(*self.all, strict=True))
        self.on_line, self.is_open = self.kinds == "line", np.isin(self.types, OPEN_TYPES)
        self.is_short = (self.types != "") & ~self.is_open
        self.draws = self.on_line & self.is_short
        """Whether it draws current from the line."""
        self.placed, self.at_a_bus = np.isin(self.kinds, PLACED), np.isin(self.kinds, AT_A_BUS)
        self.signs = np.vstack([one := np.ones(len(ends)), 1 - 2 * np.eye(len(ends)), -one])
        """By wiring, −1 where the currents are reversed: nowhere, at each terminal, or at all."""

    @classmethod
    def of(cls, line: Line) -> "Causes":
        return line.kept(cls, lambda: cls(line))

    def by_kind(self, other: float = 1.0, /, **odds: float) -> Floats:
        return np.array([[odds.get(cause.kind, other)] for cause in self.all])

    def by_type(self, odds: Mapping[str, float], other: float = 1.0) -> Floats:
        return np.array([[odds.get(cause.fault_type, other)] for cause in self.all])

    def among(self, types: Sequence[str]) -> np.ndarray:
        """The place of each cause's type among these, or else 0."""
        return np.asarray((self.types == np.array(types)).argmax(axis=1))


@dataclass(frozen=True, slots=True)
class Likelihood:
    """How well each hypothesis explains one kind of measurement, but for a constant factor."""

    odds: Odds | Callable[[Cells], Parts] = 1.0
    peaks: Sequence[Peak] = ()
    method: str = PHASORS
    estimates: Callable[[str], Iterable[Estimate]] = lambda _: ()
    """Where its own methods put a fault of this type."""
    fault_ohm: Callable[[Position, str], float | None] = lambda *_: None
    candidates: Sequence[Candidate] = ()
    notes: Sequence[Reason] = ()
    """What the user should check."""
    grounds: Sequence[Reason] = ()
    """What it saw, which an event with no distance tells."""

    def parts(self, cells: Cells) -> Parts:
        return self.odds(cells) if callable(self.odds) else {None: self.odds}


def summed(parts: Iterable[tuple[Reason | None, Odds]]) -> dict[Reason | None, Odds]:
    found: dict[Reason | None, Odds] = {}
    for amiss, odds in parts:
        found[amiss] = found.get(amiss, 0.0) + odds
    return found


def bell(miss: Odds, sigma: Odds) -> Floats:
    """The normal density."""
    return np.asarray(np.exp(-0.5 * (miss / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi)))


def spot(miss: Complexes, sigma: Odds) -> Floats:
    """The density of a complex error with heavy tails, half of which lies within σ."""
    return np.asarray(sigma**2 / (np.pi * (sigma**2 + miss.real**2 + miss.imag**2) ** 2))


def step(excess: Odds) -> Floats:
    """The chance that an error is less than so many σ. Its tails are heavier than normal."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.85 * excess))
