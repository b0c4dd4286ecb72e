"""How far a fault's current leads one terminal's share of it, which one-ended impedance must guess.

The share is D = Z_far / (Z_near + Z_far), with both impedances as the fault sees them. The terminal
measures Z_near. Z_far is the rest of the line and a source that no one has measured, so the angle
is averaged over the sources that a grid can have. Beside a strong terminal none of them matters.
"""

import math
from typing import NamedTuple

import numpy as np

from locator.line import Line
from locator.measured.cycles import Cycles
from locator.measured.end import Complexes
from locator.measured.reaches import Reach
from locator.measured.signals import VOLTS

# The fault levels of the far bus, each as likely as the others.
LEVELS_A = np.geomspace(1_000.0, 50_000.0, 7)
# A source is made of transformers and machines with this angle, and by this share of lines.
PLANT_RAD, OF_LINES = math.radians(85), 1 / 3
# Its angle is known this well, 95 times in 100. The three steps have that spread.
SOURCE_DOUBT_RAD = 0.12
_STEPS = np.array([-1.0, 0.0, 1.0]) * math.sqrt(1.5) / 2


class Lead(NamedTuple):
    rad: float
    doubt_rad: float
    """95 times in 100."""


def lead_of(
    line: Line, cycles: Cycles, reach: Reach, km: float, volts: Complexes, amperes: Complexes
) -> Lead | None:
    """The signals are the aerial changes at the start of the reach, and the fault is `km` on.

    None unless the fault is fed simply, by an inductive source on each side.
    """
    capacitors = line.series_compensated or any(line.capacitors_behind_ohm)
    if capacitors or line.parallel_circuit or cycles.was_open.any():
        return None
    constants, length_km = reach.profile.aerial, reach.profile.length_km
    km = min(max(km, 0.0), length_km)
    volts, amperes = constants.phasors_at(km, volts, amperes)
    near_ohm = -complex(np.vdot(amperes, volts)) / max(float(np.linalg.norm(amperes)) ** 2, 1e-30)
    level_v = float(np.abs(cycles.course.steady[reach.end, VOLTS, 0]).max())
    if not (near_ohm.imag > 0 and level_v):
        return None
    usual_rad = PLANT_RAD + OF_LINES * (math.atan2(constants.x, constants.r) - PLANT_RAD)
    sources = np.outer(level_v / LEVELS_A, np.exp(1j * (usual_rad + SOURCE_DOUBT_RAD * _STEPS)))
    volts, amperes = constants.phasors_at(km - length_km, sources, np.ones_like(sources))
    leads = np.angle(1 + near_ohm * amperes / volts)
    return Lead(float(leads.mean()), 2 * float(leads.std()))
