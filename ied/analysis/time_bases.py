"""Finds records whose times look exact, and yet cannot be compared with each other's."""

from collections.abc import Sequence
from dataclasses import replace

from ied.analysis.recordings import Recording, detect
from ied.settings.line import LineSettings
from locator import Flag
from sim_sources.block import CLOCK_FAILED, CLOCK_MICROSECOND, CLOCK_MILLISECOND
from sim_sources.records.record import UNDATED_NS

# An oscilloscope triggers within this many samples and rise times of a front.
TRIGGER_SAMPLES, TRIGGER_RISES = 4, 3
# A level that is set high waits for a later lobe, but not beyond this share of the transit.
OF_TRANSIT = 0.04
# Where its time counts from its first sample, its trigger is at a multiple of 5 % of the record.
POSITIONS = 20
MILLISECOND_NS = 1_000_000


def with_true_clocks(settings: LineSettings, recordings: Sequence[Recording]) -> list[Recording]:
    """Correct the clock quality of all terminals' recordings of one disturbance."""
    if settings.locator.shared_clock or len({each.terminal.name for each in recordings}) < 2:
        return list(recordings)
    if len({each.source for each in recordings}) == 1:
        return [_with_quality(each, 0) for each in recordings]
    if _count_from_own_triggers(settings, recordings):
        words = "its time seems to count from its own trigger, so its clock is taken as failed"
        return [_with_quality(each, CLOCK_FAILED, words) for each in recordings]
    # A recorder that samples in step with its clock starts on a millisecond often enough.
    runs_free = any(_off_its_grid(each) for each in recordings)
    words = "its start time seems to be rounded to 1 ms"
    return [
        _with_quality(each, CLOCK_MILLISECOND, words)
        if runs_free and each.block.clock_quality <= CLOCK_MICROSECOND and _is_round(each)
        else each
        for each in recordings
    ]


def shifts_ns(records: Sequence[Sequence[Recording]], time_ns: int) -> list[int]:
    """The whole seconds by which to move each record that misses this time, as its clock is out.

    Each is given by its stretches. Records of one fault begin within half a second of each other.
    """
    spans = [(min(r.block.time_ns for r in own), max(r.stop_ns for r in own)) for own in records]
    holding = [start_ns for start_ns, stop_ns in spans if start_ns <= time_ns <= stop_ns]
    common_ns = holding[0] if holding else time_ns
    return [0 if start_ns in holding else round(common_ns - start_ns, -9) for start_ns, _ in spans]


def _with_quality(recording: Recording, quality: int, words: str = "") -> Recording:
    block, stated = replace(recording.block, clock_quality=quality), recording.block.clock_quality
    return replace(recording, block=block, stated_clock_quality=stated).warned(words)


def _is_round(recording: Recording) -> bool:
    return recording.block.time_ns > UNDATED_NS and not recording.block.time_ns % MILLISECOND_NS


def _off_its_grid(recording: Recording) -> bool:
    block = recording.block
    samples = block.time_ns % 10**9 * block.rate_hz / 1e9
    return abs(samples - round(samples)) * 1e9 / block.rate_hz > 1_000


def _count_from_own_triggers(settings: LineSettings, recordings: Sequence[Recording]) -> bool:
    """Whether every first wave is where a trigger would be, which a fault seldom brings about."""
    if any(each.simulated or each.block.time_ns > UNDATED_NS for each in recordings):
        return False
    transit_ns = settings.line().uniform().transit_ns()
    for each in recordings:
        if not (waves := [flag for flag in detect(settings, each) if isinstance(flag, Flag)]):
            return False
        first, block = waves[0].arrival, each.block
        slack_ns = TRIGGER_SAMPLES * 1e9 / block.rate_hz + TRIGGER_RISES * first.rise_ns
        if block.time_ns < 0:
            away_ns, slack_ns = float(abs(first.time_ns)), slack_ns + OF_TRANSIT * transit_ns
        else:
            part_ns = (each.stop_ns - block.time_ns) / POSITIONS
            away_ns = abs((first.time_ns + part_ns / 2) % part_ns - part_ns / 2)
            # So many positions would take in too many true times.
            if block.time_ns or slack_ns > OF_TRANSIT * part_ns:
                return False
        if away_ns > slack_ns:
            return False
    return True
