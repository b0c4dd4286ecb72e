"""A line's voltages and currents, carried along its sound sections to a faulted one's ends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from locator.graph import Graph
from locator.measured.end import Complexes
from locator.measured.profile import Constants


@dataclass(frozen=True, slots=True)
class Reduced:
    volts: Complexes
    amperes: Complexes
    """The currents into the section, at its start and at its end."""
    apart: tuple[Complexes, ...] = ()
    """How far the voltages differ that the sound sections give at their junctions."""
    drops: tuple[Complexes, ...] = ()
    """The drop along each sound section, which is only as certain as its impedance."""


def reduced(
    graph: Graph, branch: int, constants: Sequence[Constants], volts: Complexes, amperes: Complexes
) -> Reduced:
    """`constants` are by section, and the signals by terminal. A tap is taken to draw nothing."""
    apart: list[Complexes] = []
    drops = []

    def arriving(node: int, towards: int) -> tuple[Complexes, Complexes] | None:
        if node < len(graph.terminals):
            return volts[node], amperes[node]
        legs = []
        for number in set(graph.meeting(node)) - {towards}:
            leg = graph.branches[number]
            if far := arriving(leg.start + leg.end - node, number):
                legs.append(constants[number].phasors_at(leg.length_km, *far))
                drops.append(legs[-1][0] - far[0])
        if not legs:
            return None
        mean = np.mean([own for own, _ in legs], axis=0)
        apart.extend(own - mean for own, _ in legs)
        return mean, np.sum([own for _, own in legs], axis=0)

    ends = [
        arriving(node, branch)
        for node in (graph.branches[branch].start, graph.branches[branch].end)
    ]
    both = np.array([end for end in ends if end])
    return Reduced(both[:, 0], both[:, 1], tuple(apart), tuple(drops))
