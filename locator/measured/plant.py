"""What may lie between a terminal's transformers and the line, for the fit of the transient."""

import math
from dataclasses import dataclass

import numpy as np

from locator.measured.end import Complexes, Floats
from locator.measured.fault_type import AERIAL
from locator.measured.meeting import AerialModes
from locator.measured.signals import AMPERES, STEP_RAD, VOLTS

# The trapezoidal rule's step, made exact at the power frequency.
_STEP = 2 * math.tan(STEP_RAD / 2)
# The bank's reactance is guessed as this share of the line's, and its varistor is guessed to
# conduct from this share of the largest charge. The doubt of that is a factor of e.
BANK_GUESS, BANK_DOUBT, LIMIT_GUESS = 0.2, 0.3, 0.6
# A shunt reactor takes up to about half of the line's charging current at each end.
REACTOR_DOUBT = 0.25


@dataclass(frozen=True, slots=True)
class NoPlant:
    signals: AerialModes
    doubts: tuple[float, ...] = ()

    def line_side(self, unknowns: Floats) -> AerialModes:
        return self.signals


@dataclass(frozen=True, slots=True)
class CompensationModel:
    """A series capacitor with its varistor, and then a shunt reactor.

    A bank further along the line carries nearly this terminal's current, and so looks the same.
    """

    increments: Floats
    steady: Complexes
    """The rms phasors at each sample."""
    line_ohm: float
    line_siemens: float
    doubts: tuple[float, ...] = (REACTOR_DOUBT, BANK_DOUBT, 1.0)

    def line_side(self, unknowns: Floats) -> AerialModes:
        columns = unknowns.T[..., None, None]
        volts, amperes = self.increments[VOLTS], self.increments[AMPERES]
        steady_volts, steady_amperes = self.steady[VOLTS, :1], self.steady[AMPERES, :1]
        ohm = self.line_ohm * (BANK_GUESS + columns[1])
        volts = volts - ohm * self._charge(LIMIT_GUESS * np.exp(columns[2, ..., 0]))
        steady_volts = steady_volts + 1j * ohm * steady_amperes
        siemens = self.line_siemens * columns[0]
        amperes = amperes - siemens * _STEP * (volts.cumsum(axis=-1) - volts / 2)
        steady_amperes = steady_amperes + 1j * siemens * steady_volts
        steadies = ((AERIAL @ each)[..., 0] for each in (steady_volts, steady_amperes))
        return AerialModes(AERIAL @ volts, AERIAL @ amperes, *steadies)

    def _charge(self, shares: Floats) -> Floats:
        """The change in ω·∫i dt, which the varistor holds within these shares of its largest."""
        steady = math.sqrt(2) * self.steady[AMPERES]
        amperes, before = steady.real + self.increments[AMPERES], steady.imag
        steps = _STEP * (amperes[:, 1:] + amperes[:, :-1]) / 2
        largest = np.abs(before[:, :1] + steps.cumsum(axis=1)).max()
        limit = np.maximum(shares * largest, np.abs(before).max())
        charge = np.empty((len(shares), *amperes.shape))
        charge[..., 0] = before[:, 0]
        for n, step in enumerate(steps.T):
            charge[..., n + 1] = np.maximum(np.minimum(charge[..., n] + step, limit), -limit)
        return np.asarray(charge - before)
