"""The COMTRADE data file."""

import io
import re
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from sim_sources.records.comtrade_cfg import Config
from sim_sources.records.record import Channel, Record, RecordError, Status
from sim_sources.records.whole_numbers import whole_columns
from sim_sources.text import decode_text

_Floats = NDArray[np.float64]
# The timestamps, each analogue channel, and a row of statuses for each sample.
_Parts = tuple[_Floats, list[_Floats], NDArray[np.bool_]]
_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_ASCII_MISSING = 99999


def parse_dat(data: bytes, source: str, config: Config) -> Record:
    read = _ascii if config.data_type == "ASCII" else _binary
    # Damaged bytes can spell a signalling NaN or overflow. Both end up as missing values.
    with np.errstate(invalid="ignore", over="ignore"):
        stamps, columns, bits = read(data, source, config)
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
                )
            )
        times_s = _times_s(stamps, source, config)
    rates = {rate for rate, _ in config.rates}
    return Record(
        source=config.source,
        station=config.station,
        start_ns=config.start_ns,
        clock_quality=config.clock_quality,
        rate_hz=(rates.pop() or None) if len(rates) == 1 else None,
        times_s=times_s,
        channels=tuple(channels),
        warnings=config.warnings,
        statuses=tuple(map(Status, config.statuses, bits.T)),
        frequency_hz=config.frequency_hz or None,
    )


def _check_rows(found: int, source: str, config: Config) -> None:
    if found < (declared := config.rates[-1][1]):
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
    _check_rows(len(data) // row.itemsize, source, config)
    rows = np.frombuffer(data, row, config.rates[-1][1])
    # Rows of another width than declared would give plausible nonsense. Their numbers show it.
    advances = np.diff(rows["number"].astype(np.int64))
    if np.count_nonzero((advances == 1) | (advances == 0)) * 4 < advances.size * 3:
        raise RecordError(
            f"{source}: the sample numbers do not count up, so the rows are not the "
            f"{row.itemsize} bytes of {config.data_type} that the .cfg declares"
        )
    columns = [column.astype(np.float64) for column in rows["values"].T]
    if value.kind == "i":
        for column in columns:
            column[column == np.iinfo(value).min] = np.nan
    stamps = np.where(rows["stamp"] == 0xFFFFFFFF, np.nan, rows["stamp"])
    stamps += 2.0**32 * np.cumsum(np.diff(stamps, prepend=stamps[0]) < -(2.0**31))  # they wrap
    bits = np.unpackbits(rows["status"], axis=1, bitorder="little")[:, : len(config.statuses)]
    return stamps, columns, bits.astype(np.bool_)


def _ascii(data: bytes, source: str, config: Config) -> _Parts:
    values = 2 + len(config.analogues)
    table = whole_columns(data, config.rates[-1][1])
    if table is None or len(table) < values:
        table = _any_columns(data, source, config)
    columns = list(table[2:values])
    for analogue, column in zip(config.analogues, columns, strict=True):
        if analogue.largest_raw < _ASCII_MISSING:
            column[column == _ASCII_MISSING] = np.nan
    return table[1], columns, table[values : _width(len(table), config)].T > 0


def _width(fields: int, config: Config) -> int:
    """Some writers declare statuses and leave them out of every row."""
    values, statuses = 2 + len(config.analogues), len(config.statuses)
    return values + statuses * (fields >= values + statuses)


def _any_columns(data: bytes, source: str, config: Config) -> _Floats:
    present = (line for line in io.StringIO(decode_text(data)) if line.strip(" ,\t\n"))
    lines = list(islice(present, min(config.rates[-1][1], len(data))))
    _check_rows(len(lines), source, config)
    width = _width(lines[0].count(",") + 1, config)
    try:
        table = np.loadtxt(lines, delimiter=",", usecols=range(width), ndmin=2, comments=None)
    except ValueError:
        table = np.array([_ascii_row(line, n, width, source) for n, line in enumerate(lines, 1)])
    return np.ascontiguousarray(table.T)


def _ascii_row(line: str, number: int, width: int, source: str) -> list[float]:
    """The slow way, which takes blank fields and names a bad one."""
    fields = re.split(r"\s*,\s*", line.strip())[:width]
    if len(fields) < width:
        raise RecordError(
            f"{source}: is cut short: sample {number} has {len(fields)} of {width} fields"
        )
    try:
        return [float(field or "nan") for field in fields]
    except ValueError as error:
        raise RecordError(f"{source}: sample {number}: {str(error)[:100]}") from error


def _times_s(stamps: _Floats, source: str, config: Config) -> _Floats:
    if all(rate for rate, _ in config.rates):
        times, first = np.zeros(stamps.size), 1
        for rate, last in config.rates:
            times[first:last] = times[first - 1] + np.arange(1, last - first + 1) / rate
            first = last
        return times
    times = (stamps - stamps[0]) * config.timestamp_s
    rising = np.isfinite(times) & (np.diff(times, prepend=-1) > 0)
    if not rising.all():
        raise RecordError(
            f"{source}: there is no sample rate, and the timestamp of sample "
            f"{rising.argmin() + 1} is missing or does not rise"
        )
    return np.asarray(times)
