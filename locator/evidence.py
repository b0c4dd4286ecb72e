"""What an element tells the arbiter."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

from locator.event import Candidate, Estimate
from locator.line import Line
from locator.reasons import Reason


class Strength(IntEnum):
    """How little a finding has to assume. docs/arbiter.md has each element's."""

    ASSUMED = 0
    WEAK = 1
    FAIR = 2
    STRONG = 3
    PROOF = 4


class Hypothesis(NamedTuple):
    kind: Literal["section", "behind", "parallel", "switching", "nothing"]
    number: int = 0
    """The number of the section, or of the terminal."""


Allowed = frozenset[Hypothesis]


class Hypotheses:
    """Lists all that a disturbance on one line can be, in the groups that elements speak of."""

    def __init__(self, line: Line) -> None:
        graph = line.graph()
        self.on_line = frozenset(Hypothesis("section", n) for n in range(len(graph.branches)))
        self.behind = [frozenset({Hypothesis("behind", n)}) for n in range(len(graph.terminals))]
        self.parallel = frozenset({Hypothesis("parallel")})
        self.switching = frozenset({Hypothesis("switching")})
        self.no_fault = self.switching | {Hypothesis("nothing")}
        self.off_line = self.no_fault.union(self.parallel, *self.behind)
        self.anything = self.on_line | self.off_line
        # A fault on a parallel circuit, or a stroke that leaves none, sends the same first waves.
        self.between = self.on_line | self.parallel | self.no_fault
        known = self.parallel if line.parallel_circuit else frozenset()
        self.through_bus = [each | known for each in self.behind]
        """Each terminal has the faults whose change reaches it from its bus."""

    @classmethod
    def of(cls, line: Line) -> "Hypotheses":
        found: Hypotheses = line.memo.get(cls) or line.memo.setdefault(cls, cls(line))
        return found


@dataclass(frozen=True, slots=True, kw_only=True)
class Evidence:
    strength: Strength = Strength.ASSUMED
    allows: Allowed | None = None
    """The hypotheses that it leaves open. None if it cannot say."""
    because: Reason | None = None
    """Why it rules the others out."""
    method: str = "phasors"
    """What an external event calls it."""
    estimate: Estimate | None = None
    """Where the fault is, if it is on the line."""
    checks_clocks: bool = False
    """The estimate needs no sharp time, so it shows a clock that is silently wrong."""
    began_ns: int | None = None
    """When the fault began, by that estimate."""
    listed: tuple[Estimate, ...] = ()
    """All that the event lists for it, and that `method =` can choose from."""
    rivals: tuple[Estimate, ...] = ()
    """Places between which it cannot choose."""
    candidates: tuple[Candidate, ...] = ()
    notes: tuple[Reason, ...] = ()
    """Why it cannot say more, and what the user should check."""

    @property
    def only_checks(self) -> bool:
        """Its estimate can dispute another, but is too doubtful to give or to refine a distance."""
        return self.checks_clocks and self.strength == Strength.ASSUMED
