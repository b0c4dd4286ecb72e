"""What the terminals sampled of a fault, set out for the fit of its place in the time domain."""

import math

import numpy as np

from detectors import Measurement
from detectors.excerpt import CYCLE
from locator.line import Line
from locator.measured.cycles import RINGING, Cycles
from locator.measured.end import Measured
from locator.measured.meeting import REACH, AerialModes, Problem, SectionModel, TerminalTransient
from locator.measured.plant import CompensationModel, NoPlant
from locator.measured.profile import USUAL_CABLE_OHM, is_rated
from locator.measured.sections import Sections
from locator.measured.signals import SPREAD
from locator.route import is_cable

# In samples. It leaves next to nothing at half the sample rate.
SMOOTHING = 1.5
# Later cycles add little, and a capacitor's protection may bypass it.
MOST_SAMPLES = 3 * CYCLE
# The doubts below are one standard deviation. A conductor's resistance follows its temperature.
IMPEDANCE_DOUBT, RESISTANCE_DOUBT = 0.03, 0.15
# A dc line's settings have no impedance. Between the poles of a bipole, bundles of two to six at 9
# to 22 m have 230 to 310 Ω each, and the skin effect leaves their resistance a guess.
DC_OHM, DC_DOUBT, DC_CABLE_DOUBT = 270.0, 0.08, 0.2
DC_OHM_PER_KM, DC_RESISTANCE_DOUBT, DC_HERTZ = 0.03, 1.0, 100.0
# No line carries this much, so such currents are not in amperes.
MOST_DC_LOAD_A = 15_000.0
# The smoothing takes off most of a dc line's ringing, which many places would fit.
DC_SMOOTHING_S, OF_TRANSIT = 5e-4, 0.5


def of_ac(line: Line, sections: Sections, cycles: Cycles) -> Problem | None:
    """Pose the fit from the first onset, which a capacitor remembers, until a pole opens."""
    course = cycles.course
    moved = np.flatnonzero(np.nan_to_num(course.increments).any(axis=(0, 1)))
    if not moved.size:
        return None
    missing = np.asarray(np.isnan(course.increments).any(axis=(0, 1)))
    first = max(int(moved[0]) - 1, int(missing.argmin()))
    opened = np.flatnonzero(cycles.is_open.any(axis=(0, 1))) - RINGING
    ends = (*opened[:1], *(first + np.flatnonzero(missing[first:])[:1]))
    stop = int(min(cycles.stop - SPREAD, cycles.grown + MOST_SAMPLES, *ends))
    last = stop - 1 - math.ceil(REACH * SMOOTHING + line.transit_ns() / course.period_ns)
    if last < max(first, cycles.grown) + CYCLE // 2:
        return None
    ohm, siemens = sections.whole.series[1].imag, sections.whole.shunt[1].imag
    span, period_s = slice(first, stop), course.period_ns / 1e9
    times_s = np.arange(stop, dtype=np.float64) * period_s
    terminals = [
        TerminalTransient(
            times_s[span],
            CompensationModel(
                course.increments[n, :, span], course.steady[n, :, span], ohm, siemens
            ),
            course.alignments[n].doubt_rad / 2 / (2 * math.pi * course.hertz),
        )
        for n in cycles.whole_ends
    ]
    return Problem(
        graph=line.graph(),
        sections=[
            SectionModel(
                complex(each.series[1]),
                float(each.shunt[1].imag),
                IMPEDANCE_DOUBT,
                RESISTANCE_DOUBT,
            )
            for each in sections.modes
        ],
        terminals=terminals,
        hertz=course.hertz,
        steady_hertz=course.hertz,
        smoothing_s=SMOOTHING * period_s,
        times_s=times_s[max(first, cycles.start) : last + 1],
    )


def of_dc(line: Line, measured: Measured) -> Problem | None:
    """Each terminal's time counts from its own onset, so the clocks are not needed."""
    transit_s = line.transit_ns() / 1e9
    terminals = [own for m in measured if m and (own := _of_bipole(line, m, transit_s))]
    if len(terminals) < len(line.terminals):
        return None
    period_s = max(each.times_s[1] - each.times_s[0] for each in terminals)
    smoothing_s = max(SMOOTHING * period_s, OF_TRANSIT * transit_s, DC_SMOOTHING_S)
    last_s = min(each.times_s[-1] for each in terminals) - REACH * smoothing_s - transit_s
    if last_s < 2 * smoothing_s:
        return None
    speeds = [section.km_per_s for section in line.route.sections] or [None]
    return Problem(
        graph=line.graph(),
        sections=[_dc_section(each or line.velocity.km_per_s) for each in speeds],
        terminals=terminals,
        hertz=DC_HERTZ,
        steady_hertz=0.0,
        smoothing_s=smoothing_s,
        times_s=np.arange(-smoothing_s - transit_s, last_s, smoothing_s),
    )


def _of_bipole(line: Line, measurement: Measurement, transit_s: float) -> TerminalTransient | None:
    volts, amperes = measurement.swing("voltage"), measurement.swing("current")
    if not ((transient := measurement.transient) and volts and amperes and is_rated(line, volts)):
        return None
    if max(map(abs, amperes.steady)) > MOST_DC_LOAD_A:
        return None
    values, period_s = transient.excerpt.values(), transient.period_ns / 1e9
    if not (measurement.voltages == measurement.currents == 2 and values.shape[1] > 1):
        return None
    levels = (np.array([complex(each.steady[0] - each.steady[1])]) for each in (volts, amperes))
    return TerminalTransient(
        transient.excerpt.after_ns / 1e9 + period_s * np.arange(values.shape[1]),
        NoPlant(AerialModes(values[:1] - values[1:2], values[2:3] - values[3:], *levels)),
        math.hypot(transit_s, period_s) / 2,
    )


def _dc_section(km_per_s: float) -> SectionModel:
    """L = Z/v and C = 1/(Z·v)."""
    ohm, doubt = (USUAL_CABLE_OHM, DC_CABLE_DOUBT) if is_cable(km_per_s) else (DC_OHM, DC_DOUBT)
    radians = 2 * math.pi * DC_HERTZ / km_per_s
    series_ohm = complex(DC_OHM_PER_KM, radians * ohm)
    return SectionModel(series_ohm, radians / ohm, doubt, DC_RESISTANCE_DOUBT)
