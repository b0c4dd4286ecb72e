"""`ied init`: a commented settings file, with the channels guessed from the records."""

import json
import logging
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ied.common.errors import InputError
from ied.settings.line import VERSION, LineSettings
from ied.settings.sections import MOST_TERMINALS
from ied.settings.toml_files import validated, write_whole
from sim_sources import Channel, Record
from sim_sources.block import CLOCK_FAILED
from sim_sources.records.stream import unit_scale

log = logging.getLogger(__name__)

# A line's rating is one of these, and its voltage on the day within a tenth of it.
RATINGS_KV = (11, 13.8, 20, 33, 66, 110, 132, 138, 220, 230, 275, 330, 345, 400, 500, 525, 765, 800)
GUESSED_KM_PER_S = 298_000.0
# How names tell their conductors apart. Names of one set differ in nothing else.
MARKS = ("ABC", "АВС", "123", "RST", "RYB", "PN", "+-")
_UNITS = {
    "voltages": re.compile(r"[kmк]?(v|volts?|в)(/кв)?"),
    "currents": re.compile(r"[kmк]?(a|amps?|а)(/ка)?"),
}
_NAMES = {
    "voltages": re.compile(r"(?<![a-z])(tw)?[vue]|^tw[abc]$"),
    "currents": re.compile(r"(?<![a-z])(tw)?i"),
}

Sets = dict[str, list[list[Channel]]]


def write_settings(
    records: Sequence[Record], length_km: float | Sequence[float], output: Path, force: bool
) -> LineSettings:
    """With one record, the terminals take its first and second set of channels.

    With three or more, `length_km` may give each terminal's leg to their junction.
    """
    if output.exists() and not force:
        raise InputError(f"{output}: exists; give another file, or --force")
    if len(records) > MOST_TERMINALS:
        raise InputError(f"a line has at most six terminals; got {len(records)} records")
    lengths_km = [float(km) for km in np.atleast_1d(length_km)]
    if len(lengths_km) not in (1, len(records) if len(records) > 2 else 1):
        raise InputError(
            "--length-km: give one length, or with three or more records one for each leg; "
            f"got {len(lengths_km)}"
        )
    one_file = len({record.source for record in records}) == 1
    records = records if len(records) > 1 else [records[0]] * 2
    found, names = [_sets(record) for record in records], "ABCDEF"[: len(records)]
    chosen = [
        {q: own[min(end * one_file, len(own) - 1)] for q, own in sets.items() if own}
        for end, sets in enumerate(found)
    ]
    dc = all(len(channels) == 2 for end in chosen for channels in end.values())
    lines = [
        "# Guessed from the records. Check each value; docs/settings.md has every key.",
        f"version = {VERSION}",
        f"name = {_quoted(output.stem)}",
        f'kind = "{"dc" if dc else "ac"}"',
        *[f"length_km = {lengths_km[0]}"] * (len(records) == 2),
        *_rating(records, chosen, dc),
        "",
        "[velocity]",
        f"km_per_s = {GUESSED_KM_PER_S}  # usual for an overhead line; `ied calibrate` fits it",
    ]
    lines += _legs(names, lengths_km) if len(records) > 2 else []
    for name, record, sets, own in zip(names, records, found, chosen, strict=True):
        lines += ["", "[[terminals]]", f'name = "{name}"  # in {_quoted(Path(record.source).name)}']
        for quantity, channels in own.items():
            lines.append(f"{quantity} = {_listed(channels)}")
            others = [each for each in sets[quantity] if each is not channels]
            lines += [f"# or {_listed(each)}" for each in others]
    lines += ["", "# With the line's impedance, faults that launch no wave are located too."]
    lines += ["# [impedance]", *(f"# {key}_ohm_per_km =" for key in ("r1", "x1", "r0", "x0"))]
    if any(record.clock_quality == CLOCK_FAILED for record in records):
        lines += ["", "# A record says that its clock has failed. If the ends share one, say so."]
        lines += ["# [locator]", "# shared_clock = true"]
    text = "\n".join(lines) + "\n"
    settings = validated(output, tomllib.loads(text), LineSettings)
    write_whole(output, text)
    return settings


