"""Whether a dead line was charged and is sound, from the samples that follow a breaker's closing.

It needs only half a cycle, and any one quantity. A sound line that is open at its other ends takes
its charge and then holds its voltage, while a fault goes on drawing current.
"""

import numpy as np

from detectors import Measurement
from detectors.excerpt import CYCLE
from locator.line import Line
from locator.measured.end import Measured
from locator.measured.profile import OVERSHOOT, SURGE_OHM, charging_a, rated_v
from locator.measured.signals import fitted_phasors
from locator.measured.terminal_log import GUARD

# A dead conductor has less than this share of what comes once it is charged.
DEAD = 0.05
# The weakest phase of a sound line has this share of the rating, and of the strongest phase.
UP = 0.75
# Sines are fitted to this many samples at least, and to the last two cycles at most.
LEAST_SAMPLES = 5
# The other sequences of a sound line's charging current are below this share of its own. Within the
# first cycle the line's ringing can make them as large as the second share.
UNBALANCE, RINGING_UNBALANCE = 0.3, 0.6
# Shunt reactors leave this share of the most that a line can draw, and high-pass channels less.
LEAST_CHARGING = 0.1
# A dc line's current has come back once it is below this share of its peak.
RETURNED = 0.2
# The poles of a sound dc line charge alike within this share.
ALIKE = 0.1
# Behind the largest reactor, a dc line's charging peaks at this share of its natural load or more.
LEAST_INRUSH = 0.05


def charged_from(line: Line, measured: Measured) -> int | None:
    """The terminal whose breaker closed onto a dead, sound line. None unless that is shown."""
    reports = {end: m for end, m in enumerate(measured) if m}
    if not (reports and line.nominal_kv):
        return None
    # The other ends are open, so with currents alone they have nothing to report.
    if len(reports) > 1 and not any(m.voltages for m in reports.values()):
        return None
    is_sound = _took_its_charge if line.dc else _stands_charged
    if not all(is_sound(line, m) for m in reports.values()):
        return None
    return min(reports, key=lambda end: (-_peak_a(reports[end]), reports[end].time_ns))


def _peak_a(measurement: Measurement) -> float:
    return swing.peak if (swing := measurement.swing("current")) else 0.0


def _stands_charged(line: Line, measurement: Measurement) -> bool:
    excerpt, hertz = measurement.excerpt, measurement.nominal_hz
    if not (excerpt and {measurement.voltages, measurement.currents} <= {0, 3}):
        return False
    values, onset = excerpt.values(), round(-excerpt.after_ns / 1e9 * hertz * CYCLE)
    before, after = values[:, : max(0, onset - GUARD)], values[:, onset + 1 :]
    if before.shape[1] < CYCLE // 2 or after.shape[1] < LEAST_SAMPLES:
        return False
    rows = measurement.rows("voltage" if measurement.voltages else "current")
    if np.abs(before[rows]).max() > DEAD * np.abs(after[rows]).max():
        return False
    phasors, most_a = fitted_phasors(after[:, -2 * CYCLE :]), charging_a(line, hertz)
    volts, amperes = np.abs(phasors[measurement.rows("voltage")]), phasors[-3:]
    if measurement.voltages and volts.min() < UP * max(rated_v(line), volts.max()):
        return False
    if not measurement.currents:
        return True
    if np.abs(amperes).max() > OVERSHOOT * most_a:
        return False
    zero, *turning = np.abs(np.fft.fft(amperes)) / 3
    share = UNBALANCE if after.shape[1] > CYCLE else RINGING_UNBALANCE
    if max(turning) < LEAST_CHARGING * most_a:
        return bool(measurement.voltages)
    return bool(max(zero, min(turning)) < share * max(turning))


def _took_its_charge(line: Line, measurement: Measurement) -> bool:
    """A fault's current only grows, but a capacitance's swings back once it is full."""
    swing, transient = measurement.swing("current"), measurement.transient
    if not (swing and transient and measurement.currents == 2) or measurement.voltages:
        return False
    positive, negative = transient.excerpt.values()
    peak_a = float(np.abs(positive).max())
    if max(map(abs, swing.steady)) > DEAD * peak_a / 5:
        return False
    if np.abs(positive + negative).max() > ALIKE * peak_a:
        return False
    top = int(np.argmax(np.abs(positive) > peak_a / 2))
    returned = (positive[top:] * np.sign(positive[top])).min() < RETURNED * peak_a
    return bool(returned and peak_a > LEAST_INRUSH * rated_v(line) / SURGE_OHM)
