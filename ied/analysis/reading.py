"""Reads the records of one disturbance, each as its recorder's and all on one time scale."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ied.analysis import origins
from ied.analysis.calendars import Start, corrections
from ied.analysis.recordings import Recording, recordings_of
from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.settings.recorders import TerminalSettings
from locator.association.clocks import seconds_offset_ns
from sim_sources import Record, read_record
from sim_sources.records.likeness import Sketch, misfit, sketch_of

# A terminal, and its record or the file that holds it.
Given = tuple[TerminalSettings, Path | Record]


def read_together(
    settings: LineSettings,
    given: Sequence[Given],
    crossed: Mapping[str, str],
) -> tuple[dict[int, list[Recording]], list[ValueError]]:
    """The recordings of each file by its place in `given`, and why the other files have none.

    A file gives one, or of an uneven record each stretch that shows the disturbance, the fastest
    first. `crossed` is what `origins.crossed_places` found.
    """
    found: dict[int, list[Recording]] = {}
    starts: dict[int, Start] = {}
    sketches: dict[int, Sketch] = {}
    errors, copies = list[ValueError](), set[int]()
    for n, (terminal, path) in enumerate(given):
        try:
            record, found[n] = _read(settings, terminal, path, crossed)
        except ValueError as error:
            errors.append(error)
            continue
        own, sketch, start = found[n][0], sketch_of(record), Start.of(record)
        for k, earlier in sketches.items():
            later_ns = record.start_ns - starts[k].time_ns
            # A copy may have lost its time zone, or its date.
            later_ns = (later_ns - seconds_offset_ns(later_ns)) * (starts[k].dated == start.dated)
            other = found[k][0]
            if _could_be_copied(other, own, earlier, sketch) and (
                misfit(earlier, sketch, record, later_ns) == 0
            ):
                copies |= {k, n}
                errors.append(
                    InputError(
                        f"{own.source}: holds the same samples as {other.source}, so one end's "
                        f"record is given for both {other.terminal.name} and {terminal.name}"
                    )
                )
        sketches[n], starts[n] = sketch, start
    kept = [n for n in found if n not in copies]
    shifts = zip(kept, corrections([starts[n] for n in kept]), strict=True)
    return {n: [_moved(each, *shift) for each in found[n]] for n, shift in shifts}, errors


def _read(
    settings: LineSettings,
    terminal: TerminalSettings,
    given: Path | Record,
    crossed: Mapping[str, str],
) -> tuple[Record, list[Recording]]:
    errors, path = [], given.source if isinstance(given, Record) else given
    for column, unit in origins.time_columns(terminal):
        try:
            record = (
                given
                if isinstance(given, Record)
                else read_record(given, time_column=column, time_unit=unit)
            )
            own = origins.recorder_of(terminal, record)
            if not own and (cause := origins.why_not(terminal, record)):
                raise InputError(f"{path}: {cause}")
            if (own := own or terminal).time_column == column and own.time_unit == unit:
                return _as_made_by(settings, own, origins.in_zone_of(own, record), crossed)
        except ValueError as error:
            errors.append(error)
    raise errors[0] if errors else InputError(f"{path}: fits no recorder of {terminal.name}")


def _as_made_by(
    settings: LineSettings, recorder: TerminalSettings, record: Record, crossed: Mapping[str, str]
) -> tuple[Record, list[Recording]]:
    recordings = recordings_of(settings, recorder, record)
    # A station in the settings is its user's word for the end and the line.
    if recorder.station is None:
        origins.check_end(settings, recorder, record, crossed)
        origins.check_line(settings, record, recordings[0])
    return record, recordings


def _could_be_copied(one: Recording, other: Recording, first: Sketch, second: Sketch) -> bool:
    """A file that holds both ends is rightly given for both, each with its own channels."""
    shared = set(one.terminal.channels) & set(other.terminal.channels)
    renamed = not set(first.names) & set(second.names)
    return one.terminal.name != other.terminal.name and bool(shared or renamed)


def _moved(recording: Recording, later_ns: int, words: str) -> Recording:
    block = replace(recording.block, time_ns=recording.block.time_ns + later_ns)
    return replace(recording, block=block).warned(words)
