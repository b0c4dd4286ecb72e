"""What two terminals of a teed line show of a fault when the third is silent.

Each carries its change of voltage to the junction. The one whose leg is sound gets the junction's
true voltage, and the other overshoots it by ΔV = −z·(l − x)·I_F. That names the faulted leg, and
gives the angle of the fault's own current, whatever the silent terminal feeds.
"""

import math
from typing import NamedTuple

import numpy as np

from locator.measured.cycles import Cycles
from locator.measured.end import WANDER, Complexes
from locator.measured.sections import Sections
from locator.measured.signals import AMPERES, VOLTS, without_earth

# What is known of a voltage's change and of a leg's drop, 95 times in 100. A drop's angle is known
# far better than its size.
VOLTAGE_DOUBT, DROP_DOUBT, DROP_DOUBT_RAD = 0.02, 0.08, 0.03
# The voltages differ if they do so by this many times their doubt.
CLEAR = 2.0
# The fault's current lies within about 45° of the share that its own terminal feeds.
LEAST_COSINE = 0.7


class FaultCurrent(NamedTuple):
    sections: list[int]
    """The sections of the faulted leg."""
    amperes: Complexes
    """The currents by phase and window, less their zero sequence.

    Their size is that of the terminal's own.
    """
    doubt_rad: float


def fault_current(
    sections: Sections, cycles: Cycles, end: int, windows: np.ndarray
) -> FaultCurrent | None:
    """None unless just two terminals are heard, and they show a fault on this one's leg."""
    graph, course, ends = sections.graph, cycles.course, cycles.whole_ends
    if len(ends) != 2 or len(graph.terminals) != 3 or course.miswired or cycles.was_open.any():
        return None
    other = sum(ends) - end
    legs = {n: sections.leg(n) for n in ends}
    changes = {n: course.change[n][:, windows] for n in ends}
    if legs[end][1] != legs[other][1] or not np.isfinite([*changes.values()]).all():
        return None
    there, doubts_v, angles_v = {}, [], []
    for n, (leg, _) in legs.items():
        volts, amperes = (without_earth(changes[n][rows]) for rows in (VOLTS, AMPERES))
        there[n] = leg.aerial.phasors_at(leg.length_km, volts, amperes)[0]
        size_v, drop_v = np.linalg.norm(volts), np.linalg.norm(there[n] - volts)
        doubts_v += [VOLTAGE_DOUBT * size_v, DROP_DOUBT * drop_v]
        doubts_v.append(WANDER * np.linalg.norm(course.steady[n, VOLTS][:, windows]))
        angles_v += [VOLTAGE_DOUBT * size_v, DROP_DOUBT_RAD * drop_v]
    turned_v = course.doubt_rad * np.linalg.norm(there[other])
    apart, constants = there[other] - there[end], legs[end][0].aerial
    apart_v, own = float(np.linalg.norm(apart)), without_earth(changes[end][AMPERES])
    if apart_v <= CLEAR * math.hypot(turned_v, *doubts_v):
        return None
    drawn = apart / apart_v * constants.ohm / complex(constants.r, constants.x)
    if np.vdot(own, drawn).real < LEAST_COSINE * np.linalg.norm(own):
        return None
    on_leg = np.flatnonzero(graph.between(end, legs[end][1])).tolist()
    return FaultCurrent(
        on_leg, drawn * np.linalg.norm(own), math.hypot(turned_v, *angles_v) / apart_v
    )
