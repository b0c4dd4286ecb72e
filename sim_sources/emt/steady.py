"""The steady state before a disturbance, as phasors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sim_sources.emt.converter import FADES_PU, PLL_HOLDS_PU, POSITIVE, SUPPORT_PU, steady_current
from sim_sources.emt.disturbances import SimulationError
from sim_sources.emt.equipment import Source
from sim_sources.emt.line_types import Complexes, Floats
from sim_sources.emt.network import Converter, Inductor, Network
from sim_sources.emt.system import System

# Stands for 0 Hz, at which a line's surge admittance is 0/0.
NEARLY_DC = 1e-9j
# Harmonics on a dc line are multiples of the converter's supply.
CONVERTER_HZ = 50.0
LOAD_FLOW_ROUNDS, SETTLED_V = 300, 1e-4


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
    phasors = [
        share * driven_by(system, network, network.inductors, omega, order)
        for omega, (order, share) in zip(omegas, terms, strict=True)
    ]
    if network.converters:
        phasors[0] = _with_the_plants(network, omegas[0], phasors[0])
    return Steady(omegas, np.array(phasors).T)


def driven_by(
    system: System, network: Network, sources: Sequence[Inductor], omega: float, order: float = 1
) -> Complexes:
    """The node voltages that these EMFs give by themselves."""
    s = 1j * omega or NEARLY_DC
    injected = np.zeros(network.buses * network.phases, np.complex128)
    for each in sources:
        if each.source:
            amperes = np.linalg.solve(each.ohm + s * each.henry, emf(system, each.source, order))
            injected += network.across(each.start, each.end).T @ amperes
    return np.asarray(np.linalg.solve(_admittance(network, s), injected))


def running(network: Network, nodes: Complexes) -> list[tuple[Converter, complex]]:
    """The converters that have a grid, each with its positive sequence in per unit."""
    volts = (
        (each, complex(POSITIVE.conj() @ network.across(each.bus) @ nodes / (3 * each.base_v)))
        for each in network.converters
    )
    return [(each, volts_pu) for each, volts_pu in volts if abs(volts_pu) > PLL_HOLDS_PU]


def _with_the_plants(network: Network, omega: float, idle: Complexes) -> Complexes:
    """A load flow by Gauss's method."""
    impedance, nodes = np.linalg.inv(_admittance(network, 1j * omega)), idle
    for _ in range(LOAD_FLOW_ROUNDS):
        plants, injected = running(network, nodes), np.zeros_like(idle)
        for each, volts_pu in plants:
            amperes = each.base_a * steady_current(each.plant, volts_pu) * POSITIVE
            injected += network.across(each.bus).T @ amperes
        nodes, before = idle + impedance @ injected, nodes
        if np.abs(nodes - before).max() < SETTLED_V:
            if all(SUPPORT_PU < abs(volts_pu) < FADES_PU for _, volts_pu in plants):
                return np.asarray(nodes)
            break
    raise SimulationError(
        f"the grid cannot hold the inverter's voltage between {SUPPORT_PU} and {FADES_PU} pu; "
        "give the plant fewer mva or less loading, or the line a shunt reactor"
    )


def emf(system: System, source: Source, order: float = 1) -> Complexes:
    peak_v, unbalance = system.peak_v * source.per_unit, system.grid.unbalance_percent / 100
    if system.kind == "dc":
        return peak_v * np.array([1, unbalance - 1], np.complex128)
    lag, angle = 2 * math.pi / 3 * np.arange(3), math.radians(source.angle_deg)
    negative = unbalance * np.exp(1j * (angle + lag)) if order == 1 else 0
    return np.asarray(peak_v * (np.exp(1j * order * (angle - lag)) + negative))


def _admittance(network: Network, s: complex) -> Complexes:
    matrix = network.conductance(network.before()).astype(np.complex128)
    for inductor in network.inductors:
        across = network.across(inductor.start, inductor.end)
        matrix += across.T @ np.linalg.inv(inductor.ohm + s * inductor.henry) @ across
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
