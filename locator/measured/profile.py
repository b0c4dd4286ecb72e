"""The line's ratings: its voltage, its surge impedance and its charging current."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors.measurement import Swing
from locator.line import Line
from locator.measured.end import Floats
from locator.route import is_cable

# An overhead line's zero-sequence susceptance, as a share of the positive.
ZERO_SUSCEPTANCE = 0.67
# The usual and the least surge impedance, of an overhead line and of a cable.
SURGE_OHM, LEAST_SURGE_OHM = 300.0, 230.0
USUAL_CABLE_OHM, LEAST_CABLE_OHM = 30.0, 25.0
# A fault that is closed onto leaves this share of the rated voltage. Secondary values are less.
LEAST_FAULTED = 0.03
# The voltage along the line, and so its charging current, swings up to twice as far as at its ends.
OVERSHOOT = 2.0
# A sound phase keeps this share of the highest phase's voltage.
UP = 0.85
# A loaded line keeps less than this share of the sum of its ends' flows.
MOST_KEPT = 0.7


def nominal_v(line: Line) -> float:
    """Return the voltage from phase to earth, or 0 if the line's rating is not known."""
    return 1e3 * (line.nominal_kv or 0.0) / math.sqrt(3)


def is_rated(line: Line, voltages: Swing) -> bool:
    """Whether the line's rated voltage stood in these channels before."""
    return 0.5 * rated_v(line) < max(map(abs, voltages.steady)) < 2 * rated_v(line)


def rated_v(line: Line) -> float:
    """Return the rated voltage of a pole, or the rms value of a phase.

    It is 0 if the rating is not known.
    """
    return nominal_v(line) * (3**0.5 if line.dc else 1.0)


def is_primary(line: Line, volts: float) -> bool:
    """Whether a live phase's rms value is in primary volts, as far as can be told."""
    return not line.nominal_kv or 0.5 < volts / nominal_v(line) < 2


def reads_primary(line: Line, before: float, highest: float) -> bool:
    """Judge by a terminal's rms voltage before a disturbance, or after it on a dead line."""
    closed_onto = before < highest / 2 and LEAST_FAULTED < highest / (nominal_v(line) or 1) < 4
    return is_primary(line, before) or closed_onto


def charging_a(line: Line, hertz: float) -> float:
    """The most that the line's capacitance draws at its rating, from each section's C = T/Zc."""
    common = line.velocity.km_per_s
    sections = [(s.length_km, s.km_per_s or common) for s in line.route.sections]
    farads = sum(
        km / km_per_s / (LEAST_CABLE_OHM if is_cable(km_per_s) else LEAST_SURGE_OHM)
        for km, km_per_s in sections or [(line.length_km, common)]
    )
    return 2 * math.pi * hertz * farads * nominal_v(line)


def doubles_load(kept: Floats | float, flows: Floats | float, charging: float) -> NDArray[np.bool_]:
    """Whether the line seems to keep more of its ends' flows than it can, as with a reversed end.

    All are currents or all are powers. `charging` is 0 where the values are not primary.
    """
    return np.asarray((kept > np.maximum(MOST_KEPT * flows, OVERSHOOT * charging)) & (charging > 0))
