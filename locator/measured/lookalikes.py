"""Switching that moves the same phases as a fault would, and so must not be given its type."""

from collections.abc import Sequence

import numpy as np

from locator.line import Line
from locator.measured import direct_current
from locator.measured.cycles import Cycles
from locator.measured.end import WANDER, End, Measured, PhasorWindows, alive, has_power_frequency
from locator.measured.profile import SURGE_OHM, is_primary

# A three-phase fault takes more than these shares off the voltage, for good and in its first cycle.
SAG, FIRST_SAG = 0.1, 0.25
# Switching a circuit in moves the voltages by less than this share.
LEAST_SAG = 0.02
# The other sequences of a load's change are below this share of its own.
MOST_UNBALANCE = 0.25


def lookalike(line: Line, named: str, measured: Measured, cycles: Cycles | None) -> str | None:
    """The reason's code, if switching would look the same as a fault of this type."""
    ends = cycles.rough_ends if cycles else []
    if (named == "ABC" or is_balanced(ends)) and not _is_deep(measured, ends):
        return "like_a_load"
    # Three poles that close together send no earth mode.
    live = line.dc or cycles or any(m and has_power_frequency(m) for m in measured)
    if not (live or named.endswith("G")):
        return "like_a_dead_line"
    if named == "PN" and not direct_current.is_full_band(line, measured):
        return "like_a_closing"
    if cycles and (_came_up(cycles) or _recovered(named, cycles)):
        return "voltage_returned"
    return "load_moved" if cycles and (_only_eased(cycles) or _is_slight(line, cycles)) else None


def _is_deep(measured: Measured, ends: Sequence[End]) -> bool:
    """Whether a voltage fell further than a switched load would take it, and stayed down.

    The first waves cannot show that, since a capacitor bank empties its bus for a moment too.
    """
    if volts := [end.volts for end in ends if end.volts]:
        return any(np.abs(v.after).mean() < (1 - SAG) * np.abs(v.before).mean() for v in volts)
    firsts = [m.swing("voltage", "approximation") for m in measured if m and alive(m, "voltage")]
    return any(np.trace(s.products) > FIRST_SAG**2 * np.square(s.steady).sum() for s in firsts if s)


def is_balanced(ends: Sequence[End]) -> bool:
    """Whether the currents' lasting change is alike in all phases, whatever its waves were."""
    changes = [np.abs(np.fft.fft(end.amperes.change)).mean(axis=0) for end in ends if end.amperes]
    if not changes:
        return False
    zero, *turning = np.sum(changes, axis=0)
    return bool(max(zero, min(turning)) < MOST_UNBALANCE * max(turning))


def _recovered(named: str, cycles: Cycles) -> bool:
    """Whether these phases' voltage rose at every terminal, and their current at none.

    A fault can raise the voltage too, but only by its current through a series capacitor.
    """
    rows = ["ABC".index(phase) for phase in named.removesuffix("G")]

    def rose(own: PhasorWindows) -> bool:
        after, before = (np.abs(each[:, rows]).mean() for each in (own.after, own.before))
        return bool(after > (1 + WANDER) * before)

    volts = [rose(end.volts) for end in cycles.ends if end.volts]
    amperes = (rose(end.amperes) for end in cycles.ends if end.amperes)
    return bool(volts) and all(volts) and (_all_rose(cycles) or not any(amperes))


def _all_rose(cycles: Cycles) -> bool:
    """Whether every phase's voltage rose, as when a circuit brings its charging current."""
    volts = (end.volts for end in cycles.ends if end.volts)
    return all((np.abs(v.after).mean(axis=0) > np.abs(v.before).mean(axis=0)).all() for v in volts)


def _only_eased(cycles: Cycles) -> bool:
    """Whether the current that changed most only fell, while no voltage did."""
    amperes = [end.amperes for end in cycles.ends if end.amperes]
    if not amperes:
        return False
    phase = np.sum([np.abs(each.change).mean(axis=0) for each in amperes], axis=0).argmax()
    rose = (np.abs(a.after[:, phase]).mean() > np.abs(a.before[:, phase]).mean() for a in amperes)
    volts = [end.volts for end in cycles.ends if end.volts]
    fell = ((np.abs(v.after) < (1 - LEAST_SAG) * np.abs(v.before)).any() for v in volts)
    return not (any(rose) or any(fell))


def _came_up(cycles: Cycles) -> bool:
    """Whether a voltage that was down now stands, with the others, as when a pole is closed."""
    volts = [end.volts for end in cycles.ends if end.volts]
    if not volts:
        return False
    before = np.array([np.abs(each.before).mean(axis=0) for each in volts])
    after = np.array([np.abs(each.after).mean(axis=0) for each in volts])
    standing = (1 - 2 * SAG) * after.max()
    return bool(before.min() < standing < after.min())


def _is_slight(line: Line, cycles: Cycles) -> bool:
    """Whether no voltage moved, and no current by more than the line's natural load."""
    if not cycles.rough_ends:
        return False
    for end in cycles.rough_ends:
        if not (end.volts and end.amperes):
            return False
        level = float(np.abs(end.volts.before).max())
        volts, amperes = (np.abs(q.change).mean(axis=0).max() for q in (end.volts, end.amperes))
        if not is_primary(line, level) or volts > LEAST_SAG * level or amperes > level / SURGE_OHM:
            return False
    return True
