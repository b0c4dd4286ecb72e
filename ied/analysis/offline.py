"""Locating from record files, with no broker."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from detectors.metering.meter import DELAY_S, FIRST_WAVES_S
from ied.analysis.tripping import Played, play
from ied.common.errors import InputError
from ied.settings.line import LineSettings, TerminalSettings
from ied.terminal.terminal import Terminal, new_detector
from ied.wire.block_codec import MalformedError
from ied.wire.messages import EventMessage
from locator import FaultEvent, Flag, Locator, Report
from locator.event import Action
from locator.reasons import SENTENCES
from sim_sources import read_record
from sim_sources.block import Block
from sim_sources.records.stream import Poles, as_block, cut, pole_states

_Event = TypeVar("_Event", EventMessage, FaultEvent)


@dataclass(frozen=True, slots=True)
class Recording:
    """What one terminal's record holds of the channels in the settings."""

    terminal: TerminalSettings
    block: Block
    warnings: tuple[str, ...] = ()
    poles: Poles | None = None

    def block_size(self, block_ms: float) -> int:
        return max(1, round(block_ms * 1e-3 * self.block.rate_hz))


def read_recordings(settings: LineSettings, paths: Sequence[Path | None]) -> list[Recording]:
    """A path, or None, for each terminal in turn. One file may hold several, in other channels."""
    if len(paths) > (count := len(settings.terminals)):
        raise InputError(f"{paths[-1]}: is record {len(paths)}, on a line of {count} terminals")
    given = [(t, path) for t, path in zip(settings.terminals, paths, strict=False) if path]
    if not given:
        raise InputError("give at least one record")
    for (one, path), (other, again) in itertools.combinations(given, 2):
        if set(one.channels) & set(other.channels) and _same_record(path, again):
            both = "both terminals" if count == 2 else f"{one.name} and {other.name}"
            raise InputError(f"{path}: is given for {both}, with the same channels")
    recordings = []
    for terminal, path in given:
        record = read_record(path)
        block = as_block(record, terminal.channels)
        try:
            new_detector(settings, terminal, block.rate_hz)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from error
        contacts = terminal.breaker_open or terminal.breaker_closed
        set_is_open = bool(terminal.breaker_open)
        poles = pole_states(record, contacts, block.rate_hz, set_is_open) if contacts else None
        recordings.append(Recording(terminal, block, record.warnings, poles))
    return recordings


def _same_record(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)


def detect(
    settings: LineSettings, recording: Recording, block_ms: float = 100.0
) -> list[Flag | Report]:
    terminal = Terminal(settings, recording.terminal)
    blocks = cut(recording.block, recording.block_size(block_ms), recording.poles)
    try:
        return [flag for block in blocks for flag in terminal.feed(block)]
    except MalformedError as error:
        raise InputError(f"terminal {recording.terminal.name}: {error}") from error


def locate(
    settings: LineSettings, recordings: Sequence[Recording], block_ms: float = 100.0
) -> list[EventMessage]:
    flags = [detect(settings, each, block_ms) for each in recordings]
    return judge(settings, recordings, flags, protect(settings, recordings, block_ms))


def protect(
    settings: LineSettings, recordings: Sequence[Recording], block_ms: float = 100.0
) -> list[Played]:
    """One for each recording, or none without `[protection]`."""
    records = {each.terminal.name: (each.block, each.poles) for each in recordings}
    return [*play(settings, records, block_ms).values()] if settings.protection else []


def with_actions(
    flags: Sequence[Sequence[Flag | Report]], played: Sequence[Played]
) -> list[list[Flag | Report | Action]]:
    """All that each terminal sends to the locator."""
    return [
        [*own, *(done.actions(own[0].stream if own else "") if done else ())]
        for own, done in itertools.zip_longest(flags, played)
    ]


def judge(
    settings: LineSettings,
    recordings: Sequence[Recording],
    flags: Sequence[Sequence[Flag | Report]],
    played: Sequence[Played] = (),
) -> list[EventMessage]:
    """Each recording's flags reach the locator as they would if all were played together."""
    timed = [
        (flag.time_ns + _made_after_ns(flag) - recording.block.time_ns, flag)
        for recording, own in zip(recordings, with_actions(flags, played), strict=True)
        for flag in own
    ]
    locator = Locator(settings.line(), settings.locator)
    events = []
    for now_ns, flag in sorted(timed, key=lambda item: item[0]):
        events += locator.tick(now_ns) + locator.feed(flag, now_ns)
    notes: tuple[str, ...] = ()
    for own, each in zip(flags, played, strict=False):
        notes += (*each.warnings, *(each.too_early(min(f.time_ns for f in own)) if own else ()))
    return conclude(settings, recordings, map(EventMessage.of, events + locator.finish()), notes)


def _made_after_ns(flag: Flag | Report | Action) -> int:
    """How long after its onset a terminal has seen all that it tells of."""
    if isinstance(flag, Action):
        return 0
    if isinstance(flag, Flag):
        return round(flag.arrival.traced_ns)
    windows = flag.measurement.after
    return windows[-1].after_ns if windows else round(1e9 * (FIRST_WAVES_S + DELAY_S))


def conclude(
    settings: LineSettings,
    recordings: Sequence[Recording],
    events: Iterable[EventMessage],
    notes: tuple[str, ...] = (),
) -> list[EventMessage]:
    """What the records come to. Whoever brings a record expects an answer, so silence is one."""
    silence = FaultEvent(
        line=settings.name,
        time_ns=recordings[0].block.time_ns,
        status="undetermined",
        warnings=(SENTENCES["no_wave"],),
        reasons=("no_wave",),
    )
    notes += tuple(warning for recording in recordings for warning in recording.warnings)
    standing = [event for event in last_revisions(events) if "withdrawn" not in event.reasons]
    return [
        event.model_copy(update={"warnings": event.warnings + notes})
        for event in standing or [EventMessage.of(silence)]
    ]


def last_revisions(events: Iterable[_Event]) -> list[_Event]:
    latest = {event.id: event for event in sorted(events, key=lambda event: event.revision)}
    return sorted(latest.values(), key=lambda event: event.time_ns)
