"""Tells a breaker's own operation from a fault. Both launch waves from a terminal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detectors import Measurement
from locator.line import Line
from locator.measured.end import End, alive
from locator.measured.fault_type import Movement

# Shares of what was there before: a voltage that is still up, and a current that has stopped.
UP, STOPPED = 0.88, 0.15
# The least phase of a balanced set, as a share of the largest.
BALANCED = 0.75
# A three-phase fault takes more than these shares off the voltage, for good and in its first waves.
SAG, FIRST_SAG = 0.1, 0.25
# A current whose peak is this many times its rms is a high-pass recorder's pulse.
PULSE = 4.0


@dataclass(frozen=True, slots=True)
class Operation:
    end: int
    words: str
    healthy: bool | None
    """Whether the line is sound afterwards. None until the phasors are in."""


def operation(
    line: Line, measured: Sequence[Measurement | None], ends: Sequence[End]
) -> Operation | None:
    by_number = {end.number: end for end in ends}
    closed = [n for n, m in enumerate(measured) if m and _closed(m, by_number.get(n))]
    # Two breakers do not close in the same instant: that is a fault on a line with no load.
    if len(closed) == 1 and not line.dc:
        end = by_number.get(closed[0])
        words = f"the breaker at {line.terminals[closed[0]]} closed"
        return Operation(closed[0], words, _sound(end) if end else None)
    for end in ends:
        if _opened(end) and all(_still_up(other) is not False for other in ends):
            return Operation(
                end.number, f"the breaker at {line.terminals[end.number]} opened", True
            )
    return None


def deep(measured: Sequence[Measurement | None], ends: Sequence[End]) -> bool:
    """Whether a voltage fell further than a switched load would take it."""
    if courses := [end.volts for end in ends if end.volts]:
        return any(np.abs(c.after).mean() < (1 - SAG) * np.abs(c.before).mean() for c in courses)
    swings = [m.swing("voltage") for m in measured if m and alive(m, "voltage")]
    return any(np.trace(s.products) > FIRST_SAG**2 * np.square(s.steady).sum() for s in swings if s)


def _closed(measurement: Measurement, end: End | None) -> bool:
    """Current flows where there was none, not even the line's charging current."""
    swing = measurement.swing("current")
    if not swing or any(swing.steady) or not (end or alive(measurement, "voltage")):
        return False
    if swing.peak**2 > PULSE**2 * np.diag(swing.products).max():
        return False
    return Movement.of(np.array(swing.products), np.array(swing.noise)) is not None


def _opened(end: End) -> bool:
    if not (end.amperes and alive(end.measurement, "current")):
        return False
    phase = np.abs(end.amperes.change[-1]).argmax()
    return bool(abs(end.amperes.after[-1, phase]) < STOPPED * abs(end.amperes.before[-1, phase]))


def _still_up(end: End) -> bool | None:
    if not (end.volts and alive(end.measurement, "voltage")):
        return None
    return bool((np.abs(end.volts.after) / np.abs(end.volts.before).max()).mean(axis=0).min() > UP)


def _sound(end: End) -> bool:
    sizes = [np.abs(course.after).mean(axis=0) for course in (end.volts, end.amperes) if course]
    if any(each.min() < BALANCED * each.max() for each in sizes):
        return False
    if (up := _still_up(end)) is not None:
        return up
    if not (end.volts and end.amperes):
        return True
    # With no voltage before to compare with, a fault is what draws a lagging current.
    power = np.vdot(end.amperes.after, end.volts.after)
    return bool(power.imag < abs(power.real))
