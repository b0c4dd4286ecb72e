"""Reads the status, the type, the place and its interval off the posterior."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from locator.event import Status
from locator.graph import Position
from locator.hypotheses import Cause
from locator.methods import MOST_UNCERTAIN
from locator.placing import length_doubt
from locator.posterior import Posterior
from locator.reasons import Reason, reason

# A status or a type is given if it is this likely, as an interval holds this often.
SURE = 0.95
# What is amiss is told if it is likelier than not. These are told as doubts while less likely.
DOUBTS = {"echoes_overrule": "echoes_elsewhere", "source_behind": "polarity_doubted"}


class Decision(NamedTuple):
    status: Status
    on_line: float
    """The chance of a fault on the line."""
    fault_type: str | None
    ours: Cause
    """The likeliest fault on the line."""
    rival: Cause
    """The likeliest other cause."""
    position: Position
    uncertainty_km: float
    """It and the position hold if the fault is on the line."""


def decide(posterior: Posterior) -> Decision:
    causes, line = posterior.causes, posterior.cells.line
    by_cause, on_line = posterior.chances.sum(axis=1), posterior.chance(causes.on_line)
    is_ours = causes.on_line[:, 0]
    ours, rival = (causes.all[np.where(own, by_cause, -1).argmax()] for own in (is_ours, ~is_ours))
    named = causes.all[by_cause.argmax()].fault_type
    fault_type = named if named and posterior.chance(causes.types == named) >= SURE else None
    position, uncertainty_km = posterior.cells.middle(is_ours @ posterior.chances + 1e-300)
    uncertainty_km = math.hypot(
        uncertainty_km, length_doubt(line) * line.graph().distance_km(position)
    )
    status: Status = "external" if 1 - on_line >= SURE else "undetermined"
    if on_line >= SURE and uncertainty_km <= MOST_UNCERTAIN * line.length_km:
        status = "located"
    return Decision(status, on_line, fault_type, ours, rival, position, uncertainty_km)


def why(posterior: Posterior, decision: Decision) -> Iterator[Reason]:
    """What is amiss, and what else than a place on the line it was or may have been."""
    for each, chance in posterior.amiss.items():
        if chance > 0.5:
            yield each
        elif chance > 1 - SURE and each.code in DOUBTS and decision.status != "external":
            yield reason(DOUBTS[each.code])
    if decision.status == "located":
        return
    line, (kind, end, _) = posterior.cells.line, decision.rival
    if decision.on_line >= SURE:
        yield reason("no_element_locates", km=decision.uncertainty_km)
    elif decision.status == "external":
        yield reason(f"was_{kind}", terminal=line.terminals[end])
    else:
        if kind == "parallel" and line.parallel_circuit:
            yield reason("parallel_circuit")
        said = reason(f"was_{kind}", terminal=line.terminals[end]).sentence
        yield reason("inside_or_outside", percent=100 * decision.on_line, other=said)
