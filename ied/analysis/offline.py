"""Locating from record files, with no broker."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from detectors.metering.meter import DELAY_S, FIRST_WAVES_S
from ied.analysis.merging import Heard, merged
from ied.analysis.origins import crossed_places
from ied.analysis.reading import Given, read_together
from ied.analysis.recordings import Recording, detect, measured_at
from ied.analysis.time_bases import with_true_clocks
from ied.analysis.tripping import Played, play
from ied.analysis.trust import trusted
from ied.common.errors import InputError
from ied.common.printing import plain
from ied.settings.line import LineSettings
from ied.settings.recorders import TerminalSettings
from ied.wire.messages import EventMessage, SourceFile
from locator import FaultEvent, Flag, Locator, Report
from locator.event import Action
from locator.reasons import SENTENCES
from sim_sources import Record

_Source = TypeVar("_Source", bound=Path | Record)
_Event = TypeVar("_Event", EventMessage, FaultEvent)
# A measurement reads up to this many cycles to either side of its start.
QUIET_CYCLES = 3.5


@dataclass(frozen=True, slots=True)
class Analysis:
    """What one set of records comes to."""

    events: list[EventMessage]
    revisions: list[EventMessage]
    """All that a subscriber would have heard on the way to them."""
    heard: list[Heard]
    """Each recording's own flags."""
    played: dict[int, Played]
    """What the protection did, by the place in `heard` of the recording that it ran on."""
    stand_ins: dict[str, str]
    """By a flag's id: the one that speaks for it, where its terminal has several recorders."""


def given_paths(
    settings: LineSettings, paths: Sequence[_Source | None]
) -> list[tuple[TerminalSettings, _Source]]:
    """A path, a record or None for each terminal in turn. One may hold several terminals."""
    if len(paths) > (count := len(settings.terminals)):
        last = paths[-1].source if isinstance(paths[-1], Record) else paths[-1]
        raise InputError(f"{last}: is record {len(paths)}, on a line of {count} terminals")
    given = [(t, path) for t, path in zip(settings.terminals, paths, strict=False) if path]
    if not given:
        raise InputError("give at least one record")
    for (one, path), (other, again) in itertools.combinations(files_of(given), 2):
        alike = set(one.channels) & set(other.channels) and not one.is_told_from(other)
        if alike and path.exists() and again.exists() and path.samefile(again):
            both = "both terminals" if count == 2 else f"{one.name} and {other.name}"
            raise InputError(f"{path}: is given for {both}, with the same channels")
    return given


def files_of(given: Sequence[Given]) -> list[tuple[TerminalSettings, Path]]:
    return [(terminal, each) for terminal, each in given if isinstance(each, Path)]


def read_recordings(
    settings: LineSettings, paths: Sequence[Path | Record | None], every_stretch: bool = False
) -> list[Recording]:
    """One for each path, unless `every_stretch` of an uneven record is wanted."""
    given = given_paths(settings, paths)
    found, errors = read_together(settings, given, crossed_places(files_of(given)))
    if errors:
        raise errors[0]
    return with_true_clocks(
        settings, [r for own in found.values() for r in (own if every_stretch else own[:1])]
    )


def locate(
    settings: LineSettings, recordings: Sequence[Recording], block_ms: float = 100.0
) -> list[EventMessage]:
    return analyse(settings, recordings, block_ms).events


def analyse(
    settings: LineSettings, recordings: Sequence[Recording], block_ms: float = 100.0
) -> Analysis:
    """A terminal may have several recordings, of one recorder or of several."""
    heard = [Heard(each, detect(settings, each, block_ms)) for each in recordings]
    if not any(each.flags for each in heard) and (at_ns := _quiet_time_ns(settings, recordings)):
        heard = [Heard(each, measured_at(settings, each, at_ns)) for each in recordings]
    names = dict.fromkeys(each.terminal.name for each in recordings)
    ends = [[each for each in heard if each.recording.terminal.name == name] for name in names]
    usual_hz = set.intersection(*({h.recording.block.rate_hz for h in own} for own in ends))
    best, flags, stand_ins = zip(*(merged(own, usual_hz) for own in ends), strict=True)
    settings, left_out = trusted(settings.with_terminals(each.terminal for each in best), best)
    played = protect(settings, best, block_ms)
    notes = tuple(plain(warning) for each in recordings for warning in each.warnings) + left_out
    sources = tuple(
        SourceFile(
            terminal=r.terminal.name, file=plain(r.source), device_answer=r.device_answer or None
        )
        for r in {(r.terminal.name, r.source): r for r in recordings if r.source}.values()
    )
    for own, each in zip(flags, played, strict=False):
        notes += (*each.warnings, *(each.too_early(min(f.time_ns for f in own)) if own else ()))
    revisions = revisions_of(settings, best, flags, played)
    events = conclude(settings, best, revisions, notes)
    places = {each.stream: n for n, each in enumerate(recordings)}
    return Analysis(
        [event.model_copy(update={"sources": sources}) for event in events],
        revisions,
        heard,
        {places[each.stream]: done for each, done in zip(best, played, strict=False)},
        {flag_id: other for own in stand_ins for flag_id, other in own.items()},
    )


