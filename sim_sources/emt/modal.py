"""A line as independent modes, each with a rational surge admittance and propagation.

The transformation is real and constant, as in J. Martí's model. Each function is fitted as
d + Σ rₖ·pₖ/(s + pₖ) on one fixed set of real poles, which makes the fit linear and always stable.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim_sources.emt.line_types import Complexes, Floats, LineType

POLES = 2 * math.pi * np.geomspace(0.02, 5e7, 48)
FIT_S = 2j * math.pi * np.geomspace(0.05, 2e7, 240)
# The transformation is exact here, in the band of a travelling wave.
TRANSFORM_HZ = 20_000.0
# Keeps the residues from growing large and cancelling each other.
RIDGE = 1e-7


@dataclass(frozen=True)
class ModalLine:
    type: LineType
    phases: int
    frequency_hz: float | None
    currents: Floats
    """Phase currents = currents @ modal currents, and modal voltages = currents.T @ voltages."""

    @classmethod
    def of(cls, line_type: LineType, phases: int, frequency_hz: float | None) -> "ModalLine":
        s = np.array([2j * math.pi * TRANSFORM_HZ])
        impedance, capacitance = line_type.constants(phases, frequency_hz, s)
        root = np.linalg.cholesky(capacitance)
        # Sorted by inductance, so the fastest mode is first and the earth mode last.
        _, vectors = np.linalg.eigh(root.T @ impedance[0].imag @ root)
        currents = root @ vectors
        return cls(line_type, phases, frequency_hz, currents / np.linalg.norm(currents, axis=0))

    def per_km(self, s: Complexes) -> tuple[Complexes, Floats]:
        """Each mode's series impedance, a row for each s, and its capacitance."""
        impedance, capacitance = self.type.constants(self.phases, self.frequency_hz, s)
        inverse = np.linalg.inv(self.currents)
        series = np.einsum("im,fij,jm->fm", self.currents, impedance, self.currents)
        return series, np.diag(inverse @ capacitance @ inverse.T)

    def waves(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """Each mode's surge admittance Yc = √(sC/Z) and its γ = √(Z·sC) per km."""
        series, capacitance = self.per_km(s)
        root_z, root_y = np.sqrt(series), np.sqrt(s[:, None] * capacitance)
        return np.asarray(root_y / root_z), root_y * root_z

    def speeds(self, frequencies_hz: Floats) -> Floats:
        """v(f) = 2πf / Im γ in km/s, a column for each mode."""
        omega = 2 * math.pi * frequencies_hz
        return np.asarray(omega[:, None] / self.waves(1j * omega)[1].imag)

    @functools.cached_property
    def _sampled(self) -> tuple[Complexes, Complexes]:
        return self.waves(FIT_S)

    @functools.cached_property
    def admittance_terms(self) -> Floats:
        """A row for each mode: d, then each rₖ."""
        return _fit(self._sampled[0])[0].T

    def least_delay_s(self, length_km: float) -> float:
        return length_km * float((self._sampled[1][-1].imag / FIT_S[-1].imag).min())

    def propagation(self, length_km: float) -> tuple[Floats, Floats]:
        """Each mode's delay τ, and the terms of e^(−γℓ + sτ)."""
        return self._propagation(length_km)

    @functools.cached_property
    def _propagation(self) -> Callable[[float], tuple[Floats, Floats]]:
        """The healthy spans are the same in every fault."""
        return functools.lru_cache(maxsize=64)(self._fit_propagation)

    def _fit_propagation(self, length_km: float) -> tuple[Floats, Floats]:
        delays, terms = [], []
        for gamma in self._sampled[1].T * length_km:
            # What is left after the delay must be causal and still turn slowly. The best delay lies
            # between that of light and that of the highest frequency that gets through.
            phase_delay = gamma.imag / FIT_S.imag
            top = int(np.flatnonzero(gamma.real <= max(3.0, gamma.real[0]))[-1])
            trials = np.linspace(phase_delay[-1], phase_delay[top], 33)
            fitted, errors = _fit(np.exp(FIT_S[:, None] * trials - gamma[:, None]))
            delays.append(trials[best := int(errors.argmin())])
            terms.append(fitted[:, best])
        return np.array(delays), np.array(terms)


@functools.cache
def _basis() -> tuple[Floats, Floats]:
    fractions = np.column_stack([np.ones(FIT_S.size), POLES / (FIT_S[:, None] + POLES)])
    design = np.vstack([fractions.real, fractions.imag])
    left, sizes, right = np.linalg.svd(design, full_matrices=False)
    return design, right.T @ ((sizes / (sizes**2 + RIDGE))[:, None] * left.T)


def _fit(values: Complexes) -> tuple[Floats, Floats]:
    """The terms for each column of values, and the largest error of each."""
    design, inverse = _basis()
    stacked = np.vstack([values.real, values.imag])
    terms = inverse @ stacked
    return terms, np.abs(design @ terms - stacked).max(axis=0)
