"""PSCAD's output: name.inf lists the channels, and name_01.out and so on hold ten each."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sim_sources.records.columns import from_columns
from sim_sources.records.limits import MAX_HEADER_BYTES, check_shape, check_size, read_bytes
from sim_sources.records.record import Channel, Record, RecordError
from sim_sources.text import decode_text

PER_FILE = 10
# Fortran leaves out the E of an exponent with three digits.
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}\b)")


def read_pscad(inf: Path) -> Record:
    listed = _listed(inf)
    pattern = re.compile(re.escape(inf.stem) + r"_(\d{1,4})\.out", re.IGNORECASE)
    there = {int(m[1]): p for p in sorted(inf.parent.iterdir()) if (m := pattern.fullmatch(p.name))}
    wanted = sorted({(number - 1) // PER_FILE + 1 for number in listed})
    present = {n: there[n] for n in wanted if n in there}
    missing = ", ".join(f"{inf.stem}_{n:02}.out" for n in wanted if n not in there)
    if not present:
        raise RecordError(f"{inf}: its data is missing: {missing}")
    check_size(f"{inf}: its .out files", sum(path.stat().st_size for path in present.values()))
    widths = {
        (number - 1) // PER_FILE + 1: (number - 1) % PER_FILE + 2 for number in sorted(listed)
    }
    tables = {n: _table(path, widths[n]) for n, path in present.items()}
    longest = max(tables, key=lambda n: len(tables[n]))
    for n, table in tables.items():
        if len(table) < (rows := len(tables[longest])):
            raise RecordError(
                f"{present[n]}: is cut short, with {len(table)} of its {rows} samples"
            )
        if not np.array_equal(table[:, 0], tables[longest][:, 0], equal_nan=True):
            raise RecordError(f"{present[n]}: has other times than {present[longest].name}")
    channels = [
        Channel(name=name, unit=unit, values=tables[n][:, (number - 1) % PER_FILE + 1])
        for number, (name, unit) in listed.items()
        if (n := (number - 1) // PER_FILE + 1) in tables
    ]
    lost = f"{inf}: {len(listed) - len(channels)} channels are in files that are missing: {missing}"
    times_s, warnings = tables[longest][:, 0], (lost,) * bool(missing)
    return from_columns(str(inf), times_s, channels, warnings=warnings, simulated=True)


def _listed(inf: Path) -> dict[int, tuple[str, str]]:
    """Each channel's name and unit, by its number. A name that repeats takes its group's too."""
    text, found = decode_text(read_bytes(inf, MAX_HEADER_BYTES)), {}
    for number, rest in re.findall(r"^[ \t]*PGB\( *([1-9]\d{0,5}) *\)(.*)", text, re.I | re.M):
        keys = {key.lower(): v.strip() for key, v in re.findall(r'\b(\w{4,5}) *= *"([^"]*)"', rest)}
        found[int(number)] = (
            keys.get("desc") or f"PGB({number})",
            keys.get("group"),
            keys.get("units", ""),
        )
    if not found:
        raise RecordError(f"{inf}: lists no PSCAD channel; for COMTRADE, give the .cfg file")
    check_shape(str(inf), len(found))
    groups: dict[str, set[str | None]] = {}
    for name, group, _ in found.values():
        groups.setdefault(name, set()).add(group)
    return {
        number: (f"{group}:{name}" if len(groups[name]) > 1 else name, unit)
        for number, (name, group, unit) in found.items()
    }


def _table(path: Path, width: int) -> NDArray[np.float64]:
    lines = [line for line in decode_text(read_bytes(path)).split("\n") if line.strip()]
    if lines and not re.match(r"\s*[+-]?\.?\d\S*\s+[+-]?\.?\d", lines[0]):
        del lines[0]  # a title
    if not lines:
        raise RecordError(f"{path}: is cut short, with no samples")
    # Its columns have a fixed width, so a last number that lost its end shows in the row's length.
    lengths = {len(line.rstrip()) for line in lines[:-1]}
    if len(lengths) == 1 and len(lines) > 10 and len(lines[-1].rstrip()) < min(lengths):
        raise RecordError(f"{path}: is cut short within sample {len(lines)}")
    try:
        return np.loadtxt(lines, usecols=range(width), ndmin=2, comments=None)
    except ValueError:
        return np.array([_row(path, n, line, width) for n, line in enumerate(lines, 1)])


def _row(path: Path, number: int, line: str, width: int) -> list[float]:
    fields = _BARE_EXPONENT.sub("E", line.upper().replace("D", "E")).split()[:width]
    if len(fields) < width:
        raise RecordError(
            f"{path}: is cut short: sample {number} has {len(fields)} of {width} columns"
        )
    try:
        return [float(field) for field in fields]
    except ValueError as error:
        raise RecordError(f"{path}: sample {number}: {str(error)[:100]}") from error
