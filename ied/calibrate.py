"""`ied calibrate`: from a table of known faults to a tuned settings file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from ied.errors import InputError
from ied.offline import Recording, detect, read_recordings
from ied.settings import VERSION, LineSettings, load_settings
from ied.tables import Row, read_table
from ied.toml_files import read_text
from locator import Line
from locator.calibration import (
    CalibrationError,
    Fit,
    KnownFault,
    calibrate,
    left_out_km,
    residual_km,
)
from locator.lags import measure_lags
from locator.pairing import pair_up
from locator.two_ended import unusable

COLUMNS = ("record_a", "record_b", "distance_km")
# Another centre phase must fit this many times better, on this many faults, to be believed.
CENTRE_GAIN, CENTRE_FAULTS = 3.0, 3


@dataclass(frozen=True, slots=True)
class _Known:
    place: str
    record: str
    distance_km: float | None
    recordings: list[Recording]


def calibrate_files(settings_path: Path, table: Path, output: Path) -> dict[str, Any]:
    """Write the tuned settings, and return the report."""
    settings = load_settings(settings_path)
    if output.exists() and table.exists() and output.samefile(table):
        raise InputError(f"{output}: is the table of known faults; give another output")
    known = _read_known(settings, table)
    best: tuple[Fit, list[KnownFault], str] | None = None
    refusal = None
    for centre in _centre_phases(settings, len(known)):
        detector = settings.detector.model_copy(update={"centre_phase": centre})
        try:
            faults = [
                _measure(settings.model_copy(update={"detector": detector}), k) for k in known
            ]
            fit = calibrate(settings.line(), faults)
        except CalibrationError as error:
            refusal = refusal or error
            continue
        if best is None or CENTRE_GAIN * max(fit.misfit, 1.0) < best[0].misfit:
            best = (fit, faults, centre)
    if best is None:
        cause = str(refusal)
        raise InputError(cause if cause.startswith(str(table)) else f"{table}: {cause}")
    fit, faults, centre = best
    _write(output, _tuned(settings_path, settings, fit.line, centre))
    return _report(settings, load_settings(output).line(), known, faults, centre)


def _read_known(settings: LineSettings, table: Path) -> list[_Known]:
    known, problems = [], []
    for row in read_table(table, COLUMNS):
        try:
            distance_km = _distance_km(row, settings.length_km)
            paths = [_path(row, column, table) for column in COLUMNS[:2]]
            recordings = read_recordings(settings, paths)
        except ValueError as error:
            problems.append(str(error) if row.place in str(error) else f"{row.place}: {error}")
            continue
        known.append(_Known(row.place, row.cells["record_a"], distance_km, recordings))
    if problems or not known:
        raise InputError("\n".join(problems) or f"{table}: lists no faults")
    return known


def _distance_km(row: Row, length_km: float) -> float | None:
    if row.cells["distance_km"].casefold() == "external":
        return None
    distance_km = row.number("distance_km")
    if not 0 <= distance_km <= length_km:
        raise InputError(f"distance_km must be 0 to {length_km:g} or external; got {distance_km:g}")
    return distance_km


def _path(row: Row, column: str, table: Path) -> Path:
    if not (name := row.cells[column]):
        raise InputError(f"{column} is blank, and calibration needs both ends")
    path = table.parent / name
    return path if path.exists() else table.parent / name.replace("\\", "/")


def _centre_phases(settings: LineSettings, faults: int) -> list[str]:
    """The one in the settings first. The others only if the user has not chosen."""
    three_phase = all(3 in (len(t.voltages), len(t.currents)) for t in settings.terminals)
    chosen = "centre_phase" in settings.detector.model_fields_set
    others = "ABC" if three_phase and not chosen and faults >= CENTRE_FAULTS else ""
    return list(dict.fromkeys(settings.detector.centre_phase + others))


def _measure(settings: LineSettings, known: _Known) -> KnownFault:
    line = settings.line()
    flags = [flag for recording in known.recordings for flag in detect(settings, recording)]
    if not (pairs := pair_up(line, flags)):
        raise CalibrationError(f"{known.place}: the two records show no common wave")
    pair = max(pairs, key=lambda pair: pair.strength_db)
    first, second = pair.first.arrival, pair.second.arrival
    if reasons := unusable(line, first, second, pair.lag_ns):
        raise CalibrationError(f"{known.place}: {reasons[0]}")
    lags = measure_lags(first, second, pair.offset_ns)
    return KnownFault(known.place, known.distance_km, tuple(lags))


def _tuned(path: Path, settings: LineSettings, line: Line, centre: str) -> str:
    """The settings file with the fit in it, and all else as the user wrote it."""
    document: Any = tomlkit.parse(read_text(path))
    document["version"] = VERSION
    fitted, table = line.velocity, document["velocity"]
    table["km_per_s"] = round(fitted.km_per_s, 1)
    table["dispersion"] = round(fitted.dispersion, 7)
    table["uncertainty_percent"] = fitted.uncertainty_percent
    table["scatter_km"] = fitted.scatter_km
    table["quantity"] = fitted.quantity
    for mode, own in (("alpha", fitted.alpha), ("beta", fitted.beta)):
        table.pop(mode, None)
        if values := own.model_dump(exclude_none=True):
            inline = tomlkit.inline_table()
            inline.update({key: round(value, 1) for key, value in values.items()})
            table[mode] = inline
    document["terminals"][1]["delay_ns"] = round(line.delays_ns[1], 1)
    if centre != settings.detector.centre_phase:
        document.setdefault("detector", tomlkit.table())["centre_phase"] = centre
    return tomlkit.dumps(document)


def _write(path: Path, text: str) -> None:
    """In one step, since the output may be the only copy of the settings."""
    partial = Path(f"{path.resolve()}.{os.getpid()}.part")
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        partial.write_text(text, encoding="utf-8")
        if path.exists():
            partial.chmod(path.stat().st_mode)
        partial.replace(path.resolve())
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def _report(
    settings: LineSettings, tuned: Line, known: list[_Known], faults: list[KnownFault], centre: str
) -> dict[str, Any]:
    rows = []
    for source, fault in zip(known, faults, strict=True):
        left_out = left_out_km(settings.line(), faults, fault)
        rows.append(
            {
                "record": source.record,
                "distance_km": fault.distance_km,
                "before_km": round(residual_km(settings.line(), fault), 4),
                "residual_km": round(residual_km(tuned, fault), 4),
                "left_out_km": None if left_out is None else round(left_out, 4),
            }
        )
    return {
        "line": settings.name,
        "velocity": tuned.velocity.model_dump(exclude_none=True),
        "delay_ns": tuned.delays_ns[1],
        "centre_phase": centre,
        "faults": rows,
    }
