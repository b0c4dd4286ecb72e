"""Scores the reference records in ../shared. `make accuracy` prints the table."""

import csv
import tempfile
from pathlib import Path

from ied.analysis import offline
from ied.analysis.calibrate import calibrate_files
from ied.common.printing import table
from ied.settings.line import load_settings
from tests.support import SHARED


def rows_of(folder):
    with (folder / "check.csv").open() as file:
        return list(csv.DictReader(file))


def records_of(folder, row):
    return [folder / row[key] for key in ("record_a", "record_b") if row[key]]


def tuned(folder, known, scratch):
    calibrate_files(folder / "line.toml", known, path := Path(scratch, "tuned.toml"))
    return path


def score(folder, settings_path=None, ends=2):
    """Each row of the folder's truth, with its one event and the error in metres."""
    settings = load_settings(settings_path or folder / "line.toml")
    scored = []
    for row in rows_of(folder):
        recordings = offline.read_recordings(settings, records_of(folder, row)[:ends])
        (event,) = offline.locate(settings, recordings)
        error_m = None
        if event.status == "located" and row["distance_km"] != "external":
            error_m = 1e3 * abs(event.distance_km - float(row["distance_km"]))
        scored.append((row, event, error_m))
    return scored


def main():
    runs = [(f, f / "known.csv", 2) for f in sorted(SHARED.glob("cases/*/"))]
    runs += [(f, f / "known.csv", 2) for f in sorted(SHARED.glob("field/*/"))]
    runs.append((SHARED / "field/2023-11-17", SHARED / "field/2023-03-14/check.csv", 2))
    runs.append((SHARED / "cases/hvdc-500", SHARED / "cases/hvdc-500/known.csv", 1))
    lines = [("set", "tuned", "ends", "SNR dB", "truth km", "status", "method", "error m", "± m")]
    lines[0] += ("true type", "type")
    for folder, known, ends in runs:
        with tempfile.TemporaryDirectory() as scratch:
            path = tuned(folder, known, scratch) if known.exists() else None
            for row, event, error_m in score(folder, path, ends):
                truth = (row.get("snr_db"), row["distance_km"], event.status, event.method)
                metres = (error_m, event.uncertainty_km and 1e3 * event.uncertainty_km)
                rounded = (m if m is None else round(m) for m in metres)
                types = (row["fault_type"] or None, event.fault_type)
                lines.append((folder.name, "yes" if path else "no", ends, *truth, *rounded, *types))
    print(table(lines))


if __name__ == "__main__":
    main()
