"""Finds the stages of a sequence in its course: each fault, and each operation of a breaker.

A fault begins where a phase's current, or the current that it loses on the line, jumps to several
times what it has lately been. Clearing is no jump, so it belongs to the fault that it ends.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from detectors.excerpt import CYCLE
from locator.measured.balance import NOISE_RATIO, SLOPE, Balance
from locator.measured.course import Course
from locator.measured.end import Floats
from locator.measured.poles import Bools
from locator.measured.signals import AMPERES, SPREAD, STEP_RAD, VOLTS, WINDOW, known, recent_peak

Kind = Literal["inside", "change", "closing", "opening"]

# A fault's current beats and builds up by less than this factor within MEMORY samples, even where
# a series capacitor makes it resonate.
JUMP, MEMORY = 2.5, 4 * CYCLE
# A lasting change of these shares is a fault's or a large load's, and not the grid's wandering.
LEAST_CURRENT, LEAST_VOLTAGE = 0.2, 0.05
# As one pole opens, the current of another grows by less than this factor.
TAKEN_UP = 2.0
# A fault's inception kinks the current by at least this share of the change that went before it.
KINK = 0.05
# Stages that begin within this many samples are one. A flag's time is no surer near a voltage zero.
TOGETHER = CYCLE // 2
# The poles of a breaker, the other end's breaker and a restrike follow a closing within this time.
CLOSING = 6 * CYCLE
# Main protection has cleared a fault by then, and no breaker has closed again.
ANSWER = 10 * CYCLE


@dataclass(frozen=True, slots=True)
class Stage:
    """Times are samples of the course."""

    kind: Kind
    """A fault that the differential sees, any other large change, or a breaker by itself."""
    start: int
    grown: int
    """When it reached its full size. A leak flashes over long after its start."""
    breaker: int | None = None
    """The terminal whose breaker began it."""
    answered: int | None = None
    """When the grid's answer to it set in. The samples from then on do not show the fault alone."""


def stages_of(
    course: Course, is_open: Bools, balance: Balance | None, onsets: Sequence[float], tripped: bool
) -> list[Stage]:
    """`onsets` are the terminals' own, which are sharper than what the course can give."""
    found = [*_operations(is_open, tripped), *_changes(course, is_open)]
    if balance:
        found += _faults(balance)
    elif found:
        found += _second_inception(course, is_open, min(stage.start for stage in found))
    stages: list[Stage] = []
    for stage in sorted((_snapped(each, onsets) for each in found), key=lambda each: each.start):
        if stages and _resumes(course, stages[-1], stage):
            stages[-1] = (
                replace(stages[-1], kind="inside") if stage.kind == "inside" else stages[-1]
            )
        elif balance and stages and _is_an_answer(stages[-1], stage, onsets):
            stages[-1] = replace(stages[-1], answered=stages[-1].answered or stage.start)
        elif len(stages) > 1 and _is_foreshadowed(stages[-1], stage, onsets):
            stages[-1] = stage
        elif stages and (joined := _joined(course, stages[-1], stage, balance)):
            stages[-1] = joined
            if len(stages) > 1 and _trips_for(stages[-2], joined):
                stages.pop()
        elif stages:
            stages.append(stage)
        else:
            first = _grown_from(stage, onsets) if balance else stage
            stages.append(_dated_back(course, first, onsets))
    return stages


def _grown_from(stage: Stage, onsets: Sequence[float]) -> Stage:
    """A faint fault outside the line may pass the threshold only with the grid's answer to it."""
    earlier = [round(at) for at in onsets if 0 <= stage.start - round(at) <= 2 * CYCLE]
    return replace(stage, start=max(0, *earlier)) if earlier and stage.kind == "change" else stage


def _dated_back(course: Course, stage: Stage, onsets: Sequence[float]) -> Stage:
    """A change that seems to begin among lost samples began at the onset just before them."""
    until = course.samples[~np.isnan(course.noise)][:, : stage.start + 1]
    missing = np.asarray(np.isnan(until).any(axis=0))
    if stage.kind not in ("inside", "change") or not missing[-1] or missing.all():
        return stage
    last = int(np.flatnonzero(~missing)[-1])
    start = round(min((at for at in onsets if last - CYCLE <= at <= last + SPREAD), default=-1))
    return replace(stage, start=start, grown=start) if 0 <= start < stage.start else stage


