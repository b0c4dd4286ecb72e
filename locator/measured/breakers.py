"""What can be told of the breakers where the samples give no course, as in a brief wave record."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors import Measurement
from detectors.measurement import Swing
from locator.line import Line
from locator.measured.direct_current import holds_its_charge
from locator.measured.end import Measured, alive, has_power_frequency
from locator.measured.fault_type import Movement
from locator.measured.profile import rated_v

# An auxiliary contact moves within this time of its pole.
CONTACT_NS = 40_000_000
ALL_POLES = 0b111
# A line is closed again no sooner than this after its fault began, and no later than this.
LEAST_DEAD_S, DEAD_TIME_S = 0.2, 180.0
# A signal whose peak is this many times its rms is a high-pass recorder's pulse.
PULSE = 4.0
# A dead conductor has less than the first share of its rating, and one that is charged the second.
DEAD, CHARGED = 0.05, 0.2


class BreakerOperation(NamedTuple):
    """A breaker moved, and the disturbance began with that."""

    terminal: int
    closed: bool
    sound: bool = False
    """It closed onto a dead line, which then stood charged."""


def operation(measured: Measured) -> BreakerOperation | None:
    for end, measurement in enumerate(measured):
        states = measurement.breaker if measurement else ()
        for (_, before), (after_ns, after) in itertools.pairwise(states):
            # A contact that opens after the onset is the trip of a fault.
            if before & ~after and abs(after_ns) <= CONTACT_NS:
                return BreakerOperation(end, closed=True)
            if after & ~before and -CONTACT_NS <= after_ns <= 0:
                return BreakerOperation(end, closed=False)
    closed = [n for n, m in enumerate(measured) if m and not m.breaker and _began_to_carry(m)]
    # Two breakers do not close in the same instant: that is a fault on a line with no load.
    return BreakerOperation(closed[0], closed=True) if len(closed) == 1 else None


def energisation(line: Line, measured: Measured) -> BreakerOperation | None:
    """The line's voltage was nil, and has come up from the terminal that saw it first."""
    rated = rated_v(line)
    voltages = [swing for m in measured if m and (swing := m.swing("voltage"))]
    dead = all(max(map(abs, each.steady)) < DEAD * rated for each in voltages)
    if not (dead and any(_lasting_v(line, each) > CHARGED * rated for each in voltages)):
        return None
    # A fault's wave comes from the line, so one from the bus needs no clock to bear it out.
    fed = [end for end, m in enumerate(measured) if m and (m.flow or 0.0) > 0]
    if line.dc and len(fed) == 1 and holds_its_charge(line, measured):
        return BreakerOperation(fed[0], closed=True, sound=True)
    times_ns = {end: m.time_ns for end, m in enumerate(measured) if m}
    return BreakerOperation(min(times_ns, key=times_ns.__getitem__), closed=True)


def _lasting_v(line: Line, voltages: Swing) -> float:
    """The largest mean change on dc. On ac it is the rms, unless that is of a high-pass pulse."""
    if line.dc:
        return max(map(abs, voltages.mean), default=0.0)
    rms_v = float(np.sqrt(np.diag(voltages.products).max()))
    return rms_v * (voltages.peak < PULSE * rms_v)


def all_stay_open(measured: Sequence[Sequence[Measurement]]) -> bool:
    """Whether every terminal's contacts show all its poles open throughout."""
    states = [{poles for m in own for _, poles in m.breaker} for own in measured if own]
    return all(each == {ALL_POLES} for each in states)


def any_live(measured: Sequence[Sequence[Measurement]]) -> bool:
    return any(has_power_frequency(m) for own in measured for m in own)


def _began_to_carry(measurement: Measurement) -> bool:
    """Current flows where there was none, not even the line's charging current."""
    first = measurement.swing("current")
    if not (first and measurement.nominal_hz and alive(measurement, "voltage")) or any(
        first.steady
    ):
        return False
    if first.peak**2 > PULSE**2 * np.diag(first.products).max():
        return False
    return Movement.of(np.array(first.products), np.array(first.noise)) is not None
