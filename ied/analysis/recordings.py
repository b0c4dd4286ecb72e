"""What a record file holds of a terminal's channels, in primary volts and amperes."""

import itertools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from detectors.detector import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from ied.analysis.checks import clipping, misfits_in
from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.settings.recorders import TerminalSettings
from ied.settings.sums import terms_of
from ied.terminal.misfits import Misfit
from ied.terminal.terminal import Terminal, new_detector
from ied.wire.block_codec import MalformedError
from locator import Flag, Report
from sim_sources import Channel, Record
from sim_sources.block import Block
from sim_sources.records.device_header import parse_header
from sim_sources.records.labels import quantity_of, unit_scale
from sim_sources.records.missing import runs_of
from sim_sources.records.stream import Poles, blocks_of, cut, pole_states, status_edges, summed

# No fault draws less than this many amperes, or more than this many kiloamperes.
AMPERES_OR_KA = 100.0
# A slower stretch sees an onset within this many of its samples of where a faster one does.
ONSET_SAMPLES = 3
# What is left out for each misfit, by the first that applies. Nothing shows which of two orders is
# the right one, and the currents tell more of a fault.
UNFIT: dict[Misfit, Literal["voltages", "currents"]] = {
    "current": "currents",
    "rotation": "voltages",
    "clipped_voltages": "voltages",
    "clipped_currents": "currents",
}


@dataclass(frozen=True, slots=True)
class Recording:
    """What one record holds of the channels in the settings."""

    terminal: TerminalSettings
    """The terminal's settings, as the recorder that made this recording sees it."""
    block: Block
    warnings: tuple[str, ...] = ()
    poles: Poles | None = None
    source: str = ""
    stream: str = ""
    """Equal samples give an equal name, so an event that is stored again keeps its id."""
    simulated: bool = True
    device_answer: str = ""
    statuses: dict[str, dict[int, int]] = field(default_factory=dict)
    """The sample from which each state holds, for each status channel that moved."""
    misfits: frozenset[Misfit] = frozenset()
    """What its samples show to be wrong. Its warnings have the words."""
    stated_clock_quality: int = 0
    """The record's own code, where the block has been given another."""

    @property
    def unfit(self) -> Literal["voltages", "currents"] | None:
        """The quantity to do without. One alone gives no impedance, and so is always kept."""
        if not (self.terminal.voltages and self.terminal.currents):
            return None
        return next((each for kind, each in UNFIT.items() if kind in self.misfits), None)

    def warned(self, words: str) -> "Recording":
        """With one more warning, which names the record, unless there are no words."""
        warnings = (*self.warnings, f"{self.source}: {words}")
        return replace(self, warnings=warnings) if words else self

    def block_size(self, block_ms: float) -> int:
        return max(1, round(block_ms * 1e-3 * self.block.rate_hz))

    @property
    def stop_ns(self) -> int:
        return self.block.time_after(self.block.samples.shape[1])


def detect(
    settings: LineSettings, recording: Recording, block_ms: float = 100.0
) -> list[Flag | Report]:
    """A quantity that is unfit is left out, so that the locator never takes it on trust."""
    flags = _detect(settings, _without_the_unfit(recording), block_ms)
    if recording.unfit and not recording.misfits & {"current", "rotation"}:
        # Clipping spoils the phasors, but a first wave is timed on its way to the limit.
        waves = [f for f in _detect(settings, recording, block_ms) if isinstance(f, Flag)]
        return [*waves, *(flag for flag in flags if isinstance(flag, Report))]
    return flags


def measured_at(settings: LineSettings, recording: Recording, time_ns: int) -> list[Flag | Report]:
    """The reports of a measurement that starts then, though nothing picked up."""
    before_ms = (time_ns - recording.block.time_ns) / 1e6
    return _detect(settings, _without_the_unfit(recording), before_ms, triggered=True)


def _detect(
    settings: LineSettings, recording: Recording, block_ms: float, triggered: bool = False
) -> list[Flag | Report]:
    """If `triggered`, a measurement starts after the first block."""
    terminal = Terminal(settings, recording.terminal, recording.stream)
    blocks = cut(recording.block, recording.block_size(block_ms), recording.poles)
    try:
        flags = terminal.feed(next(blocks))
        if triggered and terminal.detector:
            terminal.detector.measure_now()
        return flags + [flag for block in blocks for flag in terminal.feed(block)]
    except MalformedError as error:
        raise InputError(f"terminal {recording.terminal.name}: {error}") from error


def _without_the_unfit(recording: Recording) -> Recording:
    if not recording.unfit:
        return recording
    terminal, block, count = recording.terminal, recording.block, len(recording.terminal.voltages)
    rows = slice(count, None) if recording.unfit == "voltages" else slice(0, count)
    line_to_line = terminal.line_to_line and recording.unfit == "currents"
    return replace(
        recording,
        terminal=terminal.model_copy(update={recording.unfit: [], "line_to_line": line_to_line}),
        block=replace(block, samples=block.samples[rows], steps=block.steps[rows]),
    )


