"""The state of each breaker pole, from its current and from its auxiliary contact."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from detectors import Measurement
from detectors.excerpt import CYCLE
from locator.measured.course import Course
from locator.measured.signals import AMPERES, known
from locator.measured.terminal_log import LEAST_RATIO, LEAST_SHARE

Bools = NDArray[np.bool_]

# A sine swings by its peak value within half a cycle, wherever that starts.
STRETCH = CYCLE // 2
# After a fault a current transformer goes on giving up to this share of it for a while.
SUBSIDENCE = 0.01
# An open pole's channel picks up no more than this share of the line's charging current.
HUM = 0.05
# Silence is this share of the load, and a fault's current this many times the load.
SILENT, FAULTED = 0.02, 2.0
# No breaker closes again sooner than this. A shorter pause is a beat between two currents.
LEAST_DEAD_TIME = 5 * CYCLE
# A contact lags its pole by up to this many samples.
CONTACT_LAG = 2 * CYCLE
# The other sequences of a load are below this share of its own.
MOST_UNBALANCE = 0.25


def carries_load(course: Course, end: int) -> bool:
    """What an open breaker's channels pick up is no balanced load."""
    zero, *turning = np.abs(np.fft.fft(course.steady[end, AMPERES, 0])) / 3
    least_a = max(max(zero, min(turning)) / MOST_UNBALANCE, course.noise[end, AMPERES].max())
    return bool(max(turning) > least_a)


def open_poles(course: Course, measured: Sequence[Sequence[Measurement]], load_a: float) -> Bools:
    """Tell which poles are open, by terminal, phase and sample.

    `load_a` is what the line carried before an earlier trip.

    A pole is open while it carries no current, unless its contact says that it is closed all the
    while. Where there are no currents the contact alone decides.
    """
    amperes, noise = course.samples[:, AMPERES], known(course.noise[:, AMPERES])
    before = known(np.abs(course.steady[:, AMPERES, 0]))
    peaks = np.maximum.accumulate(known(np.abs(amperes)), axis=-1)
    # `load_a` is a fault's current if the samples began in one, so a present load overrules it.
    earlier = [[0.0 if load_a and carries_load(course, n) else load_a] for n in range(len(before))]
    load = np.maximum(before.max(axis=1, keepdims=True), earlier)
    least = np.maximum(
        LEAST_SHARE * load, np.minimum(HUM * course.charging_a, SUBSIDENCE * peaks.max())
    )
    # Noise swings by about six times its rms value, and is all that an idle channel has.
    least = np.maximum(math.sqrt(2) * least, 2 * LEAST_RATIO * noise * (before < noise))
    # A resistive fault can all but cancel a pole's load. So until a fault's current has been seen
    # in its phase, a pole that carried load must fall quite silent.
    strict = np.minimum(least, np.maximum(math.sqrt(2) * SILENT * load, 2 * LEAST_RATIO * noise))
    faulted = peaks.max(axis=0) > FAULTED * math.sqrt(2) * load.max()
    limits = np.where(faulted | (before < least)[..., None], least[..., None], strict[..., None])
    found = np.zeros(amperes.shape, bool)
    if course.count >= STRETCH:
        swings = np.ptp(sliding_window_view(amperes, STRETCH, axis=-1), axis=-1)
        idle = swings <= np.maximum(limits, SUBSIDENCE * peaks)[..., : swings.shape[-1]]
        for shift in range(STRETCH):
            found[..., shift : shift + idle.shape[-1]] |= idle
    found = _without_blinks(_held(found, ~np.isnan(amperes)))
    for terminal, own in enumerate(measured):
        if (contacts := _contacts(course, terminal, own)) is None:
            continue
        if terminal not in course.has(AMPERES):
            found[terminal] = contacts
        else:
            padded = np.pad(contacts, ((0, 0), (CONTACT_LAG, CONTACT_LAG)), "edge")
            found[terminal] &= sliding_window_view(padded, 2 * CONTACT_LAG + 1, -1).any(axis=-1)
    return found


def _held(states: Bools, covered: Bools) -> Bools:
    """Where no samples came, the last state holds, and before the first sample the first.

    Too few stretches cover the very first samples to tell their state.
    """
    latest = np.maximum.accumulate(np.arange(states.shape[-1]) * covered, axis=-1)
    first = np.minimum(covered.argmax(axis=-1)[..., None] + STRETCH, latest[..., -1:])
    return np.take_along_axis(states, np.maximum(latest, first), -1)


def _without_blinks(states: Bools) -> Bools:
    for pole in states.reshape(-1, states.shape[-1]):
        edges = np.flatnonzero(np.diff(pole)) + 1
        for start, stop in itertools.pairwise(edges.tolist()):
            if stop - start < LEAST_DEAD_TIME:
                pole[start:stop] = False
    return states


def _contacts(course: Course, terminal: int, measured: Sequence[Measurement]) -> Bools | None:
    states = sorted((m.time_ns + ns, poles) for m in measured for ns, poles in m.breaker)
    if not states:
        return None
    changes = [course.sample_at(time_ns, terminal) for time_ns, _ in states]
    latest = np.maximum(np.searchsorted(changes, np.arange(course.count), "right") - 1, 0)
    bits = np.array([poles for _, poles in states])[latest]
    return np.asarray((bits >> np.c_[0:3]) & 1, bool)
