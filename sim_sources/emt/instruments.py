"""The CT and the capacitive voltage transformer. What they give is in primary values."""

import math

import numpy as np
from numpy.typing import NDArray

from sim_sources.emt.line_types import Floats
from sim_sources.emt.steady import Steady
from sim_sources.emt.stepping import filter_and_sample, magnetising
from sim_sources.emt.system import CapacitiveTransformer, System


def _rows(system: System, quantity: str) -> list[int]:
    """Of every terminal's voltages, "V", or currents, "I"."""
    return [
        n for n, name in enumerate(system.channels * len(system.terminals)) if name[0] == quantity
    ]


def steady_output(system: System, meters: Steady) -> Steady:
    if not (cvt := system.recorder.cvt):
        return meters
    above, below = (np.polyval(terms, 1j * meters.omegas) for terms in _transfer(cvt))
    phasors = meters.phasors.copy()
    phasors[_rows(system, "V")] *= above / below
    return Steady(meters.omegas, phasors)


def distort(system: System, steady: Steady, times_s: Floats, change: NDArray[np.float32]) -> None:
    """Turn the change on the line, at these times, into that behind the transformers."""
    step_s, voltages, currents = times_s[1] - times_s[0], _rows(system, "V"), _rows(system, "I")
    if cvt := system.recorder.cvt:
        # The bilinear transform: s², s and 1 as polynomials in 1/z.
        powers = (
            np.array([[1, -2, 1], [1, 0, -1], [1, 2, 1]]) * np.c_[4 / step_s**2, 2 / step_s, 1].T
        )
        above, below = np.array(_transfer(cvt)) @ powers
        volts = change[voltages]
        filter_and_sample(change[voltages], np.r_[above, below[1:]] / below[0], 0.0, 1.0, volts)
        change[voltages] = volts
    if ct := system.recorder.ct:
        saturation = math.sqrt(2) * ct.saturation_v / steady.omegas[0]
        amperes = Steady(steady.omegas, steady.phasors[currents] / ct.ratio)
        charge = Steady(steady.omegas, amperes.phasors / (1j * steady.omegas))
        fluxes = charge.at(times_s[:1])[:, 0] * ct.burden_ohm / saturation
        gain = step_s * ct.burden_ohm / saturation
        for row, before, flux in zip(currents, amperes.at(times_s), fluxes, strict=True):
            change[row] -= ct.ratio * magnetising(before + change[row] / ct.ratio, flux, gain)


def _transfer(cvt: CapacitiveTransformer) -> tuple[list[float], list[float]]:
    """H(s) = Rb / (Rb + R + sL + 1/s(C₁ + C₂)), with the burden referred to the primary."""
    farad, burden = 1e-9 * (cvt.c1_nf + cvt.c2_nf), cvt.burden_ohm * cvt.ratio**2
    return [0.0, burden * farad, 0.0], [cvt.henry * farad, (burden + cvt.ohm) * farad, 1.0]
