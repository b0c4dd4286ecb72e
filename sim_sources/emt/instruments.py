"""The instrument transformers and their wiring. What they give is in primary values."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from sim_sources.emt.equipment import CapacitiveTransformer
from sim_sources.emt.steady import Steady
from sim_sources.emt.stepping import HELD_FLUX, filter_and_sample, saturate
from sim_sources.emt.system import System

BUTTERWORTH_Q = math.sqrt(0.5)
# What a core takes of a smaller change is measured against this.
LEAST_CHANGE_A = 100.0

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
) -> float:
    """Turn the change on the line into that at the recorder's terminals.

    Returns the largest share of a change that a CT's core took.
    """
    saturation = _saturate(system, steady, start_s, step_s, change)
    # The bilinear transform: s², s and 1 as polynomials in 1/z.
    powers = np.array([[1, -2, 1], [1, 0, -1], [1, 2, 1]]) * np.c_[4 / step_s**2, 2 / step_s, 1].T
    for rows, transfer in _filters(system):
        above, below = np.array(transfer) @ powers
        biquad = np.r_[above, below[1:]] / below[0]
        filter_and_sample(change[rows], biquad, 0.0, 1.0, change[rows])
    _miswire(system, change)
    return saturation


def _rows(system: System, terminal: int) -> tuple[slice, slice]:
    """Return the rows of a terminal's voltages, and those of its currents."""
    phases = len(system.phases)
    first = 2 * phases * terminal
    return slice(first, first + phases), slice(first + phases, first + 2 * phases)


def _filters(system: System) -> Iterator[tuple[slice, _Transfer]]:
    # On a dc line any frequency serves, since it has no errors of angle.
    omega = 2 * math.pi * (system.frequency_hz or 50.0)
    for n, terminal in enumerate(system.terminals):
        (voltages, currents), sensors = _rows(system, n), terminal.sensors
        if cvt := sensors.cvt or system.recorder.cvt:
            yield from ((voltages, stage) for stage in _cvt_stages(cvt, omega))
        for rows, percents, angles in (
            (voltages, sensors.vt_error_percent, sensors.vt_error_deg),
            (currents, sensors.ct_error_percent, sensors.ct_error_deg),
        ):
            for row, *error in zip(range(rows.start, rows.stop), cycle(percents), cycle(angles)):
                if any(error):
                    yield slice(row, row + 1), _error(error[0], error[1], omega)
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
) -> float:
    omega, worst = steady.omegas[0], 0.0
    for n, terminal in enumerate(system.terminals):
        if not (ct := terminal.sensors.ct or system.recorder.ct):
            continue
        rows, rated = _rows(system, n)[1], 2 * math.pi * (system.frequency_hz or 0)
        per_coulomb = ct.burden_ohm * rated / (math.sqrt(2) * ct.saturation_v)
        loads = steady.phasors[rows, 0] / ct.ratio * per_coulomb / (1j * omega)
        loads *= np.exp(1j * omega * (start_s + step_s / 2))
        peak_a = max(change[rows].max(), -change[rows].min(), LEAST_CHANGE_A)
        for row, load, wanted in zip(change[rows], loads, cycle(ct.remanence), strict=False):
            # The load's own flux wipes out what would take the core into saturation.
            remanence = math.copysign(min(abs(wanted), max(0.0, HELD_FLUX - abs(load))), wanted)
            gain = step_s * per_coulomb
            taken_a = saturate(row, ct.ratio, gain, remanence, load, omega * step_s)
            worst = max(worst, float(taken_a / peak_a))
    return worst


def _error(percent: float, degrees: float, omega: float) -> _Transfer:
    """A shelf with this gain and lead at the power frequency, which leaves a front's shape alone.

    H(s) = g·(s·(1 + ε) + ω·(1 − ε)) / (s·(1 − ε) + ω·(1 + ε)), with ε = tan(φ/2).
    """
    tilt = math.tan(math.radians(degrees) / 2)
    # A common factor makes it of second order, as the other filters are.
    above, below = (np.polymul([1 + e, omega * (1 - e)], [1, omega]) for e in (tilt, -tilt))
    return list((1 + percent / 100) * above), list(below)


def _cvt_stages(cvt: CapacitiveTransformer, omega: float) -> list[_Transfer]:
    """H(s) = 1 / (1 + Y·(R + sL + 1/s(C₁ + C₂))), with Y the burden and the filter on the primary.

    An active filter's circuit is tuned to the rated frequency, at which it draws nothing.
    """
    farad, square = 1e-9 * (cvt.c1_nf + cvt.c2_nf), cvt.ratio**2
    series, siemens = np.array([cvt.henry * farad, cvt.ohm * farad, 1.0]), 1 / cvt.burden_ohm
    if not (cvt.filter and cvt.filter.henry):
        siemens += 1 / cvt.filter.ohm if cvt.filter else 0.0
        return [([0.0, farad, 0.0], list(series * siemens / square + [0.0, farad, 0.0]))]
    # The filter's admittance is tuned / damped.
    tuned = np.array([omega**-2, 0.0, 1.0])
    damped = cvt.filter.ohm * tuned + [0.0, cvt.filter.henry, 0.0]
    drawn = np.polymul(series, (siemens * damped + tuned) / square)
    below = np.polyadd(np.polymul([farad, 0.0], damped), drawn)
    poles = sorted(np.roots(below), key=lambda pole: abs(pole.imag))
    first, second = np.poly(poles[:2]).real, np.poly(poles[2:]).real
    return [([0.0, farad / below[0], 0.0], list(first)), (list(damped), list(second))]
