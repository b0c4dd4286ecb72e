"""`ied calibrate`: from a table of known faults to a tuned settings file."""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ied.analysis.known_faults import Known, read_known
from ied.analysis.recordings import Recording, detect
from ied.common.errors import InputError
from ied.settings.line import LineSettings, load_settings
from ied.settings.tuned_file import write_tuned
from locator import Line
from locator.fitting import tree_calibration as tree
from locator.fitting.calibration import CalibrationError, KnownFault, left_out_km, residual_km
from locator.fitting.tuning import Tuning, known_fault, tune
from locator.measured.end import Floats

# Another centre phase must fit this many times better, on this many faults, to be believed.
CENTRE_GAIN, CENTRE_FAULTS = 3.0, 3


def calibrate_files(
    settings_path: Path, table: Path, output: Path, speeds: tuple[Floats, Floats] | None = None
) -> dict[str, Any]:
    """Write the tuned settings, and return the report. `speeds` is the line's v(f), if known."""
    settings = load_settings(settings_path)
    if output.exists() and table.exists() and output.samefile(table):
        raise InputError(f"{output}: is the table of known faults; give another output")
    known = read_known(settings, table)
    if settings.line().teed:
        return _calibrate_tree(settings_path, table, output, settings, known)
    recordings = [fault.recordings(settings) for fault in known]
    best: tuple[Tuning, list[KnownFault], str] | None = None
    refusal = None
    for centre in _centre_phases(settings, len(known)):
        detector = settings.detector.model_copy(update={"centre_phase": centre})
        trial = settings.model_copy(update={"detector": detector})
        try:
            faults = [_measure(trial, *each) for each in zip(known, recordings, strict=True)]
            tuning = tune(settings.line(), settings.locator, faults, speeds)
        except CalibrationError as error:
            refusal = refusal or error
            continue
        if best is None or CENTRE_GAIN * max(tuning.misfit, 1.0) < best[0].misfit:
            best = (tuning, faults, centre)
    if best is None:
        raise _refusal(table, str(refusal))
    tuning, faults, centre = best
    write_tuned(settings_path, output, settings, tuning.line, centre)
    return _report(settings, load_settings(output).line(), tuning, known, faults, centre)


def _refusal(table: Path, cause: str) -> InputError:
    return InputError(cause if cause.startswith(str(table)) else f"{table}: {cause}")


def _calibrate_tree(
    settings_path: Path, table: Path, output: Path, settings: LineSettings, known: list[Known]
) -> dict[str, Any]:
    line, centre, faults = settings.line(), settings.detector.centre_phase, []
    try:
        for fault in known:
            flags = [flag for each in fault.recordings(settings) for flag in detect(settings, each)]
            faults.append(tree.known_place(line, fault.row.place, fault.position, flags))
        tuned = tree.calibrate(line, faults)
    except CalibrationError as error:
        raise _refusal(table, str(error)) from error
    write_tuned(settings_path, output, settings, tuned, centre)
    rows = []
    for source, place in zip(known, faults, strict=True):
        left_out = None
        with contextlib.suppress(CalibrationError):
            if others := [other for other in faults if other is not place]:
                left_out = tree.residual_km(line, tree.fit(line, others), place)
        before, after = (tree.residual_km(line, each, place) for each in (line, tuned))
        rows.append(_row(source, before, after, left_out, None))
    return _summary(load_settings(output).line(), centre, rows)


def _centre_phases(settings: LineSettings, faults: int) -> list[str]:
    """The one in the settings first. The others only if the user has not chosen."""
    three_phase = all(3 in (len(t.voltages), len(t.currents)) for t in settings.terminals)
    chosen = "centre_phase" in settings.detector.model_fields_set
    others = "ABC" if three_phase and not chosen and faults >= CENTRE_FAULTS else ""
    return list(dict.fromkeys(settings.detector.centre_phase + others))


def _measure(settings: LineSettings, known: Known, recordings: list[Recording]) -> KnownFault:
    flags = [flag for recording in recordings for flag in detect(settings, recording)]
    return known_fault(settings.line(), known.row.place, known.distance_km, flags)


def _report(
    settings: LineSettings,
    tuned: Line,
    tuning: Tuning,
    known: list[Known],
    faults: list[KnownFault],
    centre: str,
) -> dict[str, Any]:
    rows = []
    for source, fault in zip(known, faults, strict=True):
        echoes = [e.residual_km(tuned.uniform()) for e in tuning.echoes if e.fault is fault]
        errors = (
            residual_km(settings.line(), fault) if fault.lags else None,
            residual_km(tuned, fault) if fault.lags else None,
            left_out_km(settings.line(), faults, fault) if fault.lags else None,
            max(echoes, key=abs, default=None),
        )
        rows.append(_row(source, *errors))
    return _summary(tuned, centre, rows)


def _row(source: Known, *errors_km: float | None) -> dict[str, Any]:
    keys = ("before_km", "residual_km", "left_out_km", "echo_residual_km")
    rounded = {key: km and round(km, 4) for key, km in zip(keys, errors_km, strict=True)}
    return {"record": source.record, "distance_km": source.distance_km} | rounded


def _summary(tuned: Line, centre: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "line": tuned.name,
        "velocity": tuned.velocity.model_dump(exclude_none=True),
        "sections": [asdict(section) for section in tuned.route.sections],
        "delay_ns": tuned.delays_ns[1],
        "delays_ns": dict(zip(tuned.terminals, tuned.delays_ns, strict=True)),
        "centre_phase": centre,
        "faults": rows,
    }
