"""The line at the power frequency: the voltage and current along it, and its charging current.

V(x) = V·cosh γx − Zc·I·sinh γx and I(x) = I·cosh γx − V/Zc·sinh γx, for each sequence.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.measurement import Swing
from locator.impedance import Impedance
from locator.line import Line
from locator.measured.end import Floats
from locator.measured.signals import slope, without_earth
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

# Samples or phasors, and one distance or an array of them.
Signal = NDArray[Any]
Km = float | Floats


@dataclass(frozen=True, slots=True)
class Constants:
    """One sequence's constants for a kilometre, in Ω and S."""

    r: float
    x: float
    b: float

    @property
    def ohm(self) -> float:
        return math.hypot(self.r, self.x)

    def volts_at(self, km: Km, volts: Signal, amperes: Signal) -> Signal:
        """It takes samples or phasors. Their slope stands for j, so a transient is carried too."""
        return self._carried(km, volts, self.r * amperes + self.x * slope(amperes))

    def amperes_at(self, km: Km, volts: Signal, amperes: Signal) -> Signal:
        return self._carried(km, amperes, self.b * slope(volts))

    def phasors_at(self, km: Km, volts: Signal, amperes: Signal) -> tuple[Signal, Signal]:
        """Carry a steady voltage and current along the line.

        Unlike the slope, this loses no samples at the ends.
        """
        return (
            self._carried(km, volts, (self.r + 1j * self.x) * amperes),
            self._carried(km, amperes, 1j * self.b * volts),
        )

    def _carried(self, km: Km, start: Signal, fall_per_km: Signal) -> Signal:
        """The terms of higher order in γx are taken at the power frequency."""
        angle = np.sqrt((self.r + 1j * self.x) * 1j * self.b) * km
        cosh, sinh = np.cosh(angle), np.sinc(1j * angle / np.pi)
        if not np.iscomplexobj(start):
            cosh, sinh = cosh.real, sinh.real
        return np.asarray(cosh * start - sinh * km * fall_per_km)


@dataclass(frozen=True, slots=True)
class Profile:
    """A length of line with one set of constants."""

    length_km: float
    """This is along the ground, and not along the uniform line."""
    aerial: Constants
    earth: Constants

    @classmethod
    def of(cls, length_km: float, z: Impedance, km_per_s: float, hertz: float) -> "Profile":
        """A susceptance that is not given follows from the speed, since v = ω/√(XB).

        A cable's waves run between core and sheath, and so do not meet its power frequency's X.
        """
        radians = 2 * math.pi * hertz / km_per_s
        cable = is_cable(km_per_s)
        usual = radians / USUAL_CABLE_OHM if cable else radians**2 / z.x1_ohm_per_km
        b1 = z.b1_us_per_km or 1e6 * usual
        b0 = z.b0_us_per_km or b1 * (1.0 if cable else ZERO_SUSCEPTANCE)
        return cls(
            length_km,
            Constants(z.r1_ohm_per_km, z.x1_ohm_per_km, 1e-6 * b1),
            Constants(z.r0_ohm_per_km, z.x0_ohm_per_km, 1e-6 * b0),
        )

    def volts_at(self, km: Km, volts: Signal, amperes: Signal) -> Signal:
        """Carry the voltages of three phases, which lie along the axis before the last."""
        aerial = without_earth(volts), without_earth(amperes)
        earth = self.earth.volts_at(km, volts - aerial[0], amperes - aerial[1])
        return np.asarray(self.aerial.volts_at(km, *aerial) + earth)

    def amperes_at(self, km: Km, volts: Signal, amperes: Signal) -> Signal:
        aerial = without_earth(volts), without_earth(amperes)
        earth = self.earth.amperes_at(km, volts - aerial[0], amperes - aerial[1])
        return np.asarray(self.aerial.amperes_at(km, *aerial) + earth)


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
