"""Tells a breaker's own operation from a fault, by the state of the poles before and after."""

from collections.abc import Iterator

import numpy as np

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.measured import direct_current
from locator.measured.alignment import LOAD_ANGLE_RAD
from locator.measured.balance import COUPLED
from locator.measured.cycles import Cycles
from locator.measured.end import Complexes
from locator.measured.profile import OVERSHOOT, UP
from locator.measured.signals import AMPERES, SPREAD, VOLTS, known
from locator.reasons import reason

# A sound line's closed poles carry currents within this factor of each other.
UNBALANCED = 2.0
# A sound phase's losses, and what the others hand over, are below this share of its charging.
LEAST_LOSS = 0.25
# A load's other sequences are below this share of its positive sequence.
LOAD_UNBALANCE = 0.1
# In a dead time, the closed poles' currents beat by less than this factor.
MOST_RISE = 1.3


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    line, cycles, places = disturbance.line, disturbance.cycles, Hypotheses.of(disturbance.line)
    if not (operation := disturbance.operation):
        if cycles and _only_the_open_poles_moved(cycles):
            because = reason("in_dead_time")
            yield Evidence(strength=Strength.STRONG, allows=places.no_fault, because=because)
        return
    name = line.terminals[operation.terminal]
    held = line.dc and direct_current.holds_its_charge(line, disturbance.measured)
    if operation.sound or (operation.closed and held):
        because = reason("closed_sound", terminal=name)
        yield Evidence(strength=Strength.STRONG, allows=places.switching, because=because)
        return
    if not operation.closed:
        if cycles and _only_seems_open(cycles, operation.terminal):
            yield Evidence(notes=(reason("pole_silent", terminal=name),))
        elif cycles and _may_be_a_trip(cycles):
            yield Evidence(notes=(reason("all_opened"),))
        elif not cycles or _is_up(cycles, operation.terminal) is not False:
            because = reason("opened", terminal=name)
            yield Evidence(strength=Strength.STRONG, allows=places.switching, because=because)
        return
    sound = cycles and not cycles.inside and _is_sound(cycles, operation.terminal)
    if sound:
        because = reason("closed_sound", terminal=name)
        yield Evidence(strength=Strength.STRONG, allows=places.switching, because=because)
    else:
        code = "closed_unknown" if sound is None else "closed_onto_fault"
        yield Evidence(notes=(reason(code, terminal=name),))


def _only_seems_open(cycles: Cycles, end: int) -> bool:
    """A fault's current can cancel one pole's load, but it leaves more than an open pole does."""
    poles = np.flatnonzero(cycles.is_open[end, :, cycles.span].any(axis=1))
    if cycles.was_open.any() or poles.size != 1:
        return False
    course, pole = cycles.course, poles[0]
    left = course.phasors[end, AMPERES, cycles.span][pole, cycles.is_open[end, pole, cycles.span]]
    return bool(np.median(known(np.abs(left))) > course.noise[end, AMPERES][pole])


def _may_be_a_trip(cycles: Cycles) -> bool:
    """Without clocks, a terminal that saw only the clearing of a fault is put at its start."""
    opened = cycles.is_open[..., cycles.span].any(axis=(1, 2)) & ~cycles.was_open.any(axis=1)
    return cycles.course.doubt_rad >= LOAD_ANGLE_RAD and bool(opened.all())


def _only_the_open_poles_moved(cycles: Cycles) -> bool:
    """A secondary arc that goes out sends a wave, but no closed pole's current rises."""
    course, ends = cycles.course, cycles.course.has(AMPERES)
    # A terminal that is not heard may have closed onto the fault.
    if cycles.inside or len(ends) < len(course.samples) or not cycles.was_open.any(axis=1).all():
        return False
    closed = ~cycles.is_open[ends][..., cycles.span]
    sizes = known(np.abs(course.phasors[ends, AMPERES]))
    before = sizes[..., max(0, cycles.start - 2 * SPREAD), None]
    most = MOST_RISE * before + COUPLED * course.charging_a
    return not (closed & (sizes[..., cycles.span] > most)).any()


