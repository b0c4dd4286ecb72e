"""Carries the terminals' phasors along the sound sections, to a section's two ends and into it.

    V(x) = V·cosh γx − Zc·I·sinh γx        I(x) = I·cosh γx − V/Zc·sinh γx

What a silent terminal leaves unknown is NaN.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from locator.graph import Floats, Graph
from locator.measured.end import Complexes


class Flow(NamedTuple):
    volts: Complexes
    amperes: Complexes
    """They count onwards."""


class Modes(NamedTuple):
    """One section's constants for a km. The axes are any trials, and the sequence or frequency."""

    series: Complexes
    shunt: Complexes

    @property
    def gamma(self) -> Complexes:
        return np.asarray(np.sqrt(self.series * self.shunt))

    def carried(self, km: Floats | float, flow: Flow) -> Flow:
        angle = self.gamma * km + 1e-9j  # so that a direct current needs no case of its own
        grown = np.exp(angle)
        shrunk = 1 / grown
        cosh, length_km = (grown + shrunk) / 2, (grown - shrunk) / (2 * angle) * km
        return Flow(
            cosh * flow.volts - length_km * self.series * flow.amperes,
            cosh * flow.amperes - length_km * self.shunt * flow.volts,
        )


def into(
    graph: Graph, modes: Sequence[Modes], terminals: Sequence[Flow], section: int
) -> tuple[list[Flow | None], list[Complexes]]:
    """The flows into a section at its start and its end, and how the voltages differ at junctions.

    A tap is taken to draw nothing, and a side with no terminal is None.
    """
    apart: list[Complexes] = []

    def arriving(node: int, towards: int) -> Flow | None:
        if node < len(terminals):
            return terminals[node]
        legs = []
        for n in set(graph.meeting(node)) - {towards}:
            leg = graph.branches[n]
            if far := arriving(leg.start + leg.end - node, n):
                legs.append(modes[n].carried(leg.length_km, far))
        if not legs:
            return None
        known = [each.volts for each in legs if np.isfinite(each.volts).all()] or [legs[0].volts]
        mean = np.mean(known, axis=0)
        apart.extend(each - known[0] for each in known[1:])
        return Flow(mean, np.sum([each.amperes for each in legs], axis=0))

    branch = graph.branches[section]
    return [arriving(branch.start, section), arriving(branch.end, section)], apart