def _legs(names: str, lengths_km: list[float]) -> list[str]:
    lines, remark = (
        ["", "# Every leg meets at one junction. Add sections if the line has more."],
        "",
    )
    if len(lengths_km) == 1:
        log.warning("the legs are written as equally long, which they are not: set each length_km")
        lengths_km, remark = [round(lengths_km[0] / len(names), 3)] * len(names), "  # set it"
    for name, km in zip(names, lengths_km, strict=True):
        lines += ["[[sections]]", f'name = "{name}-tee"', f'from = "{name}"', 'to = "tee"']
        lines += [f"length_km = {km}{remark}", ""]
    return lines[:-1]


def _sets(record: Record) -> Sets:
    sets: Sets = {quantity: [] for quantity in _UNITS}
    for quantity, found in sets.items():
        channels = [channel for channel in record.channels if _quantity(channel) == quantity]
        for marks in MARKS:
            if not found:
                found += _by_name(channels, marks)
        if not found:
            found += _by_phase(channels)
    if not any(sets.values()):
        names = ", ".join(repr(channel.name) for channel in record.channels)
        raise InputError(
            f"{record.source}: no three phases or two poles can be told among {names}; "
            "write the settings by hand"
        )
    return sets


def _quantity(channel: Channel) -> str | None:
    """By its unit, or by its name where the unit does not say."""
    unit = channel.unit.casefold()
    if by_unit := [quantity for quantity, pattern in _UNITS.items() if pattern.fullmatch(unit)]:
        return by_unit[0]
    by_name = [q for q, pattern in _NAMES.items() if pattern.search(channel.name.casefold())]
    return by_name[0] if by_name and unit in ("", "pu", "p.u.") else None


def _by_name(channels: Sequence[Channel], marks: str) -> list[list[Channel]]:
    """Neighbours in the file whose names differ by one mark after the other, and by numbering."""

    def rest(name: str, mark: str) -> set[str]:
        name = name.upper()
        cut = (name[:n] + name[n + 1 :] for n, letter in enumerate(name) if letter == mark)
        return {
            re.sub(r"\d", "", each) for each in (*cut, *[name.replace(mark, "")] * (mark in name))
        }

    runs = (channels[n : n + len(marks)] for n in range(len(channels) - len(marks) + 1))
    return [
        list(run)
        for run in runs
        if set.intersection(*(rest(c.name, mark) for c, mark in zip(run, marks, strict=True)))
    ]


def _by_phase(channels: Sequence[Channel]) -> list[list[Channel]]:
    runs = (channels[n : n + 3] for n in range(len(channels) - 2))
    return [list(run) for run in runs if "".join(c.phase[-1:] for c in run).upper() in MARKS[:5]]


def _rating(
    records: Sequence[Record], chosen: Sequence[dict[str, list[Channel]]], dc: bool
) -> list[str]:
    kv = 0.0
    for end in chosen:
        if channels := end.get("voltages"):
            # The first tenth is before the fault. Three phases give their rms at every instant.
            early = np.array(
                [c.values[: c.values.size // 10 + 1] * unit_scale(c.unit) for c in channels]
            )
            kv = max(kv, float(np.median(np.linalg.norm(np.nan_to_num(early), axis=0))) / 1e3)
    kv /= 2**0.5 if dc else 1
    rating = min(RATINGS_KV, key=lambda each: abs(each - kv))
    lines = [f"nominal_kv = {float(rating)}  # the record shows {kv:.3g} kV"]
    if abs(kv - rating) > 0.15 * rating or records[0].times_s[-1] < 0.01:
        lines = ["nominal_kv = 230.0  # the records do not show it: set it"]
    if dc:
        return lines
    stated = [r.frequency_hz for r in records if r.frequency_hz and 10 <= r.frequency_hz <= 400]
    hertz = (
        f"{float(stated[0])}" if stated else f"{_measured_hz(records[0], chosen[0])}  # check it"
    )
    return [*lines, f"frequency_hz = {hertz}"]


def _measured_hz(record: Record, end: dict[str, list[Channel]]) -> float:
    values = np.nan_to_num([channel.values for channel in next(iter(end.values()))])
    return max(
        (60.0, 50.0),
        key=lambda hz: float(np.linalg.norm(values @ np.exp(2j * np.pi * hz * record.times_s))),
    )


def _quoted(name: str) -> str:
    """JSON's escapes are TOML's, but for the one control character that JSON lets through."""
    return json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")


def _listed(channels: Sequence[Channel]) -> str:
    return f"[{', '.join(_quoted(channel.name) for channel in channels)}]"
