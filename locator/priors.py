"""What is believed before any sample is read. A σ is one standard deviation.

Each figure has its source. "Judgement" marks one that rests on engineering practice and on no
statistic that was at hand. None comes from the blind study's draw.
"""

import math
from typing import NamedTuple

from locator.hypotheses import Cause
from locator.line import Line


class LogNormal(NamedTuple):
    median: float
    sigma: float
    """That of its logarithm."""


# Causes. Judgement: a recorder starts about as often for its own line as for all its neighbours.
KINDS = {"line": 0.3, "behind": 0.3, "switching": 0.25, "nothing": 0.15}
# A parallel circuit has as many faults as the line. Judgement: 1 in 20 is not in the settings.
UNSTATED = 0.05
# One phase, two, two with earth, and three, as in the abstract of doi:10.1201/b14796-10.
# The share of broken conductors is a judgement.
TYPES = {"G": 0.70 / 3, "": 0.15 / 3, "GG": 0.10 / 3, "ABC": 0.05, "O": 0.02 / 3}
# Judgement: nearly all faults of a bipole are of one pole.
POLES = {"PG": 0.47, "NG": 0.47, "PN": 0.06}

# The fault. Judgement: an arc has an ohm or two, a tower's footing tens, and a tree hundreds.
ARC_OHM, EARTH_OHM = LogNormal(4.0, 1.8), LogNormal(10.0, 1.8)
# Judgement: a fault behind a terminal is on its bus one time in five, or up to some 100 km beyond.
BEHIND_OHM = LogNormal(4.0, 2.3)
# Judgement: a load, a capacitor bank or a reactor draws some tens to some hundreds of amperes.
SWITCHED_A = LogNormal(200.0, 1.0)

# Sources. Judgement: a transmission bus has a fault level of 1 to 50 kA, and an X/R of 4 to 30.
FAULT_LEVEL_A, SOURCE_RAD, SOURCE_SIGMA_RAD = LogNormal(7_000.0, 1.1), math.radians(82), 0.09
ZERO_OF_POSITIVE = LogNormal(1.1, 0.9)
# Judgement: the rest of the grid joins a line's buses by this share of the line's admittance.
MESHED = LogNormal(0.03, 1.5)
# Judgement: saliency, untransposed lines and loads keep a source this far from one impedance.
SOURCE_UNBALANCE = 0.04
# An inverter gives 1.1 to 1.5 pu at any angle (SEL paper TP7255). Judgement: a plant of this size.
INVERTER_A = 800.0

# The line. Judgement: X1 follows from the towers, R from a temperature, and Z0 from a guessed soil.
X1, R1, X0, R0, B1, B0 = 0.025, 0.15, 0.09, 0.3, 0.06, 0.15
# Judgement: each side of a fault has its own error, by its tower's phases and by its soil.
AERIAL_SIDE, EARTH_SIDE = 0.02, 0.05
# Judgement: a parallel circuit's mutual impedance is this share of Z0.
MUTUAL = 0.5
# Judgement: each end's reactor takes up to half the charging, and a capacitor up to 0.7 of X1.
REACTOR, CAPACITOR = 0.3, 0.35
# Judgement: a line that draws this much mostly has reactors, and a shorter one no capacitor.
REACTORS_FROM_A, CAPACITOR_FROM_KM = 100.0, 100.0
# Judgement: a tap carries up to some hundred amperes, and its earthed star ten times that.
TAP_A, TAP_EARTH_A = 150.0, 1_500.0
# Judgement: a line carries up to twice its natural load, and stands within a tenth of its rating.
LOAD, VOLTAGE = 0.8, 0.05

# Instruments. Judgement from their classes. In a fault a VT can be 3 to 6 % out and a CT 5 to 10 %
# (Kasztenny 2021), but those are a protection's margins, and are left to the rough state below.
VT, CT = 0.005, 0.012
VT_IN_FAULT, CT_IN_FAULT = 0.004, 0.008
# Judgement: the load itself is this unbalanced, and wanders this much within a few cycles.
LOAD_UNBALANCE, WANDER = 0.015, 0.003

# What may be amiss, each by judgement, and how often.
MISHAPS = {
    "inverter": 0.1,
    "ct_saturated": 0.1,
    "wrong_scale": 0.01,
    "reactors": 0.15,
    "tap": 0.05,
    "capacitor": 0.02,
    "capacitor_behind": 0.02,
    "rough": 0.1,
    "misfit": 0.002,
}
# Judgement: a saturated CT's phasor is out by this many times what a sine leaves of its samples.
SATURATED = 2.0
# Judgement: a wrongly set ratio is out by about this share.
WRONG_SCALE = 0.3
# Judgement: every error is this much larger in the rough state, and where the model misfits.
ROUGH, MISFIT = 3.0, 20.0


def log_prior(line: Line, cause: Cause) -> float:
    """That of a cause with a place is for each km of its section."""
    graph, fault_type = line.graph(), cause.fault_type
    chance = KINDS.get(cause.kind, KINDS["line"])
    if cause.has_place:
        chance /= sum(each.length_km for each in graph.branches)
    elif cause.kind != "nothing":
        chance /= len(line.terminals)
    if cause.kind == "parallel" and not line.parallel_circuit:
        chance *= UNSTATED
    return math.log(chance * (_share_of(fault_type) if fault_type else 1.0))


def _share_of(fault_type: str) -> float:
    if share := POLES.get(fault_type) or TYPES.get(fault_type):
        return share
    phases = fault_type.rstrip("GO")
    return TYPES[fault_type.removeprefix(phases) * len(phases)]
