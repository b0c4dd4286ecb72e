"""The default chain's work on a block, in one compiled call.

The frames' buffer has each mode's mean, and then a row for each rule in each of three parts: the
peak of its energy, the mean, and the floor.
"""

import numpy as np

from detectors import fsb
from detectors._kernel import F32, F64, I64, lean_kernel
from detectors.frames import add_frames, frame_floors, frame_means
from detectors.gmr import gmr_frames
from detectors.modes import all_usable, project
from detectors.park import park_energy

UNUSABLE = -1
# A plan starts with these lengths. Then, for each rule: whether it is GMR's, and which modes.
FRAME, AVERAGE, ELEMENT, PARK_WINDOW, RULES = range(5)


@lean_kernel
def measure(
    plan: I64,
    turn_rad: float,
    modes: F32,
    start: int,
    frames: F64,
    at: int,
    count: int,
    scratch: F32,
) -> None:
    """Fill `count` frames from column `at` on, with the modes from column `start` on."""
    frame, rules = plan[FRAME], (plan.size - RULES) // 3
    aerial = len(frames) - 3 * rules  # the earth mode may follow them, and is not watched
    for mode in range(aerial):
        frame_means(modes[mode], start, frame, frames[mode, at : at + count])
    for rule in range(rules):
        entry, row = plan[RULES + 3 * rule :], aerial + rule
        peaks, levels = frames[row, at : at + count], frames[row + rules, at : at + count]
        own, means = modes[entry[1] : entry[2]], frames[entry[1] : entry[2]]
        frame_floors(means, at, frames[row + 2 * rules, at : at + count])
        if entry[0]:
            gmr_frames(own, start, frame, plan[AVERAGE], plan[ELEMENT], scratch, peaks, levels)
        else:
            park_energy(means, at, turn_rad * frame, plan[PARK_WINDOW], peaks)
            for k in range(count):
                levels[k] = peaks[k]


@lean_kernel
def watch(
    samples: F32,
    start: int,
    stop: int,
    taken: int,
    until: int,
    frozen: bool,
    modes_origin: int,
    frames_origin: int,
    channels_origin: int,
    plan: I64,
    turn_rad: float,
    matrix: F32,
    modes: F32,
    frames: F64,
    scratch: F32,
    state: np.ndarray,
    held: F32,
    channels: F64,
) -> int:
    """Take the samples that follow the `taken`, and scan their frames that come before `until`.

    Returns what `fsb.scan` does, or UNUSABLE with nothing taken. `channels` are the meter's frames.
    """
    if not all_usable(samples, start, stop):
        return UNUSABLE
    frame, rules = plan[FRAME], state.size
    first, last = taken // frame, (taken + stop - start) // frame
    add_frames(samples, start, stop, taken, frame, held, channels, channels_origin)
    project(samples, start, stop, matrix, modes, modes_origin + taken)
    begin, at = modes_origin + first * frame, frames_origin + first
    measure(plan, turn_rad, modes, begin, frames, at, last - first, scratch)
    peaks = frames[len(frames) - 3 * rules :]
    levels, floors, until = peaks[rules:], peaks[2 * rules :], max(first, min(last, until))
    return fsb.scan(state, peaks, levels, floors, frames_origin, first, until, frozen)
