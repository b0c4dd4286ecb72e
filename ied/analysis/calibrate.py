"""`ied calibrate`: from known faults to a tuned settings file."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ied.analysis.fitting import Calibration, Errors, RecordedCase, fit_cases
from ied.analysis.known_faults import Known, read_known
from ied.analysis.recordings import detect
from ied.common.errors import InputError
from ied.settings.line import LineSettings, load_settings
from ied.settings.tuned_file import write_tuned
from locator import Flag, Line, Report
from locator.fitting.calibration import CalibrationError
from locator.measured.end import Floats


def calibrate_files(
    settings_path: Path,
    table: Path | None,
    output: Path,
    speeds: tuple[Floats, Floats] | None = None,
    stored: Sequence[RecordedCase] = (),
) -> dict[str, Any]:
    """Write the tuned settings, and return the report. `speeds` is the line's v(f), if known."""
    settings = load_settings(settings_path)
    if table and output.exists() and table.exists() and output.samefile(table):
        raise InputError(f"{output}: is the table of known faults; give another output")
    listed = [_case(known) for known in read_known(settings, table)] if table else []
    try:
        fit = fit_cases(settings, [*listed, *stored], speeds)
    except CalibrationError as error:
        named = not table or str(error).startswith(str(table))
        raise InputError(str(error) if named else f"{table}: {error}") from error
    write_tuned(settings_path, output, settings, fit.line, fit.centre_phase)
    return _report(load_settings(output).line(), fit)


def _case(known: Known) -> RecordedCase:
    def flags(settings: LineSettings) -> list[Flag | Report]:
        return [flag for each in known.recordings(settings) for flag in detect(settings, each)]

    return RecordedCase(
        name=known.row.place,
        record=known.record,
        flags=flags,
        distance_km=known.distance_km,
        position=known.position,
    )


def _report(tuned: Line, fit: Calibration) -> dict[str, Any]:
    gain = fit.gain_km()
    return {
        "line": tuned.name,
        "velocity": tuned.velocity.model_dump(exclude_none=True),
        "sections": [asdict(section) for section in tuned.route.sections],
        "delay_ns": tuned.delays_ns[1],
        "delays_ns": dict(zip(tuned.terminals, tuned.delays_ns, strict=True)),
        "centre_phase": fit.centre_phase,
        "faults": [_row(errors) for errors in fit.errors],
        "set_aside": fit.set_aside,
        "gain": gain and {"before_km": round(gain[0], 4), "left_out_km": round(gain[1], 4)},
    }


def _row(errors: Errors) -> dict[str, Any]:
    keys = ("before_km", "residual_km", "left_out_km", "echo_residual_km")
    rounded = {key: (km := getattr(errors, key)) and round(km, 4) for key in keys}
    return {"record": errors.case.record, "distance_km": errors.case.distance_km} | rounded
