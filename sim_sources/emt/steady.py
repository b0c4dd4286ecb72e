"""The steady state before a disturbance, as phasors."""

import math
from dataclasses import dataclass

import numpy as np

from sim_sources.emt.line_types import Complexes, Floats
from sim_sources.emt.network import Network
from sim_sources.emt.system import Source, System

# Stands for 0 Hz, at which a line's surge admittance is 0/0.
NEARLY_DC = 1e-9j
# Harmonics on a dc line are multiples of the converter's supply.
CONVERTER_HZ = 50.0


@dataclass(frozen=True, slots=True)
class Steady:
    """x(t) = Re Σ phasors[:, k] · e^(j·omegas[k]·t)"""

    omegas: Floats
    phasors: Complexes

    def at(self, times_s: Floats) -> Floats:
        angles = np.outer(self.omegas, times_s)
        return np.asarray(self.phasors.real @ np.cos(angles) - self.phasors.imag @ np.sin(angles))

    def through(self, matrix: Floats) -> "Steady":
        return Steady(self.omegas, matrix @ self.phasors)


def solve_steady(system: System, network: Network) -> Steady:
    """The voltage of every node. The fundamental, or the dc level, is the first term."""
    grid = system.grid
    base_hz = (system.frequency_hz or CONVERTER_HZ) + grid.frequency_offset_hz
    terms = [(1.0 if system.kind == "ac" else 0.0, 1.0)]
    terms += [(harmonic.order, harmonic.percent / 100) for harmonic in grid.harmonics]
    omegas = np.array([2 * math.pi * base_hz * order for order, _ in terms])
    phasors = []
    for omega, (order, share) in zip(omegas, terms, strict=True):
        s = 1j * omega or NEARLY_DC
        matrix = _passive(network, s)
        injected = np.zeros(len(matrix), np.complex128)
        for inductor in network.inductors:
            across = network.across(inductor.start, inductor.end)
            admittance = np.linalg.inv(inductor.ohm + s * inductor.henry)
            matrix += across.T @ admittance @ across
            if inductor.source:
                injected += across.T @ admittance @ (share * _emf(system, inductor.source, order))
        phasors.append(np.linalg.solve(matrix, injected))
    return Steady(omegas, np.array(phasors).T)


def _emf(system: System, source: Source, order: float) -> Complexes:
    peak_v, unbalance = system.peak_v * source.per_unit, system.grid.unbalance_percent / 100
    if system.kind == "dc":
        return peak_v * np.array([1, unbalance - 1], np.complex128)
    lag, angle = 2 * math.pi / 3 * np.arange(3), math.radians(source.angle_deg)
    negative = unbalance * np.exp(1j * (angle + lag)) if order == 1 else 0
    return np.asarray(peak_v * (np.exp(1j * order * (angle - lag)) + negative))


def _passive(network: Network, s: complex) -> Complexes:
    matrix = network.conductance(network.before()).astype(np.complex128)
    for capacitor in network.capacitors:
        across = network.across(capacitor.start, capacitor.end)
        matrix += s * across.T @ capacitor.farad @ across
    for span in network.spans:
        surge, gamma = (values[0] for values in span.line.waves(np.array([s])))
        own = np.diag(surge / np.tanh(gamma * span.length_km))
        mutual = np.diag(-surge / np.sinh(gamma * span.length_km))
        ends = np.vstack([span.line.currents.T @ network.across(b) for b in (span.start, span.end)])
        matrix += ends.T @ np.block([[own, mutual], [mutual, own]]) @ ends
    return matrix
