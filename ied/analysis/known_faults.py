"""A table of known faults: their records and their places."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ied.analysis.offline import read_recordings
from ied.analysis.recordings import Recording
from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.settings.sections import position_of
from ied.settings.tables import Row, read_table
from ied.settings.toml_files import beside
from locator.graph import Position

RECORDS = tuple(f"record_{letter}" for letter in "abcdef")


@dataclass(frozen=True, slots=True)
class Known:
    row: Row
    distance_km: float | None
    """None for an external fault."""
    paths: list[Path | None]
    position: Position | None = None
    """Only a teed line has it."""

    @property
    def record(self) -> str:
        return next(filter(None, (self.row.cells.get(column) for column in RECORDS)))

    def recordings(self, settings: LineSettings) -> list[Recording]:
        """Read anew each time, since a long table's records would not fit in memory."""
        return read_recordings(settings, self.paths)


def read_known(settings: LineSettings, table: Path, more: Sequence[str] = ()) -> list[Known]:
    """Every row is checked, and so are its records. `more` are further columns that it needs."""
    known, problems, line = [], [], settings.line()
    records = RECORDS[: len(line.terminals)]
    for row in read_table(table, [*records, "distance_km", *["section"] * line.teed, *more]):
        try:
            distance_km = distance_of(row, settings.length_km)
            names = (row.cells[column] for column in records)
            paths = [beside(table, name) if name else None for name in names]
            if not any(paths):
                raise InputError("names no record")
            placed = line.teed and distance_km is not None
            position = position_of(row, line.graph())[1] if placed else None
            known.append(Known(row, distance_km, paths, position))
            known[-1].recordings(settings)
        except ValueError as error:
            problems.append(str(error) if row.place in str(error) else f"{row.place}: {error}")
    if problems or not known:
        raise InputError("\n".join(problems) or f"{table}: lists no faults")
    return known


def distance_of(row: Row, length_km: float) -> float | None:
    """None for an external fault."""
    if row.cells["distance_km"].casefold() == "external":
        return None
    distance_km = row.number("distance_km")
    if not 0 <= distance_km <= length_km:
        limits = f"0 to {length_km:g} or external"
        raise InputError(f"{row.place}: distance_km must be {limits}; got {distance_km:g}")
    return distance_km