def _is_up(cycles: Cycles, end: int) -> bool | None:
    """Whether the voltage stands on every phase whose pole is closed, or on all if none is."""
    course, windows = cycles.course, cycles.windows(lasting=False)
    if end not in course.has(VOLTS) or not windows.size:
        return None
    volts = np.abs(course.phasors[end, VOLTS][:, windows]).mean(axis=1)
    level = np.abs(course.steady[end, VOLTS, 0]).max()
    closed = ~cycles.is_open[end][:, windows].any(axis=1)
    if not closed.any():
        # A line that is switched off loses its voltage on all phases alike.
        return True
    # An open far end raises the voltage, so the level before counts where there was one.
    level = level if level > volts.max() / 2 else volts.max()
    return bool(volts[closed].min() > UP * level)


def _carries_no_fault(cycles: Cycles, end: int, amperes: Complexes) -> bool:
    """From one end a resistive fault looks like a load, but for its unbalance."""
    charging = np.abs(amperes).mean(axis=1) <= OVERSHOOT * cycles.course.charging_a
    sequences = np.sort(np.abs(np.fft.fft(amperes, axis=0)).mean(axis=1))
    return bool(
        charging[cycles.was_open[end]].all() or sequences[1] < LOAD_UNBALANCE * sequences[2]
    )


def _feeds_a_load(cycles: Cycles, end: int, windows: np.ndarray) -> bool:
    """Whether a pole that is open at the other ends carries more than a leading current.

    On a long line a fault can draw less than the line's charging, and shows only by its angle.
    """
    course = cycles.course
    others = [n for n in course.has(AMPERES) if n != end]
    if end not in course.has(VOLTS) or not others:
        return False
    radial = cycles.is_open[others][..., windows].all(axis=0) & cycles.was_open[end][:, None]
    radial &= ~cycles.is_open[end][:, windows]
    volts, amperes = (course.phasors[end, rows][:, windows] for rows in (VOLTS, AMPERES))
    power = (volts * amperes.conj() * radial).sum(axis=1)
    least = LEAST_LOSS * course.charging_a * (np.abs(volts) * radial).sum(axis=1)
    return bool(course.charging_a and (np.maximum(power.real, power.imag) > least).any())


def _is_sound(cycles: Cycles, end: int) -> bool | None:
    course, windows = cycles.course, cycles.windows(lasting=False)
    up = _is_up(cycles, end)
    if not windows.size or end not in course.has(AMPERES):
        return up
    amperes = course.phasors[end, AMPERES][:, windows]
    sizes, closed = np.abs(amperes).mean(axis=1), ~cycles.is_open[end][:, windows].all(axis=1)
    load_a = np.abs(course.steady[end, AMPERES, 0]).max()
    large = sizes > OVERSHOOT * max(load_a, course.charging_a)
    if up is False:
        # A long line beats with its reactors and capacitors, so the current must agree.
        return False if sizes.max() > max(load_a, course.charging_a) else None
    # A resistive or a distant fault draws no more than a load does, but is tripped again.
    tripped = cycles.is_open[end, :, cycles.stop - 1] & (sizes > course.charging_a / 2)
    if not (large.any() and closed.any()):
        if (tripped.any() and course.charging_a) or _feeds_a_load(cycles, end, windows):
            return None
        return True if cycles.balance or _carries_no_fault(cycles, end, amperes) else None
    if sizes.max() > UNBALANCED * sizes[closed].min() or not closed.all():
        return False
    if up is None:
        return True if cycles.balance else None
    if tripped.any():
        return None
    # A fault draws a lagging current, and a load or the line's charging does not.
    power = np.vdot(amperes, course.phasors[end, VOLTS][:, windows])
    return bool(power.imag < abs(power.real))
