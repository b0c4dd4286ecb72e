"""What the signals themselves say of whether two onsets are of one disturbance."""

from collections.abc import Iterable

import numpy as np

from locator.association.onsets import Onset
from locator.echoes.finding import Finder
from locator.fronts.pairing import strongest_at_each_end
from locator.line import Line
from locator.measured.end import Complexes, aerial
from locator.measured.poles import FAULTED
from locator.measured.profile import UP
from locator.measured.stages import LEAST_CURRENT, LEAST_VOLTAGE

# Two changes of one fault have a cos² of nearly 1, and those of AG and AB, the nearest types, 0.75.
ALIKE = 0.8


def lasting_change(onset: Onset) -> Complexes | None:
    """How the three phases' aerial phasors changed, as a unit vector, if the change lasts.

    It is the same all over the network, but for a factor. The voltages come first, since no
    saturated CT and no inverter distorts them.
    """
    own = onset.report.measurement if onset.report else None
    if not (own and own.before and own.after):
        return None
    before, after = own.before.values(), own.after[0].values()
    changes, lasts = [], False
    for rows, least in ((own.rows("voltage"), LEAST_VOLTAGE), (own.rows("current"), LEAST_CURRENT)):
        if len(change := after[rows] - before[rows]) == 3 and aerial(change).any():
            changes.append(aerial(change) / np.linalg.norm(aerial(change)))
            lasts |= np.abs(change).max() > least * np.abs(before[rows]).max()
    return changes[0] if lasts else None


def same_change(one: Onset, other: Onset) -> bool:
    """A fault that lasts at one end shows at the other, so two alike ones are no coincidence."""
    ours, theirs = lasting_change(one), lasting_change(other)
    return ours is not None and theirs is not None and abs(np.vdot(ours, theirs)) ** 2 > ALIKE


def same_echoes(line: Line, onsets: Iterable[Onset]) -> bool:
    """Whether both ends' echoes point to one place, which takes no common clock."""
    flags = strongest_at_each_end(line, [each.flag for each in onsets if each.flag])
    views = Finder.of(line).views([flag.arrival if flag else None for flag in flags])
    if len(views) < 2:
        return False
    return Finder.of(line).find(views, earthed=True).is_sure


def still_burns(earlier: Iterable[Onset], later: Onset) -> bool:
    """Whether a fault that began with the earlier onsets still flowed just before the later one.

    A load can double a current too, but it does so in all phases and leaves the voltage up.
    """
    own = (each.report.measurement for each in earlier if each.report and each.track == later.track)
    first, last = (
        next((m for m in own if m.before), None),
        later.report and later.report.measurement,
    )
    if not (first and first.before and last and last.before and last.currents):
        return False
    sound, now = np.array(first.before.magnitudes), np.array(last.before.magnitudes)
    volts, amperes = last.rows("voltage"), last.rows("current")
    sagged = now.shape == sound.shape and (now[volts] < UP * sound[volts]).any()
    most_a = now[amperes].max()
    is_high = most_a > FAULTED * sound[first.rows("current")].max(initial=0)
    return bool(is_high and (sagged or most_a > FAULTED * now[amperes].min()))
