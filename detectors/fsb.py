"""The self-calibrating threshold.

fsb is how far an energy ξ swings in the steady state, from its base to its maximum. A flag needs
ξ > margin · fsb · base, which is margin · max ξ. A short look at the noise understates that
maximum, so the threshold is also at least the multiple of the mean ξ that Gaussian noise never
reaches, widened as Student's t is while there are few samples.

The steady state is remembered in buckets, the oldest of which is forgotten as a new one starts.
"""

import math
from dataclasses import dataclass

import numpy as np

from detectors._kernel import F64, lean_kernel

BUCKETS = 8
# Bounds the widening, which is astronomic for the two samples that 0.5 ms gives at 20 kHz. A lower
# bound lets noise flag in a slow record's first millisecond, and a higher one arms too late.
LARGEST_NOISE_FACTOR = 10_000.0
# In energy: only a front four times as high as the event's is news during a hold-off.
STRONGER = 16.0
# A crossing waits this long for a sharp energy to follow, and as long again for it to peak.
WAIT_FRAMES = 8

RULE = np.dtype(
    [
        ("sharp", np.bool_),  # whether the energy follows a front, as GMR's does
        ("warm", np.int64),  # frames before the filter's output means anything
        ("arm", np.int64),  # frames to learn before the threshold is used
        ("lag", np.int64),  # frames are learnt this late, so a front cannot raise its own threshold
        ("bucket", np.int64),  # frames in a bucket
        ("margin", np.float64),
        ("noise_factor", np.float64),
        ("freedom", np.float64),  # independent noise samples in a frame
        ("least", np.float64),  # the lowest threshold
        ("cursor", np.int64),  # the next frame to learn
        ("learnt", np.int64),
        ("slot", np.int64),  # the newest bucket
        ("room", np.int64),  # frames that it still takes
        ("highest", np.float64),  # of the peaks
        ("peaks", np.float64, BUCKETS),
        ("sums", np.float64, BUCKETS),
        ("threshold", np.float64),
        ("event_peak", np.float64),
    ],
    align=True,
)


@dataclass(frozen=True, slots=True)
class Rule:
    """The fixed fields of RULE."""

    sharp: bool
    warm: int
    arm: int
    lag: int
    bucket: int
    margin: float
    noise_factor: float
    freedom: float


def noise_factor(freedom: float) -> float:
    """The multiple of its mean that a χ² of this freedom passes about once in 10¹³ draws."""
    return 1 + 2 * math.sqrt(22 / freedom) + 2 * 22 / freedom


def new_state(rules: list[Rule]) -> np.ndarray:
    state = np.zeros(len(rules), RULE)
    for name in Rule.__slots__:
        state[name] = [getattr(rule, name) for rule in rules]
    state["cursor"] = state["warm"]
    state["slot"] = BUCKETS - 1
    state["threshold"] = np.inf
    return state


@lean_kernel
def scan(
    state: np.ndarray,
    peaks: F64,
    means: F64,
    floors: F64,
    origin: int,
    start: int,
    stop: int,
    frozen: bool,
) -> int:
    """The first of the frames start…stop−1 in which an energy crosses its threshold, else stop.

    Frame k is in column origin + k, with a row for each rule. While `frozen`, the thresholds stay
    as they are, and a crossing must also be STRONGER than the event so far. The memory learns all
    the same, so that a lasting rise in the noise is known when the detector re-arms.
    """
    for k in range(start, stop):
        picked_up = False
        for row in range(state.size):
            rule, peak = state[row], peaks[row, origin + k]
            while rule.cursor < k - (rule.lag if rule.learnt >= rule.arm else 0):
                at = origin + rule.cursor
                if not rule.room:
                    _open_bucket(rule)
                _learn(rule, peaks[row, at] + floors[row, at], means[row, at])
                rule.event_peak = max(rule.event_peak, peaks[row, at])
                rule.cursor += 1
            # No threshold is lower than this, so few frames need theirs worked out.
            if k >= rule.warm and (frozen or peak > rule.margin * rule.highest):
                _refresh(rule, frozen)
                picked_up |= peak > _limit(rule, frozen)
        if picked_up or k == stop - 1:
            for row in range(state.size):
                _refresh(state[row], frozen)
        if picked_up:
            return k
    return stop


@lean_kernel
def survey(
    state: np.ndarray, peaks: F64, origin: int, crossing: int, stop: int, least: int, frozen: bool
) -> tuple[int, int, int, float]:
    """What follows a crossing, in the frames up to `stop`.

    Returns how many frames hold the whole front, which may be more than there are yet; how many of
    them come before a sharp energy crosses; what picked up (1 sharp, 2 other, 3 both); and by what
    factor. A front takes `least` frames, and more while its height goes on doubling.
    """
    length, first, picked_up, highest = WAIT_FRAMES, -1, 0, 0.0
    sharp_excess = other_excess = 0.0
    for n in range(stop - crossing):
        if n >= length:
            break
        strength = 0.0
        for row in range(state.size):
            rule, peak = state[row], peaks[row, origin + crossing + n]
            if crossing + n >= rule.warm and peak > _limit(rule, frozen):
                excess = peak / max(rule.threshold, 1e-200)
                if rule.sharp:
                    picked_up, sharp_excess = picked_up | 1, max(sharp_excess, excess)
                    strength = max(strength, peak / max(_limit(rule, frozen), 1e-200))
                else:
                    picked_up, other_excess = picked_up | 2, max(other_excess, excess)
        if strength and first < 0:
            first, length = n, n + least
        elif first >= 0 and n == length - 1 and strength > 4 * highest:
            length = min(length + 1, first + WAIT_FRAMES)
        highest = max(highest, strength)
    # Park arms later, and would make the same wave look stronger in a longer record.
    return length, max(first, 0), picked_up, sharp_excess or other_excess


@lean_kernel
def hold(state: np.ndarray, peaks: F64, start: int, stop: int) -> None:
    """Take these columns as the event that a later crossing must outdo."""
    for row in range(state.size):
        # Park's energy goes on growing through a fault, so it cannot bring news of another.
        peak = 0.0 if state[row].sharp else np.inf
        for at in range(start, stop):
            peak = max(peak, peaks[row, at])
        state[row].event_peak = peak


@lean_kernel
def _limit(rule: np.record, frozen: bool) -> float:
    return float(max(rule.threshold, STRONGER * rule.event_peak) if frozen else rule.threshold)


@lean_kernel
def _open_bucket(rule: np.record) -> None:
    rule.slot, rule.room = (rule.slot + 1) % BUCKETS, rule.bucket
    rule.peaks[rule.slot] = rule.sums[rule.slot] = rule.highest = 0.0
    for slot in range(BUCKETS):
        rule.highest = max(rule.highest, rule.peaks[slot])


@lean_kernel
def _learn(rule: np.record, peak: float, mean: float) -> None:
    rule.peaks[rule.slot] = max(rule.peaks[rule.slot], peak)
    rule.highest = max(rule.highest, peak)
    rule.sums[rule.slot] += mean
    rule.learnt += 1
    rule.room -= 1


@lean_kernel
def _refresh(rule: np.record, frozen: bool) -> None:
    if frozen or rule.learnt < rule.arm:
        return
    frames, total = min(rule.learnt, BUCKETS * rule.bucket - rule.room), 0.0
    for slot in range(BUCKETS):
        total += rule.sums[slot]
    freedom = frames * rule.freedom
    factor = min(freedom * math.expm1(rule.noise_factor / freedom), LARGEST_NOISE_FACTOR)
    rule.threshold = max(rule.margin * rule.highest, factor * total / frames, rule.least)
