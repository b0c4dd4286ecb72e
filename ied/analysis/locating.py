"""From records, or folders of them, to events. `ied locate` and `ied.locate` are this."""

import gc
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from detectors.protection.settings import ProtectionSettings
from ied.analysis import folders, offline
from ied.analysis.catalogue import Entry, entry_of
from ied.analysis.events import Event, Events
from ied.analysis.folders import Job, SetOutcome
from ied.analysis.origins import crossed_places
from ied.common.errors import InputError
from ied.common.printing import plain
from ied.settings.line import LineSettings, load_settings
from sim_sources import Record

log = logging.getLogger(__name__)


def locate(
    settings: LineSettings | str | os.PathLike[str],
    *records: Record | str | os.PathLike[str] | None,
    protection: bool = False,
    jobs: int | None = 1,
    block_ms: float = 100.0,
    outputs: Iterable[Callable[[SetOutcome], None]] = (),
) -> Events:
    """Find the events in a record, a file, a folder or None for each terminal in turn.

    With `protection`, the events have the trips too. `jobs` processes share a folder's records,
    and None takes all cores. `outputs` get each set of records' events with their waveforms.
    """
    line = settings if isinstance(settings, LineSettings) else load_settings(settings)
    tripping = (line.protection or ProtectionSettings()) if protection else None
    line, outputs = line.model_copy(update={"protection": tripping}), list(outputs)
    sources = [Path(each) if isinstance(each, str | os.PathLike) else each for each in records]
    for each in sources:
        if not isinstance(each, Record | Path | None):
            raise TypeError(f"give each terminal's record or path by itself; got {each!r:.60}")
    files = offline.files_of(offline.given_paths(line, sources))
    job = Job(line, block_ms, bool(outputs), crossed_places(files))
    events, (events_of, problems) = Events(), _outcomes(job, sources, jobs)
    for outcome in events_of:
        problems += outcome.problems
        events += (Event.made_from(event, line, outcome.records) for event in outcome.events)
        events.record_sets += 1
        for put in outputs:
            put(outcome)
    for problem in problems:
        log.warning("%s", plain(problem.partition("\n")[0]))
    if not events:
        first = f"; {problems[0].splitlines()[0]}" if problems else ""
        raise InputError(f"{sources[0] or '-'}: no record was found that fits the settings{first}")
    return events


def _outcomes(
    job: Job, sources: Sequence[Record | Path | None], jobs: int | None
) -> tuple[Iterator[SetOutcome], list[str]]:
    """What each set of records comes to, and the files that were left out."""
    settings, paths = job.settings, [each for each in sources if not isinstance(each, Record)]
    if any(path and path.is_dir() for path in paths):
        if len(paths) < len(sources):
            raise InputError("a folder goes with other folders or files, and with no record object")
        gc.enable()  # it is off for a brief command
        sets, problems = folders.sets_in(settings, paths, jobs)
        return folders.outcomes(job, sets, jobs), problems
    recordings = offline.read_recordings(settings, sources, every_stretch=True)
    given = offline.given_paths(settings, sources)
    files = offline.files_of(given) if job.with_waveforms else []
    keys = [entry.key for entry in map(entry_of, files) if isinstance(entry, Entry)]
    return iter([job.outcome(given, recordings, keys)]), []
