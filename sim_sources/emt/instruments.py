"""The instrument transformers and their wiring. What they give is in primary values."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sim_sources.emt.steady import Steady
from sim_sources.emt.stepping import filter_and_sample, magnetising
from sim_sources.emt.system import CapacitiveTransformer, System

BUTTERWORTH_Q = math.sqrt(0.5)

_Transfer = tuple[list[float], list[float]]
"""The terms in s², s and 1, above and below the line."""


def steady_output(system: System, meters: Steady) -> Steady:
    phasors = meters.phasors.copy()
    for rows, transfer in _filters(system):
        above, below = (np.polyval(terms, 1j * meters.omegas) for terms in transfer)
        phasors[rows] *= above / below
    _miswire(system, phasors)
    return Steady(meters.omegas, phasors)


def distort(
    system: System, steady: Steady, start_s: float, step_s: float, change: NDArray[np.float32]
) -> None:
    """Turn the change on the line into that at the recorder's terminals."""
    _saturate(system, steady, start_s, step_s, change)
    # The bilinear transform: s², s and 1 as polynomials in 1/z.
    powers = np.array([[1, -2, 1], [1, 0, -1], [1, 2, 1]]) * np.c_[4 / step_s**2, 2 / step_s, 1].T
    for rows, transfer in _filters(system):
        above, below = np.array(transfer) @ powers
        biquad = np.r_[above, below[1:]] / below[0]
        filter_and_sample(change[rows], biquad, 0.0, 1.0, change[rows])
    _miswire(system, change)


def _rows(system: System, terminal: int) -> tuple[slice, slice]:
    """Return the rows of a terminal's voltages, and those of its currents."""
    phases = len(system.phases)
    first = 2 * phases * terminal
    return slice(first, first + phases), slice(first + phases, first + 2 * phases)


def _filters(system: System) -> Iterator[tuple[slice, _Transfer]]:
    for n, terminal in enumerate(system.terminals):
        (voltages, currents), sensors = _rows(system, n), terminal.sensors
        if cvt := system.recorder.cvt:
            yield voltages, _transfer(cvt)
        for rows, kilohertz in ((voltages, sensors.voltage_khz), (currents, sensors.current_khz)):
            if kilohertz:
                yield rows, _low_pass(kilohertz, BUTTERWORTH_Q)
            if sensors.ring_khz:
                yield rows, _low_pass(sensors.ring_khz, sensors.ring_q)
        if sensors.high_pass_khz:
            _, below = _low_pass(sensors.high_pass_khz, BUTTERWORTH_Q)
            yield voltages, ([below[0], 0.0, 0.0], below)


def _low_pass(kilohertz: float, quality: float) -> _Transfer:
    omega = 2e3 * math.pi * kilohertz
    return [0.0, 0.0, 1.0], [omega**-2, 1 / (quality * omega), 1.0]


def _miswire(system: System, values: NDArray[np.inexact]) -> None:
    for n, terminal in enumerate(system.terminals):
        (voltages, currents), sensors = _rows(system, n), terminal.sensors
        for phase in set(sensors.reversed_cts):
            values[currents][system.phases.index(phase)] *= -1
        if sensors.phase_order:
            order = [system.phases.index(phase) for phase in sensors.phase_order]
            for rows in (voltages, currents):
                values[rows] = values[rows][order]


def _saturate(
    system: System, steady: Steady, start_s: float, step_s: float, change: NDArray[np.float32]
) -> None:
    if ct := system.recorder.ct:
        times_s = start_s + (np.arange(change.shape[1]) + 0.5) * step_s
        names = system.channels * len(system.terminals)
        currents = [n for n, name in enumerate(names) if name[0] == "I"]
        saturation = math.sqrt(2) * ct.saturation_v / steady.omegas[0]
        amperes = Steady(steady.omegas, steady.phasors[currents] / ct.ratio)
        charge = Steady(steady.omegas, amperes.phasors / (1j * steady.omegas))
        fluxes = charge.at(times_s[:1])[:, 0] * ct.burden_ohm / saturation
        gain = step_s * ct.burden_ohm / saturation
        for row, before, flux in zip(currents, amperes.at(times_s), fluxes, strict=True):
            change[row] -= ct.ratio * magnetising(before + change[row] / ct.ratio, flux, gain)


def _transfer(cvt: CapacitiveTransformer) -> _Transfer:
    """H(s) = Rb / (Rb + R + sL + 1/s(C₁ + C₂)), with the burden referred to the primary."""
    farad, burden = 1e-9 * (cvt.c1_nf + cvt.c2_nf), cvt.burden_ohm * cvt.ratio**2
    return [0.0, burden * farad, 0.0], [cvt.henry * farad, (burden + cvt.ohm) * farad, 1.0]
