"""What is believed before any sample is read. A σ is one standard deviation.

A figure with no source is an engineering judgement, for which no statistic was at hand. None is a
share of the blind study's draw.
"""

import math
from typing import NamedTuple

import numpy as np

from locator.graph import Floats
from locator.hypotheses import AT_A_BUS, Cause, Causes, bell, step
from locator.line import Line


class LogNormal(NamedTuple):
    median: float
    sigma: float
    """That of its logarithm."""

    def density(self, value: float, noise: float = 0.0) -> float:
        """For each unit of the logarithm, where noise hides the smaller values."""
        return float(bell(math.log(value / math.hypot(self.median, noise)), self.sigma))

    def below(self, value: Floats | float) -> Floats:
        """The chance that it is less than this."""
        return step(np.log(value / self.median + 1e-9) / self.sigma)


# Causes. A recorder starts about as often for its own line as for all its neighbours. Shield wires
# take most strokes, and most that reach a phase flash over.
KINDS = {
    **{"line": 0.3, "parallel": 0.3, "behind": 0.3},
    **{"switching": 0.15, "breaker": 0.1, "stroke": 0.004, "nothing": 0.12},
}
# So often the wave of a cause behind one terminal is large enough to be flagged at the others.
FLAGGED_BEYOND = {"behind": 0.6, "switching": 0.3}
# A conductor parts in an arc that goes out at a current zero, which seldom makes a front.
BREAK_FLAGGED = 0.2
# This share of the lines has a parallel circuit that the settings do not state.
UNSTATED = 0.015
# One phase, two, two with earth, and three, as in the abstract of doi:10.1201/b14796-10. The share
# of broken conductors has no source.
TYPES = {"G": 0.70 / 3, "": 0.15 / 3, "GG": 0.10 / 3, "ABC": 0.05, "O": 0.02 / 3}
POLES = {"PG": 0.47, "NG": 0.47, "PN": 0.06}

# Faults. Each decade of resistance is as likely as the next, from an arc's to a tree's. A fault
# behind a terminal is on its bus one time in five, or else so many ohms beyond it.
FAULT_OHM, ON_THE_BUS, BEHIND_OHM = (1.0, 900.0), 0.2, (3.0, 600.0)
# The lasting change of a voltage as a share of itself, and that plus a current's as a share of the
# natural load, which a fault through 300 Ω draws.
SIZES = {
    "line": (LogNormal(0.25, 1.2), LogNormal(4.0, 1.2)),
    "parallel": (LogNormal(0.25, 1.2), LogNormal(1.5, 1.4)),
    "behind": (LogNormal(0.15, 1.4), LogNormal(1.8, 1.5)),
    "open": (LogNormal(0.015, 1.3), LogNormal(0.3, 1.2)),
    "switching": (LogNormal(0.01, 1.2), LogNormal(0.08, 1.2)),
    "breaker": (LogNormal(0.2, 2.0), LogNormal(0.5, 1.5)),
    "stroke": (LogNormal(0.0, 0.8), LogNormal(0.0, 0.8)),
    "nothing": (LogNormal(0.0, 1.3), LogNormal(0.0, 1.3)),
}
# The least that a fault leaves, as a share of its first wave. It goes on drawing the wave's
# current. A reactor lets a dc voltage fall nearly as far, but an ac source holds its voltage up.
LEFT_OF_CURRENT = LogNormal(0.45, 0.25)
LEFT_OF_DC, LEFT_OF_AC = LogNormal(0.14, 0.25), LogNormal(0.03, 0.5)
# A break behind a terminal, and one on a parallel circuit, move a phase's load by these shares.
BREAK_BEHIND, BREAK_BESIDE, BREAK_SIGMA = -0.3, 0.4, 0.3

# Breakers, as how often each is seen: a closing onto a fault, a fault by its trip alone, an opening
# of one pole or of every terminal with no fault, and a move that currents or voltages do not show.
ONTO_A_FAULT, ONLY_ITS_TRIP, TRIP_WITHOUT_FAULT = 0.01, 0.002, 0.02
UNSEEN_BY_CURRENTS, UNSEEN_BY_VOLTAGES = 0.003, 0.1
# After a fault, a closing onto it and a breaker's move are so many times likelier.
RECLOSED_ONTO, RECLOSED = 20.0, 100.0

# Sources. A transmission bus has a fault level of 1 to 50 kA, and an X/R of 4 to 30. This share of
# the terminals has only an inverter or a load behind it.
FAULT_LEVEL_A, SOURCE_RAD, SOURCE_SIGMA_RAD = LogNormal(7_000.0, 1.1), math.radians(82), 0.09
NO_SOURCE = 0.1
# The load wanders this much within a few cycles, and a swing's drift is known within this share.
WANDER, DRIFT = 0.003, 0.3