def _trips_for(fault: Stage, new: Stage) -> bool:
    """A weak fault's trip is a jump too, but it is no switching of a sound line."""
    return new.kind == "opening" and fault.breaker is None and new.start - fault.grown <= CLOSING


def _is_an_answer(last: Stage, new: Stage, onsets: Sequence[float]) -> bool:
    """The grid answers a fault outside the line, by an inverter's control or by its clearing.

    That change has no onset of its own, and the differential shows that it is no fault on the line.
    """
    outside = last.kind == new.kind == "change"
    return outside and new.start - last.start <= ANSWER and new.start not in map(round, onsets)


def _is_foreshadowed(last: Stage, new: Stage, onsets: Sequence[float]) -> bool:
    """Amid another fault's currents, a new fault's change can seem to begin up to a cycle early."""
    own_onset = any(round(at) == last.start for at in onsets)
    soon = new.start - last.start <= CYCLE
    return (last.kind, new.kind) == ("change", "inside") and soon and not own_onset


def _resumes(course: Course, last: Stage, new: Stage) -> bool:
    """A change that comes back into view after lost samples looks like a jump, but is not new."""
    if not {last.kind, new.kind} <= {"inside", "change"}:
        return False
    lately = slice(max(last.start, new.start - WINDOW - SPREAD), new.start + SPREAD)
    return bool(np.isnan(course.samples[~np.isnan(course.noise)][:, lately]).any())


def _joined(course: Course, last: Stage, new: Stage, balance: Balance | None) -> Stage | None:
    """The two as one stage, or None if the new one stands alone."""
    since = new.start - last.grown
    if new.kind == "opening":
        sudden = last.kind == "change" and new.start - last.start <= CYCLE
        if not sudden or _rose(course, last.start, new):
            return last
        return replace(new, start=last.start, grown=last.start)
    if last.kind == "opening" and since <= CYCLE and new.kind != "closing":
        return new if new.kind == "inside" else last
    if new.kind == "closing" and since <= TOGETHER and last.kind != "opening":
        kind: Kind = "inside" if last.kind == "inside" else "closing"
        return replace(
            last, kind=kind, breaker=new.breaker if last.breaker is None else last.breaker
        )
    if last.kind == "closing" and since <= CLOSING:
        return replace(last, kind="inside", grown=new.start) if new.kind == "inside" else last
    if not balance:
        return last if since <= TOGETHER else None
    faulted = balance.inside[:, last.grown : max(last.grown, new.start - 2 * SPREAD)]
    if last.kind == "inside":
        lasting = faulted[:, -CYCLE:].any(axis=1)
        if new.kind != "inside":
            return last if since <= TOGETHER or lasting.any() else None
        spread = balance.inside[:, new.start : new.start + 2 * WINDOW].any(axis=1) & ~lasting
        return None if spread.any() else replace(last, grown=new.start)
    if new.kind == "inside":
        span = slice(last.start, max(last.start, new.start - SPREAD) + 1)
        beyond = balance.operate[:, span].max() - balance.floor - balance.charging[:, span].max()
        if since <= TOGETHER or beyond > SLOPE * balance.restraint[:, span].max():
            return replace(last, kind="inside", grown=new.start)
    elif new.start - last.start <= TOGETHER:
        return last
    return None


def _rose(course: Course, start: int, opening: Stage) -> bool:
    """Whether any current rose before the poles opened, which only a new fault explains."""
    amperes = known(np.abs(course.samples[:, AMPERES])).reshape(-1, course.count)
    before = amperes[:, max(0, start - TOGETHER - CYCLE) : max(0, start - TOGETHER)]
    during = amperes[:, start : opening.start + SPREAD + CYCLE]
    most = TAKEN_UP * before.max(axis=1, initial=0) + np.sqrt(2) * course.charging_a
    return bool(before.size and (during.max(axis=1, initial=0) > most).any())


