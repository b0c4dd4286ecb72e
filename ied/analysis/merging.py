"""Makes one stream of the flags of a terminal's several recorders.

The waves are those of the fastest recorder that saw them, and the measurements those of the one
that shows the most of the power frequency. So a fault's place comes from its wave record, and its
type and direction from its slow record.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ied.analysis.recordings import Recording
from locator import Flag, Report
from locator.association.bursts import BURST_NS
from locator.association.clocks import seconds_offset_ns
from locator.fronts.lags import LOWEST_RATE_HZ
from locator.fronts.pairing import SAME_ONSET_NS
from locator.measured.end import has_power_frequency
from sim_sources.block import CLOCK_FAILED


class Heard(NamedTuple):
    recording: Recording
    flags: Sequence[Flag | Report]

    def onsets_ns(self) -> list[int]:
        return [f.time_ns for f in self.flags if isinstance(f, Flag) or not f.measurement.continues]


class Merged(NamedTuple):
    best: Recording
    """The recording that measures best."""
    flags: list[Flag | Report]
    stand_ins: dict[str, str]
    """By each recorder's flags' ids: the id of one in the stream that has the same onset."""


def merged(own: Sequence[Heard], usual_rates_hz: set[float]) -> Merged:
    """`usual_rates_hz` are those that every terminal has, since alike recorders' filters cancel."""
    if len(own) == 1:
        return Merged(own[0].recording, list(own[0].flags), {})
    fastest = sorted(own, key=lambda each: (not each.flags, -each.recording.block.rate_hz))
    own = [_on_the_clock_of(fastest, each) for each in fastest]
    fullest = sorted(own, key=lambda each: _fullness(each, usual_rates_hz), reverse=True)
    waves = _of_the_best(own, lambda flag: isinstance(flag, Flag))
    reports = _of_the_best(fullest, lambda flag: isinstance(flag, Report))
    stream = own[0].recording.stream
    kept = [replace(flag, stream=stream) for flag in waves + reports]
    stand_ins = {
        flag.id: other.id
        for flag in (flag for each in own for flag in each.flags)
        for other in kept
        if abs(flag.time_ns - other.time_ns) < SAME_ONSET_NS
    }
    return Merged(fullest[0].recording, kept, stand_ins)


def _fullness(heard: Heard, usual_rates_hz: set[float]) -> tuple[object, ...]:
    measured = [flag.measurement for flag in heard.flags if isinstance(flag, Report)]
    lasting = any(m.transient or (m.after and has_power_frequency(m)) for m in measured)
    recording = heard.recording
    return (
        lasting,
        len(recording.terminal.channels) * bool(measured),
        not recording.terminal.phase_pairs,
        recording.block.rate_hz in usual_rates_hz,
        recording.stop_ns - recording.block.time_ns,
    )


def _of_the_best(
    ranked: Sequence[Heard], wanted: Callable[[Flag | Report], bool]
) -> list[Flag | Report]:
    """Each one's, but for the times that a better one has spoken for."""
    found, spans_ns = list[Flag | Report](), list[tuple[int, int]]()
    for recording, flags in ranked:
        own = [flag for flag in flags if wanted(flag)]
        found += [f for f in own if not any(low <= f.time_ns <= high for low, high in spans_ns)]
        if own:
            first_ns = min(flag.time_ns for flag in own)
            spans_ns.append((first_ns - SAME_ONSET_NS, recording.stop_ns + SAME_ONSET_NS))
    return found


def _on_the_clock_of(fastest: Sequence[Heard], heard: Heard) -> Heard:
    """Two recorders in one substation may keep different time zones, or one may run free."""
    rate_hz = fastest[0].recording.block.rate_hz
    # Two records of one recorder are on one clock, and may well be of two faults.
    firsts = [h for h in fastest if _kind(h) == _kind(fastest[0])]
    apart = [b - a for each in firsts for a in each.onsets_ns() for b in heard.onsets_ns()]
    ahead_ns, failed = 0, False
    if apart and _kind(heard) != _kind(fastest[0]):
        nearest_ns = min(
            apart, key=lambda ns: (abs(ns - seconds_offset_ns(ns)) > SAME_ONSET_NS, abs(ns))
        )
        ahead_ns = seconds_offset_ns(nearest_ns)
        qualities = (each.recording.block.clock_quality for each in (heard, fastest[0]))
        out_ns = abs(nearest_ns - ahead_ns)
        if failed := out_ns > (SAME_ONSET_NS if CLOCK_FAILED in qualities else BURST_NS):
            ahead_ns = min(heard.onsets_ns()) - min(fastest[0].onsets_ns())
    block = heard.recording.block
    slow = block.rate_hz < min(rate_hz, LOWEST_RATE_HZ)
    flags = [_moved(flag, ahead_ns, failed, slow) for flag in heard.flags]
    return Heard(
        replace(heard.recording, block=replace(block, time_ns=block.time_ns - ahead_ns)), flags
    )


def _kind(heard: Heard) -> tuple[object, ...]:
    return heard.recording.terminal.channels, round(heard.recording.block.rate_hz, -2)


def _moved(flag: Flag | Report, ahead_ns: int, failed: bool, slow: bool) -> Flag | Report:
    time_ns = flag.time_ns - ahead_ns
    if isinstance(flag, Flag):
        arrival = flag.arrival
        fronts = tuple(replace(front, time_ns=front.time_ns - ahead_ns) for front in arrival.fronts)
        quality = CLOCK_FAILED if failed else arrival.clock_quality
        arrival = replace(arrival, time_ns=time_ns, fronts=fronts, clock_quality=quality)
        return replace(flag, arrival=arrival)
    own = flag.measurement
    # A slow record's first changes are not those of the wave that the fast one timed.
    flow, quality = None if slow else own.flow, CLOCK_FAILED if failed else own.clock_quality
    return replace(
        flag, measurement=replace(own, time_ns=time_ns, flow=flow, clock_quality=quality)
    )
