"""The COMTRADE data file."""

import numpy as np
from numpy.typing import NDArray

from sim_sources.records.comtrade_cfg import Config
from sim_sources.records.comtrade_times import times_of
from sim_sources.records.missing import TEXT_MARKS, blank_marks
from sim_sources.records.number_table import columns_of, pieces, plain_bytes, quickly
from sim_sources.records.record import Channel, Record, RecordError, Status
from sim_sources.records.whole_numbers import whole_columns

_Floats = NDArray[np.float64]
# The samples' numbers, their timestamps, each analogue channel, and a row of statuses for each.
_Parts = tuple[_Floats, _Floats, list[_Floats], NDArray[np.bool_]]
_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
# The standard's marks for a missing value in text, of 1999 and of 1991, and in binary of 1991.
_ASCII_MISSING, _BINARY_1991_MISSING = (99_999, 999_999), -1


def parse_dat(data: bytes, source: str, config: Config) -> Record:
    read = _ascii if config.data_type == "ASCII" else _binary
    # Damaged bytes can spell a signalling NaN or overflow. Both end up as missing values.
    with np.errstate(invalid="ignore", over="ignore"):
        numbers, stamps, columns, bits = read(data, source, config)
        channels = []
        for analogue, raw in zip(config.analogues, columns, strict=True):
            counted = bool(((raw == np.rint(raw)) | np.isnan(raw)).all())
            values = raw  # in place, since fresh pages cost more than the arithmetic does
            values *= analogue.gain
            values += analogue.offset
            values[np.isinf(values)] = np.nan
            channels.append(
                Channel(
                    name=analogue.name,
                    unit=analogue.unit,
                    values=values,
                    step=abs(analogue.gain) if counted else 0.0,
                    skew_s=analogue.skew_s,
                    phase=analogue.phase,
                    circuit=analogue.circuit,
                    ratio=analogue.ratio,
                    flaw=analogue.flaw,
                )
            )
        times_s, rate_hz = times_of(numbers, stamps, source, config)
    return Record(
        source=config.source,
        station=config.station,
        start_ns=config.start_ns,
        clock_quality=config.clock_quality,
        rate_hz=rate_hz,
        times_s=times_s,
        channels=tuple(channels),
        warnings=config.warnings,
        statuses=tuple(map(Status, config.statuses, bits.T)),
        frequency_hz=config.frequency_hz or None,
    )


def _check_rows(numbers: _Floats, source: str, config: Config) -> None:
    """Rows may have been lost on the way, but the last must be there."""
    found, declared = numbers.size, config.rates[-1][1]
    if found < declared and not (2 * found > declared == numbers[-1] - numbers[0] + 1):
        raise RecordError(f"{source}: is cut short, with {found} of its {declared} samples")


def _binary(data: bytes, source: str, config: Config) -> _Parts:
    value = np.dtype(_BINARY_TYPES[config.data_type])
    row = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("values", value, (len(config.analogues),)),
            ("status", "u1", (2 * -(-len(config.statuses) // 16),)),
        ]
    )
    rows = np.frombuffer(data, row, min(config.rates[-1][1], len(data) // row.itemsize))
    _check_rows(numbers := rows["number"].astype(np.float64), source, config)
    # Rows of another width than declared would give plausible nonsense. Their numbers show it.
    advances = np.diff(numbers)
    if np.count_nonzero((advances == 1) | (advances == 0)) * 4 < advances.size * 3:
        raise RecordError(
            f"{source}: the sample numbers do not count up, so the rows are not the "
            f"{row.itemsize} bytes of {config.data_type} that the .cfg declares"
        )
    columns = [column.astype(np.float64) for column in rows["values"].T]
    for column in columns:
        if value.kind == "i":
            column[column == np.iinfo(value).min] = np.nan
        if value.kind == "f" or config.is_1991:
            blank_marks(column, TEXT_MARKS if value.kind == "f" else [_BINARY_1991_MISSING])
    stamps = np.where(rows["stamp"] == 0xFFFFFFFF, np.nan, rows["stamp"])
    stamps += 2.0**32 * np.cumsum(np.diff(stamps, prepend=stamps[0]) < -(2.0**31))  # they wrap
    bits = np.unpackbits(rows["status"], axis=1, bitorder="little")[:, : len(config.statuses)]
    return numbers, stamps, columns, bits.astype(np.bool_)


def _ascii(data: bytes, source: str, config: Config) -> _Parts:
    values = 2 + len(config.analogues)
    table = whole_columns(data, config.rates[-1][1])
    if table is None or len(table) < values:
        table = _any_columns(data, source, config)
    columns = list(table[2:values])
    for analogue, column in zip(config.analogues, columns, strict=True):
        blank_marks(column, TEXT_MARKS)
        if 0 < analogue.largest_raw < np.fmax.reduce(column):
            beyond = [mark for mark in _ASCII_MISSING if mark > analogue.largest_raw]
            column[np.isin(column, beyond)] = np.nan
    return table[0], table[1], columns, table[values : _width(len(table), config)].T > 0


def _width(fields: int, config: Config) -> int:
    """Some writers declare statuses and leave them out of every row."""
    values, statuses = 2 + len(config.analogues), len(config.statuses)
    return values + statuses * (fields >= values + statuses)


def _any_columns(data: bytes, source: str, config: Config) -> _Floats:
    tables, width, done = list[_Floats](), 0, 0
    for piece in pieces(plain_bytes(data)):
        lines = [line for line in piece.splitlines() if line.strip(" ,\t")]
        if lines := lines[: config.rates[-1][1] - done]:
            width = width or _width(lines[0].count(",") + 1, config)
            if (table := quickly(lines, ",", range(width))) is None:
                numbered = enumerate(lines, done + 1)
                table = np.array([_ascii_row(line, n, width, source) for n, line in numbered])
            tables.append(table)
            done += len(lines)
    columns = columns_of(tables, width or 1)
    _check_rows(columns[0], source, config)
    return columns


def _ascii_row(line: str, number: int, width: int, source: str) -> list[float]:
    """The slow way, which takes blank fields and names a bad one."""
    fields = [field.strip() for field in line.split(",")[:width]]
    if len(fields) < width:
        raise RecordError(
            f"{source}: is cut short: sample {number} has {len(fields)} of {width} fields"
        )
    try:
        return [float(field or "nan") for field in fields]
    except ValueError as error:
        raise RecordError(f"{source}: sample {number}: {str(error)[:100]}") from error
