import numpy as np
import pytest

from ied.settings.line import load_settings
from tests.accuracy import records_of, rows_of
from tests.support import json_lines, run_ied, shared


@pytest.mark.parametrize(
    "name", ["cases/hvdc-500", "field/2016-09-28", "field/2024-05-29", "field/2025-10-17"]
)
def test_it_guesses_the_channels_of_the_reference_records(ied, tmp_path, name):
    folder, path = shared(name), tmp_path / "line.toml"
    ied("init", *records_of(folder, rows_of(folder)[0]), "--length-km=100", "-o", path)
    ours, theirs = load_settings(path), load_settings(folder / "line.toml")
    assert (ours.kind, ours.terminals) == (theirs.kind, theirs.terminals)


def test_from_one_csv_with_both_ends_to_a_located_fault(ied, tmp_path, simulated):
    first, second = simulated(60.0)
    times_s = (
        np.arange(count := min(first.samples.shape[1], second.samples.shape[1])) / 1.2e6 - 0.02
    )
    names = [
        f"{end} {q}{phase} ({unit})"
        for end in ("W", 'E""')
        for q, unit in ("VV", "IA")
        for phase in "abc"
    ]
    table = np.vstack([times_s, first.values()[:, :count], second.values()[:, :count]]).T
    header = ",".join(f'"{name}"' for name in ("time", *names))
    np.savetxt(both := tmp_path / "both.csv", table, "%.9g", ",", header=header, comments="")
    arguments = ("init", both, both, "--length-km=180", "-o", tmp_path / "line.toml")
    ied(*arguments)
    settings = load_settings(tmp_path / "line.toml")
    assert (settings.nominal_kv, settings.frequency_hz) == (230, 60)
    (event,) = ied("locate", tmp_path / "line.toml", both, both, "--json")
    assert (event["fault_type"], event["distance_km"]) == ("AG", pytest.approx(60, abs=1.5))
    (replayed,) = json_lines(run_ied("replay", tmp_path / "line.toml", both, both, "--json").stdout)
    assert replayed["distance_km"] == event["distance_km"]
    assert "exists" in ied(*arguments, code=2)
