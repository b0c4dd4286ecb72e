"""Reads CSV tables as spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ied.common.errors import InputError
from ied.settings.toml_files import read_text
from sim_sources.records.csv_layout import DELIMITERS

# How far down the header may be, below a title.
HEADER_ROWS = 50


@dataclass(frozen=True, slots=True)
class Row:
    place: str
    """The file and the line, for messages."""
    cells: dict[str, str]
    decimal_comma: bool
    header: Sequence[str] = ()

    def number(self, column: str) -> float:
        text = self.cells[column].replace("\u2212", "-")
        # Where commas part the cells, one before three digits may mark thousands.
        if not self.decimal_comma and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            raise InputError(f"{self.place}: {column} {text!r} is ambiguous; use a decimal point")
        try:
            value = float(text.replace(",", ".")) if "_" not in text else math.nan
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{self.place}: {column} must be a number; got {text!r:.60}")
        return value


def read_table(path: Path, columns: Sequence[str]) -> list[Row]:
    """The rows that are not blank, under the first header that has all of these columns."""
    text = read_text(path)
    nearest: list[str] = []
    for delimiter in DELIMITERS:
        rows = _rows(path, text, delimiter)
        for at, (_, cells) in enumerate(rows[:HEADER_ROWS]):
            header = [re.sub(r"[\W_]+", "_", cell.casefold()).strip("_") for cell in cells]
            if set(columns) <= set(header):
                return _under(path, header, columns, rows[at + 1 :], delimiter)
            nearest = max(nearest, header, key=lambda names: len(set(names) & set(columns)))
    missing = ", ".join(column for column in columns if column not in nearest)
    raise InputError(f"{path}: the header lacks {missing}; it needs {', '.join(columns)}")


def write_table(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Write CSV, with a byte-order mark only where a spreadsheet would misread a name."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([list(rows[0]), *(map(inert, row.values()) for row in rows)])
    encoding = "utf-8" if text.getvalue().isascii() else "utf-8-sig"
    path.write_text(text.getvalue(), encoding=encoding)


def inert(cell: object) -> object:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def _rows(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from error
    return [(n, cells) for n, cells in rows if any(cells) and not cells[0].startswith("# ")]


def _under(
    path: Path,
    header: list[str],
    columns: Sequence[str],
    rows: list[tuple[int, list[str]]],
    delimiter: str,
) -> list[Row]:
    if twice := [column for column in columns if header.count(column) > 1]:
        raise InputError(f"{path}: the header has {twice[0]} twice")
    width = max(n for n, name in enumerate(header, 1) if name)
    table = []
    for number, cells in rows:
        place = f"{path}: line {number}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{place}: has {len(cells)} cells under a header of {width}; "
                "a decimal comma needs quotes, or semicolons between the cells"
            )
        named = dict(zip(header, cells + [""] * len(header), strict=False))
        table.append(Row(place, named, decimal_comma=delimiter != ",", header=header))
    return table
