"""All that a disturbance can be, and the form in which a likelihood speaks of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from locator.graph import Floats
from locator.line import Line
from locator.reasons import Reason

AC_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")
OPEN_TYPES, DC_TYPES = ("AO", "BO", "CO"), ("PG", "NG", "PN")

Kind = Literal["line", "parallel", "behind", "switching", "nothing"]


class Cause(NamedTuple):
    kind: Kind
    number: int = 0
    """The number of the section, or of the terminal."""
    fault_type: str | None = None

    @property
    def has_place(self) -> bool:
        return self.kind in ("line", "parallel")


def causes_on(line: Line) -> list[Cause]:
    graph, types = line.graph(), DC_TYPES if line.dc else AC_TYPES
    sections, ends = range(len(graph.branches)), range(len(line.terminals))
    return [
        *(Cause("line", n, each) for n in sections for each in types + OPEN_TYPES * (not line.dc)),
        *(Cause("parallel", n, each) for n in sections for each in types),
        *(Cause("behind", n, each) for n in ends for each in types),
        *(Cause("switching", n) for n in ends),
        Cause("nothing"),
    ]


class Peak(NamedTuple):
    """Where a likelihood is sharp, so that the posterior must look closely."""

    section: int
    along_km: float
    sigma_km: float


@dataclass(frozen=True, slots=True)
class Likelihood:
    method: str
    log: Callable[[Cause, Floats], Floats | float]
    """Its logarithm for a cause, at these places along that cause's section, but for a constant."""
    peaks: Sequence[Peak] = ()
    mishaps: Callable[[Cause], Sequence[Reason]] = field(default=lambda _: ())
    """What is likely to be amiss, if this was the cause."""
    fault_ohm: Mapping[Cause, float] = field(default_factory=dict)


def log_sum(logs: Floats, axis: int | None = None) -> Floats:
    """log Σ exp, which does not overflow."""
    top = np.max(logs, axis=axis, keepdims=True)
    return np.asarray(np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis))