def recordings_of(
    settings: LineSettings, terminal: TerminalSettings, record: Record
) -> list[Recording]:
    sums = [_sum_of(terminal, record, name) for name in terminal.channels]
    count = len(terminal.voltages)
    volts, amperes = ([c for own in part for _, c in own] for part in (sums[:count], sums[count:]))
    units, remarks = _units(settings, terminal, volts, amperes, record.source)
    factors = (factor for own in sums for factor, _ in own)
    scales = [factor * unit_scale(unit) for factor, unit in zip(factors, units, strict=True)]
    blocks = blocks_of(record, volts + amperes, scales)
    blocks = [b for b in blocks if LOWEST_RATE_HZ <= b.rate_hz <= HIGHEST_RATE_HZ] or blocks
    try:
        new_detector(settings, terminal, blocks[0].rate_hz)
    except ValueError as error:
        raise InputError(f"{record.source}: {error}") from error
    found = [_recording(terminal, record, summed(b, [*map(len, sums)])) for b in blocks]
    earliest = min(found, key=lambda each: each.block.time_ns).block
    primary = [
        all(quantity_of(unit) or not unit for unit in own)
        for own in (units[: len(volts)], units[len(volts) :])
    ]
    misfits = misfits_in(settings, terminal, earliest, primary)
    if "frequency" in misfits:
        raise InputError(f"{record.source}: {misfits['frequency']}")
    misfits |= clipping(settings, record, volts, amperes)
    found = [replace(each, misfits=frozenset(misfits)) for each in found]
    remarks += (f"{record.source}: {words}" for words in misfits.values())
    found = _showing_the_onset(settings, found) if len(found) > 1 else found
    warnings = (*record.warnings, *remarks, *_gaps(record, found))
    return [replace(each, warnings=warnings) for each in found]


def _sum_of(terminal: TerminalSettings, record: Record, name: str) -> list[tuple[float, Channel]]:
    """The record's channels that make up one of the settings, each with its sign and ratio."""
    ratio = terminal.voltage_ratio if name in terminal.voltages else terminal.current_ratio
    polarity, found = (-1) ** (name in terminal.reversed), []
    for sign, own in terms_of(name, record.names):
        # A ratio in the settings makes up for one that the record lacks.
        channel = record.named(record.channels, own, "channel") if ratio else record.channel(own)
        found.append((polarity * sign * (ratio / channel.ratio if ratio else 1), channel))
    if {quantity_of(channel.unit) for _, channel in found} >= {"voltages", "currents"}:
        raise InputError(f"{record.source}: {name!r} adds volts to amperes")
    return found


def _recording(terminal: TerminalSettings, record: Record, block: Block) -> Recording:
    contacts, set_is_open = terminal.breaker_open or terminal.breaker_closed, terminal.breaker_open
    facts = f"{terminal.name} {block.time_ns} {block.rate_hz}".encode()
    return Recording(
        terminal,
        block,
        poles=pole_states(record, contacts, block, bool(set_is_open)) if contacts else None,
        source=record.source,
        stream=f"{zlib.crc32(facts):08x}{zlib.crc32(block.samples.data):08x}",
        simulated=record.simulated,
        device_answer=parse_header(record.header).answer,
        statuses={
            status.name: status_edges(record, status.values, block)
            for status in record.statuses
            if status.values.any() and not status.values.all()
        },
    )


def _units(
    settings: LineSettings,
    terminal: TerminalSettings,
    volts: Sequence[Channel],
    amperes: Sequence[Channel],
    source: str,
) -> tuple[list[str], list[str]]:
    """Each channel's unit, and a remark if one was guessed. Simulators often mean kV and kA."""
    voltage_unit, current_unit, guessed = terminal.voltage_unit, terminal.current_unit, []

    def peak(own: Sequence[Channel]) -> float:
        return max(float(np.fmax.reduce(np.abs(channel.values))) for channel in own)

    bare = volts and not (voltage_unit or terminal.voltage_ratio or any(c.unit for c in volts))
    # From a healthy phase's peak up to the highest that a wave takes a pole.
    if bare and 0.6 < peak(volts) / settings.nominal_kv < 4:
        guessed.append(voltage_unit := "kV")
        known = current_unit or terminal.current_ratio or any(quantity_of(c.unit) for c in amperes)
        if amperes and not known and peak(amperes) < AMPERES_OR_KA:
            guessed.append(current_unit := "kA")
    units = [voltage_unit or c.unit for c in volts] + [current_unit or c.unit for c in amperes]
    remark = f"{source}: gives no units, and its values fit {' and '.join(guessed)}"
    return units, [remark] * bool(guessed)


def _showing_the_onset(settings: LineSettings, stretches: Sequence[Recording]) -> list[Recording]:
    """A fast stretch that begins after the fault would take an echo for the first wave."""
    onsets = [
        (min(flag.time_ns for flag in flags), each)
        for each in stretches
        if (flags := detect(settings, each))
    ]
    if not onsets:
        return [max(stretches, key=lambda each: each.stop_ns - each.block.time_ns)]
    first_ns, first = min(onsets, key=lambda onset: onset[0])
    latest_ns = first_ns + ONSET_SAMPLES * 1e9 / first.block.rate_hz
    return [
        each
        for _, each in onsets
        if each.block.time_ns < latest_ns or each.block.time_ns > first.stop_ns
    ]


def _gaps(record: Record, recordings: Sequence[Recording]) -> list[str]:
    """What is missing of the record, or was sampled too sparsely to be used."""
    longest = max(recordings, key=lambda each: each.stop_ns - each.block.time_ns)
    block, whole_s = longest.block, float(record.times_s[-1])
    start_s = (block.time_ns - record.start_ns) / 1e9
    missing = runs_of(np.asarray(~np.isfinite(block.samples).all(axis=0))) / block.rate_hz + start_s
    edges = [(0.0, start_s), ((longest.stop_ns - record.start_ns) / 1e9, whole_s)]
    gaps = [(a, b) for a, b in edges if b - a > 2 / block.rate_hz and not record.rate_hz]
    if not (gaps := sorted(itertools.chain(gaps, map(tuple, missing.tolist())))):
        return []
    (from_s, to_s), more = gaps[0], f", and {len(gaps) - 1} more" * (len(gaps) > 1)
    words = f"has a gap of {to_s - from_s:.3g} s, {from_s:.6g} s after its start{more}"
    return [f"{record.source}: {words}"]