# The line. X1 follows from the towers, R from a temperature, and Z0 from a guessed soil.
X1, R1, Z0, Z0_RAD, B1 = 0.025, 0.15, 0.12, 0.05, 0.06
# Each phase has its own error by its place on the tower, and each side of a fault by its towers
# and its soil.
UNTRANSPOSED, AERIAL_SIDE, EARTH_SIDE = 0.025, 0.02, 0.12
# A parallel circuit adds this share to the earth mode's drop, and this one to the charging.
MUTUAL, COUPLED = 0.25, 0.05
# Each end's reactor takes up to half the charging, and a capacitor up to 0.7 of X1.
REACTOR, CAPACITOR = 0.25, 0.35
# This share of the long lines has a capacitor that the settings do not state. Few short ones have.
COMPENSATED, COMPENSATED_KM = 0.045, LogNormal(190.0, 0.3)
# A decaying offset makes a current beat by up to about this share, and a capacitor by more.
BEATING = 0.04
# A tap carries up to some hundred amperes, and its earthed star ten times that.
TAP_A, TAP_EARTH_A = 150.0, 1_500.0
# However well the phasors fit, they tell no finer than this share of the line, and than a span.
FINEST, SPAN_KM = 0.002, 0.1

# Instruments, by their classes. In a fault a VT can be 3 to 6 % out and a CT 5 to 10 %
# (Kasztenny 2021), but those are a protection's margins, and are left to the rough state.
VT, CT = 0.007, 0.01
# A saturated CT's phasor is out by this many times what a sine leaves of its samples. Where that is
# the second share of the current, the CT may as well have saturated as not.
SATURATED, DISTORTED = 1.5, LogNormal(0.15, 0.5)
# A clock that claims to be good may be out by any of these.
CLOCK_OUT_NS = np.geomspace(2e4, 5e6, 5)

# What may be amiss, and how often. Commissioning finds a reversed CT by the load, and so finds few
# in a channel that passes only waves.
REVERSED, REVERSED_WAVE_CHANNEL = 0.004, 0.1
WRONG_CLOCK, WRONG_SCALE, WRONG_LENGTH, UNSTATED_TAP, REACTORS = 0.005, 0.01, 0.003, 0.05, 0.2
CT_SATURATES = 0.02
# A wrongly set ratio or length is out by about this share.
SLIP = 0.3
# So often every error is so many times larger: where the model is rough, and where it misfits.
ROUGH, MISFIT = (0.1, 2.5), (0.003, 20.0)
# How often a reading is plain wrong, if it is sure, if it is usual, and if it is weak.
SELDOM, AT_TIMES, OFTEN = 0.004, 0.02, 0.1


def prior_of(line: Line) -> Floats:
    """By wiring and cause. A cause with a place is as likely in any km as in the next."""
    return line.kept(Cause, lambda: _prior_of(line))


def _prior_of(line: Line) -> Floats:
    causes = Causes.of(line)
    wirings = np.where(causes.signs.min(axis=1) < 0, REVERSED, 1.0)
    return np.multiply.outer(wirings, [[_of(line, c)] for c in causes.all])


def _of(line: Line, cause: Cause) -> float:
    chance = KINDS[cause.kind] / (len(line.terminals) if cause.kind in AT_A_BUS else 1)
    if cause.kind == "parallel" and not line.parallel_circuit:
        chance *= UNSTATED * (not line.dc)
    return chance * (share_of(cause.fault_type) if cause.fault_type else 1.0)


def share_of(fault_type: str) -> float:
    if share := POLES.get(fault_type) or TYPES.get(fault_type):
        return share
    phases = fault_type.rstrip("GO")
    return TYPES[fault_type.removeprefix(phases) * len(phases)]


def capacitor(line: Line, beating: float) -> float:
    """The odds of a series capacitor that the settings do not state."""
    return COMPENSATED * float(COMPENSATED_KM.below(line.length_km)) * resonance(beating)


def resonance(beating: float) -> float:
    """The odds of a capacitor in the fault's loop, by the share of the current that beats."""
    return min(max((beating / BEATING) ** 2, 0.2), 50.0) if beating else 1.0


def saturation(distortion: Floats) -> Floats:
    """The odds that a CT has saturated, by how much of its current is no sine."""
    return CT_SATURATES + DISTORTED.below(distortion) / 2