def _quiet_time_ns(settings: LineSettings, recordings: Sequence[Recording]) -> int | None:
    """When to measure records in which nothing picked up, if that can show the line sound.

    It takes every terminal's currents. A fault that grew smoothly is largest at the records' end.
    """
    fed = {r.terminal.name for r in recordings if r.terminal.currents and r.unfit != "currents"}
    if not settings.frequency_hz or len(fed) < len(settings.terminals):
        return None
    room_ns = round(QUIET_CYCLES * 1e9 / settings.frequency_hz)
    time_ns = min(each.stop_ns for each in recordings) - room_ns
    return time_ns if time_ns - room_ns >= max(each.block.time_ns for each in recordings) else None


def protect(
    settings: LineSettings, recordings: Sequence[Recording], block_ms: float = 100.0
) -> list[Played]:
    """One for each recording, or none without `[protection]`."""
    records = {each.terminal.name: (each.block, each.poles) for each in recordings}
    return [*play(settings, records, block_ms).values()] if settings.protection else []


def with_actions(
    flags: Sequence[Sequence[Flag | Report]], played: Sequence[Played]
) -> list[list[Flag | Report | Action]]:
    """Return all that each terminal sends to the locator."""
    return [
        [*own, *(done.actions(own[0].stream if own else "") if done else ())]
        for own, done in itertools.zip_longest(flags, played)
    ]


def revisions_of(
    settings: LineSettings,
    recordings: Sequence[Recording],
    flags: Sequence[Sequence[Flag | Report]],
    played: Sequence[Played] = (),
) -> list[EventMessage]:
    """Each terminal's flags reach the locator as they would if all were played together."""
    timed = [
        (flag.time_ns + _made_after_ns(flag) - recording.block.time_ns, flag)
        for recording, own in zip(recordings, with_actions(flags, played), strict=True)
        for flag in sent_together(own)
    ]
    locator = Locator(settings.line(), settings.locator)
    events = []
    for now_ns, flag in sorted(timed, key=lambda item: item[0]):
        events += locator.tick(now_ns) + locator.feed(flag, now_ns)
    return [EventMessage.of(event) for event in events + locator.finish()]


def sent_together(flags: Sequence[Flag | Report | Action]) -> list[Flag | Report | Action]:
    """Records that are given together began with one disturbance, whatever their clocks say."""
    first_ns = min((flag.time_ns for flag in flags), default=0)
    # A time of 0 would say that it is not known.
    return [replace(flag, block_sent_ns=1 + flag.time_ns - first_ns) for flag in flags]


def _made_after_ns(flag: Flag | Report | Action) -> int:
    """How long after its onset a terminal has seen all that it tells of."""
    if isinstance(flag, Action):
        return (flag.trips or flag.pickups)[0].delay_ns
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
    standing = [event for event in last_revisions(events) if not event.withdrawn]
    worst = max(max(each.block.clock_quality, each.stated_clock_quality) for each in recordings)
    return [
        event.model_copy(
            update={
                "warnings": event.warnings + tuple(dict.fromkeys(notes)),
                "clock_quality": worst,
            }
        )
        for event in standing or [EventMessage.of(silence)]
    ]


def last_revisions(events: Iterable[_Event]) -> list[_Event]:
    latest = {event.id: event for event in sorted(events, key=lambda event: event.revision)}
    return sorted(latest.values(), key=lambda event: event.time_ns)