def _operations(is_open: Bools, tripped: bool) -> Iterator[Stage]:
    """`tripped` says that an earlier sequence left a pole open."""
    moves = np.diff(is_open.astype(np.int8), axis=-1)
    closings = [(int(n) + 1, int(end)) for end, _, n in np.argwhere(moves < 0)]
    for at, end in closings:
        # Two breakers do not close in the same instant: that is a fault on a line with no load.
        if tripped or not any(other != end and abs(n - at) <= CYCLE // 4 for n, other in closings):
            yield Stage("closing", at, at, end)
    for end, _, n in np.argwhere(moves > 0).tolist():
        yield Stage("opening", n - SPREAD, n - SPREAD, end)


def _faults(balance: Balance) -> Iterator[Stage]:
    for at, phases in _jumps(balance.operate, balance.inside, 0.0):
        start = _beginning(balance.sums[phases], at)
        yield Stage("inside", start, start)


def _changes(course: Course, is_open: Bools) -> Iterator[Stage]:
    rows, share = (AMPERES, LEAST_CURRENT) if course.has(AMPERES) else (VOLTS, LEAST_VOLTAGE)
    least = share * np.abs(course.steady[:, rows, 0]).max(axis=1, keepdims=True)
    least = np.maximum(
        least + NOISE_RATIO * course.noise[:, rows].max(axis=1, keepdims=True), 1e-30
    )
    sizes = known(np.abs(course.change[:, rows]) / least[..., None]) * ~is_open
    increments = known(course.increments[:, rows] / least[..., None])
    # What one terminal has reported may look different once the others' reports of it are in.
    sizes *= np.isfinite(course.samples[~np.isnan(course.noise)]).all(axis=0)
    # While a pole is open, the other phases take up to all of its load.
    shifted = is_open.any(axis=(0, 1)) & ~is_open[..., 0].any() & (rows == AMPERES)
    counts = sizes.max(axis=0) > np.where(shifted, 1 / share, 1)
    for at, phases in _jumps(sizes.max(axis=0), counts, 0.5):
        start = _beginning(increments[:, phases].reshape(-1, course.count), at)
        yield Stage("change", start, start)


def _second_inception(course: Course, is_open: Bools, first: int) -> list[Stage]:
    """Find by its kink a fault that adds little to another's current, with no differential.

    Clearing makes a kink too, but the change then dies away, and after a new fault it lasts.
    """
    amperes = course.samples[:, AMPERES].reshape(-1, course.count)
    # This leaves nothing of a sine with an offset, and little of a subsynchronous current.
    left = np.diff(amperes[:, 2:] - 2 * np.cos(STEP_RAD) * amperes[:, 1:-1] + amperes[:, :-2])
    kinks = np.linalg.norm(known(left), axis=0)
    sizes = known(np.abs(course.change[:, AMPERES])).max(axis=(0, 1))
    sharp = (kinks > JUMP * recent_peak(kinks, 3 * CYCLE // 4, SPREAD + 1)) & (
        kinks > KINK * sizes[3:]
    )
    for at in (np.flatnonzero(sharp) + 3).tolist():
        later = sizes[at + 2 * WINDOW : at + 2 * WINDOW + CYCLE]
        if at < first + WINDOW or later.size < CYCLE or is_open[..., at : at + MEMORY].any():
            continue
        if later.min() >= sizes[at - CYCLE : at].max() > 0:
            return [Stage("change", at, at)]
    return []


def _jumps(sizes: Floats, counts: Bools, least_share: float) -> Iterator[tuple[int, Bools]]:
    """Where phases that `counts` jump, to at least this share of the largest of late, and which."""
    lately = recent_peak(sizes, MEMORY, WINDOW)
    lately = lately * recent_peak(counts.astype(float), MEMORY, WINDOW).max(axis=0)
    jumped = counts & (sizes > JUMP * lately) & (sizes > least_share * lately.max(axis=0))
    last = -2 * WINDOW
    for at in np.flatnonzero(jumped.any(axis=0)).tolist():
        # Until then the filters are still filling with the last jump.
        if at >= last + 2 * WINDOW:
            yield (last := at), jumped[:, at : at + TOGETHER].any(axis=1)


def _beginning(values: Floats, seen: int) -> int:
    """The sample at which the change began that a phasor shows at `seen`."""
    low, high = max(0, seen - WINDOW), seen + CYCLE // 2
    earlier = np.concatenate([np.zeros((len(values), CYCLE)), values], axis=1)
    steps = np.abs(values[:, low:high] - earlier[:, : values.shape[1]][:, low:high]).max(axis=0)
    return low + int(np.argmax(steps >= 0.15 * steps.max()))


def _snapped(stage: Stage, onsets: Sequence[float]) -> Stage:
    near = [at for at in onsets if -TOGETHER <= at - stage.start <= TOGETHER / 2]
    start = max(0, round(min(near, default=stage.start)))
    return replace(stage, start=start, grown=start)
