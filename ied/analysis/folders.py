"""Turns each terminal's folder of records into events, one set of records at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from ied.analysis import offline
from ied.analysis.catalogue import Entry, entry_of, record_paths, without_copies
from ied.analysis.pairing import RecordSet, record_sets
from ied.analysis.reading import Given, read_together
from ied.analysis.recordings import Recording
from ied.analysis.time_bases import with_true_clocks
from ied.analysis.waveforms import waveforms_of
from ied.common.errors import InputError
from ied.common.printing import plain
from ied.common.workers import in_turn
from ied.settings.line import LineSettings
from ied.wire.messages import EventMessage
from ied.wire.waveforms import StoredRecord, WaveformHeader

# Starting other processes takes longer than this many sets of records, or this many outlines.
FEW_SETS, FEW_FILES = 2, 64

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


@dataclass(frozen=True, slots=True)
class SetOutcome:
    """What one set of records came to."""

    keys: tuple[str, ...] = ()
    """The keys of the records that could be read."""
    events: list[EventMessage] = field(default_factory=list)
    waveforms: list[list[tuple[WaveformHeader, StoredRecord]]] = field(default_factory=list)
    """Each event's waveforms, if they were asked for."""
    problems: list[str] = field(default_factory=list)
    """Each names a file that was passed over."""
    records: Sequence[Given] = ()


@dataclass(frozen=True, slots=True)
class Job:
    """It carries the settings, so that a worker cannot read a file that has since been edited."""

    settings: LineSettings
    block_ms: float = 100.0
    with_waveforms: bool = False
    crossed: Mapping[str, str] = field(default_factory=dict)
    """What `origins.crossed_places` found of the folders."""

    def __call__(self, records: RecordSet) -> SetOutcome:
        if records.problem:
            return SetOutcome(problems=[records.problem])
        settings = self.settings
        names = [terminal.name for terminal in settings.terminals]
        entries = sorted(records.entries, key=lambda each: names.index(each.terminal))
        given = [(settings.terminal(entry.terminal), entry.outline.path) for entry in entries]
        found, errors = read_together(settings, given, self.crossed)
        keys, problems = [entries[n].key for n in found], [str(error) for error in errors]
        recordings = [recording for own in found.values() for recording in own]
        if not recordings:
            return SetOutcome(problems=problems)
        try:
            recordings = with_true_clocks(settings, recordings)
            return self.outcome(
                [given[n] for n in found], recordings, keys, records.warnings, problems
            )
        except (ValueError, ArithmeticError) as error:
            return SetOutcome(problems=[*problems, f"{recordings[0].source}: {error}"])

    def outcome(
        self,
        records: Sequence[Given],
        recordings: Sequence[Recording],
        keys: Sequence[str],
        warnings: Sequence[str] = (),
        problems: Sequence[str] = (),
    ) -> SetOutcome:
        settings = self.settings
        analysis = offline.analyse(settings, recordings, self.block_ms)
        notes = tuple(map(plain, (*warnings, *problems)))
        quiet_id = f"{recordings[0].stream}.0"
        events = [
            event.model_copy(
                update={"warnings": event.warnings + notes, "id": event.id or quiet_id}
            )
            for event in analysis.events
        ]
        wanted = events if self.with_waveforms else []
        waveforms = [waveforms_of(settings, analysis, event) for event in wanted]
        return SetOutcome(tuple(keys), events, waveforms, list(problems), records)


def sets_in(
    settings: LineSettings, places: Sequence[Path | None], jobs: int | None
) -> tuple[list[RecordSet], list[str]]:
    """Find the sets of records in a folder, a file or None for each terminal.

    The second list names the files left out.
    """
    tasks = []
    for terminal, place in offline.given_paths(settings, places):
        if not place.exists():
            raise InputError(f"{place}: No such file or directory")
        tasks += [(terminal, path) for path in record_paths(place)]
    found = list(_each(entry_of, tasks, FEW_FILES, jobs, "listing", "file"))
    entries = without_copies([each for each in found if isinstance(each, Entry)])
    return record_sets(entries), [each for each in found if isinstance(each, str)]


def outcomes(job: Job, sets: Sequence[RecordSet], jobs: int | None) -> Iterator[SetOutcome]:
    return _each(job, sets, FEW_SETS, jobs, "locating", "set")


def _each(
    work: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    few: int,
    jobs: int | None,
    words: str,
    unit: str,
) -> Iterator[_Result]:
    return map(work, tasks) if len(tasks) <= few else in_turn(work, tasks, jobs, words, unit)
