"""Reads a large table of numbers a piece at a time, so that one odd cell slows only its piece."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_sources.text import decode_text

PIECE = 1 << 18


def plain_bytes(data: bytes) -> bytes:
    """The text as UTF-8, in lines that end with a line feed. Most files are that already."""
    if data.isascii() and b"\0" not in data[:64] and b"\n" in data[:PIECE]:
        return data
    return decode_text(data).encode()


def pieces(data: bytes, start: int = 0) -> Iterator[str]:
    """Whole lines of `plain_bytes`."""
    while start < len(data):
        stop = data.find(b"\n", start + PIECE) + 1 or len(data)
        yield data[start:stop].decode().rstrip("\x1a\x00")
        start = stop


def quickly(
    lines: Sequence[str],
    delimiter: str | None,
    columns: Sequence[int] | None = None,
    converters: Mapping[Any, Callable[[str], float]] | None = None,
) -> NDArray[np.float64] | None:
    """A row for each line that is not empty, or None unless every cell is a plain number."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of a piece with no rows
            table = np.loadtxt(
                lines,
                delimiter=delimiter,
                usecols=columns,
                converters={**converters} if converters else None,
                ndmin=2,
                comments=None,
                quotechar='"',
            )
    except ValueError:
        return None
    return table if table.size else None


def columns_of(tables: Sequence[NDArray[np.float64]], width: int) -> NDArray[np.float64]:
    """The pieces' rows, with a row of the result for each column."""
    columns = np.empty((width, sum(map(len, tables))))
    if tables:
        np.concatenate([table.T for table in tables], axis=1, out=columns)
    return columns
