"""Reads the status, the type, the place and its interval off the posterior."""

from typing import NamedTuple

import numpy as np

from locator.arbiter import MOST_UNCERTAIN
from locator.event import Status
from locator.graph import Position
from locator.hypotheses import Cause
from locator.line import Line
from locator.posterior import Posterior

# A status or a type is given if it is this likely. A wrong one costs a crew's drive.
SURE = 0.98
COVERED = 0.95


class Decision(NamedTuple):
    status: Status
    cause: Cause
    """The likeliest that the status allows."""
    fault_type: str | None
    position: Position | None = None
    uncertainty_km: float | None = None


def decide(line: Line, posterior: Posterior) -> Decision:
    on_line = posterior.chance(lambda cause: cause.kind == "line")
    cause = posterior.likeliest(lambda each: (each.kind == "line") == (on_line > 0.5))
    fault_type = cause.fault_type
    if posterior.chance(lambda each: each.fault_type == fault_type) < SURE:
        fault_type = None
    if on_line < SURE:
        return Decision("external" if 1 - on_line >= SURE else "undetermined", cause, fault_type)
    position, uncertainty_km = _place(line, posterior)
    if uncertainty_km > MOST_UNCERTAIN * line.length_km:
        return Decision("undetermined", cause, fault_type)
    return Decision("located", cause, fault_type, position, uncertainty_km)


def _place(line: Line, posterior: Posterior) -> tuple[Position, float]:
    """The middle of the likeliest section's chances, and how far from it 95 in 100 of all lie."""
    graph, edges_km = line.graph(), posterior.edges_km
    chances = [posterior.along(n) for n in range(len(graph.branches))]
    best = int(np.argmax([own.sum() for own in chances]))
    below = np.r_[0, np.cumsum(chances[best])]
    position = Position(best, float(np.interp(below[-1] / 2, below, edges_km[best])))
    aways_km = []
    for n, (branch, edges) in enumerate(zip(graph.branches, edges_km, strict=True)):
        middles_km = (edges[1:] + edges[:-1]) / 2
        start_km, end_km = (graph.away_km(position, node) for node in (branch.start, branch.end))
        beyond_km = np.minimum(start_km + middles_km, end_km + branch.length_km - middles_km)
        aways_km.append(np.abs(middles_km - position.along_km) if n == best else beyond_km)
    order = np.argsort(away_km := np.concatenate(aways_km))
    within = np.cumsum(np.concatenate(chances)[order])
    return position, float(np.interp(COVERED * within[-1], within, away_km[order]))
