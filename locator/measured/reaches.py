"""The stretches of line that one-ended impedance can reach, each with the signals at its start.

A terminal reaches up to where the line forks or its constants change. While one terminal is silent,
the others' signals are carried on from there, stretch by stretch, towards that terminal.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from locator.measured.cycles import Cycles
from locator.measured.end import Complexes, Floats
from locator.measured.profile import Profile, Signal
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES, VOLTS


class VoltsAndAmperes(NamedTuple):
    """Voltages and currents by row and sample, with the currents counted onwards."""

    samples: Floats
    increments: Floats
    steady: Complexes
    change: Complexes


@dataclass(frozen=True, slots=True)
class Reach:
    end: int
    """The terminal whose voltages it starts from."""
    near: int
    far: int
    profile: Profile
    signals: VoltsAndAmperes
    others: tuple[VoltsAndAmperes, ...] = ()
    """What the other terminals' legs bring to a junction."""


def own_reach(sections: Sections, cycles: Cycles, end: int) -> Reach:
    course, (profile, far) = cycles.course, sections.leg(end)
    own = (course.samples, course.increments, course.steady, course.change)
    return Reach(end, end, far, profile, VoltsAndAmperes(*(each[end] for each in own)))


def onward_reaches(sections: Sections, cycles: Cycles) -> Iterator[Reach]:
    """Find the stretches beyond the terminals' own.

    Each holds only if the line is sound up to its start.
    """
    graph, heard = sections.graph, cycles.whole_ends
    silent = set(range(len(graph.terminals))) - set(heard)
    if len(silent) != 1 or graph.taps():
        return
    (target,), reaches = silent, [own_reach(sections, cycles, end) for end in heard]
    while waiting := [each for each in reaches if each.far != target]:
        node = max((each.far for each in waiting), key=lambda n: graph.between(n, target).sum())
        met = sorted((each for each in waiting if each.far == node), key=_drop)
        first, *others = (_carried(each) for each in met)
        total = VoltsAndAmperes(*(_joined(*same) for same in zip(first, *others, strict=True)))
        profile, far = sections.leg(node, target)
        reaches = [each for each in reaches if each.far != node]
        reaches.append(Reach(met[0].end, node, far, profile, total, tuple(others)))
        yield reaches[-1]


def _carried(reach: Reach) -> VoltsAndAmperes:
    profile, km = reach.profile, reach.profile.length_km

    def carried(rows: Signal) -> Signal:
        ends = rows[VOLTS], rows[AMPERES]
        return np.concatenate([profile.volts_at(km, *ends), profile.amperes_at(km, *ends)])

    return VoltsAndAmperes(*map(carried, reach.signals))


def _drop(reach: Reach) -> float:
    """The voltage that has dropped least is the surest."""
    amperes = np.nansum(np.abs(reach.signals.change[AMPERES]))
    return float(amperes * reach.profile.aerial.ohm * reach.profile.length_km)


def _joined(first: Signal, *others: Signal) -> Signal:
    return np.concatenate([first[VOLTS], first[AMPERES] + sum(each[AMPERES] for each in others)])
