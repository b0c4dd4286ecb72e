"""The constants of each section at the power frequency."""

import math
from dataclasses import dataclass

import numpy as np

from locator.impedance import Impedance
from locator.line import Line
from locator.measured.carrying import Modes
from locator.measured.profile import USUAL_CABLE_OHM, ZERO_SUSCEPTANCE
from locator.route import is_cable


@dataclass(frozen=True, slots=True)
class Sections:
    modes: tuple[Modes, ...]
    """For each of the graph's branches, by sequence."""
    length_km: float
    """It is measured along the ground. On a teed line it is that of the longest way."""
    whole: Modes
    """The sums over all sections."""

    @classmethod
    def of(cls, line: Line, hertz: float) -> "Sections":
        speeds = [s.km_per_s if s.impedance else None for s in line.route.sections] or [None]
        modes = tuple(
            _modes(z, km_per_s or line.velocity.km_per_s, hertz)
            for z, km_per_s in zip(line.impedances(), speeds, strict=True)
        )
        lengths_km = [each.length_km for each in line.graph().branches]
        whole = Modes(*np.tensordot(lengths_km, modes, 1))
        return cls(modes, line.length_km if line.teed else sum(lengths_km), whole)


def _modes(z: Impedance, km_per_s: float, hertz: float) -> Modes:
    """A susceptance that is not given follows from the speed, since v = ω/√(XB).

    A cable's waves run between core and sheath, and so do not meet its power frequency's X.
    """
    radians, cable = 2 * math.pi * hertz / km_per_s, is_cable(km_per_s)
    usual = radians / USUAL_CABLE_OHM if cable else radians**2 / z.x1_ohm_per_km
    b1 = z.b1_us_per_km or 1e6 * usual
    b0 = z.b0_us_per_km or b1 * (1.0 if cable else ZERO_SUSCEPTANCE)
    z0, z1 = z.r0_ohm_per_km + 1j * z.x0_ohm_per_km, z.r1_ohm_per_km + 1j * z.x1_ohm_per_km
    return Modes(np.array([z0, z1, z1]), 1e-6j * np.array([b0, b1, b1]))
