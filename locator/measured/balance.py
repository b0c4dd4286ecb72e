"""The balance of the line's currents, phase by phase: what enters, against what passes through.

    operate = |Σ ΔI|        restraint = Σ |ΔI|        over the terminals

The sound line keeps only its charging current, so the operate current is held against that, the
noise, and a share of the restraint for the transformers' errors and the ends' alignment.
"""

from dataclasses import dataclass

import numpy as np

from detectors.excerpt import CYCLE
from locator.measured.course import Course
from locator.measured.end import Floats
from locator.measured.poles import Bools
from locator.measured.profile import OVERSHOOT, doubles_load
from locator.measured.signals import AMPERES, VOLTS, WINDOW, known, recent_peak, slope

# Protection transformers of class 10P may each be out by a tenth.
SLOPE = 0.15
# Once a fault current has passed through, a transformer may saturate on it.
SATURATED_SLOPE = 0.5
# The charge that the line gives up at once shows in a phasor as this share of a lasting current.
FIRST_CHARGE = 0.4
# A change below this share of the load, or this many times the noise, may be the grid's wandering.
WANDER, NOISE_RATIO = 0.02, 3.0
# A circuit on the same towers has up to this share of the line's capacitance, and drives a current
# through it while the line's own voltage stays as it was.
COUPLED = 0.25


@dataclass(frozen=True, slots=True)
class Balance:
    """The differential and restraining currents by phase and sample, in A rms.

    All are 0 where a terminal's samples are missing.
    """

    operate: Floats
    restraint: Floats
    charging: Floats
    """What the line's capacitance can account for."""
    floor: float
    by_voltage: bool
    """Whether `charging` follows the measured voltage, and is not just the most it can be."""
    inside: Bools
    """Where current enters the line that nothing but a fault accounts for."""
    sums: Floats
    """The samples of Σ Δi."""

    @classmethod
    def of(cls, course: Course, is_open: Bools) -> "Balance | None":
        """None unless every terminal has currents, and they are those of one line."""
        if len(course.has(AMPERES)) < len(course.samples) or course.mismatch:
            return None
        change, steady = course.change[:, AMPERES], course.steady[:, AMPERES]
        standing, loads = np.abs(steady[..., 0].sum(axis=0)), np.abs(steady[..., 0]).sum(axis=0)
        # The middle phase, since one may have been leaking.
        charging_a = float(np.median(standing))
        if doubles_load(charging_a, float(np.median(loads)), course.charging_a):
            return None
        charging_a = max(charging_a, course.charging_a)
        # A fault that was there before and goes away changes the currents too, but is no new one.
        total = np.abs((steady + change).sum(axis=0))
        operate = known(np.abs(change.sum(axis=0)))
        operate = np.where(total > standing[:, None], operate, np.minimum(operate, known(total)))
        restraint = known(np.abs(change).sum(axis=0))
        floor = WANDER * loads.max() + NOISE_RATIO * np.linalg.norm(course.noise[:, AMPERES]) / 3

        shares, by_voltage = _voltage_change(course, restraint > floor)
        # A pole that moves takes the line's voltage with it, which a bus's transformer cannot see.
        moved = np.logical_or.accumulate((is_open != is_open[..., :1]).any(axis=(0, 1)))
        moved = np.roll(moved, -CYCLE // 4) | moved | is_open[..., 0].all(axis=0).any()
        charging = charging_a * np.where(moved, np.maximum(shares, 1.0), shares) * np.ones((3, 1))
        if moved.any() and not course.charging_a and is_open[..., 0].any():
            return None
        capacitive = np.maximum(OVERSHOOT * charging, COUPLED * charging_a)
        explained = floor + capacitive + course.doubt_rad / 2 * restraint
        passing = (restraint > 2 * explained) & (operate < floor + charging + SLOPE / 2 * restraint)
        slopes = np.where(np.logical_or.accumulate(passing, axis=1), SATURATED_SLOPE, SLOPE)
        inside = operate > explained + slopes * restraint
        sums = known(course.increments[:, AMPERES].sum(axis=0))
        return cls(operate, restraint, charging, float(floor), by_voltage, inside, sums)


def _voltage_change(course: Course, changed: Bools) -> tuple[Floats, bool]:
    """The change in the line's voltage as a share of the voltage, and whether it was measured."""
    volts = np.abs(course.steady[:, VOLTS, 0])
    if len(course.has(VOLTS)) == len(volts) and volts.max(axis=1).min() > 0:
        change = course.change[:, VOLTS]
        sizes = np.fmax(np.abs(change), np.abs(slope(change))) / volts.max(axis=1)[:, None, None]
        return recent_peak(np.minimum(known(sizes).max(axis=(0, 1)), 2.0), CYCLE // 2), True
    elapsed = np.cumsum(np.logical_or.accumulate(changed.any(axis=0)))
    return np.clip(elapsed / WINDOW, FIRST_CHARGE, 1.0), False
