"""Ordinary files that are easily misread, through to the event."""

import dataclasses
import shutil
import subprocess

import numpy as np
import pytest

from ied.cli.main import main
from ied.testbench.simulated import line_toml as toml_of
from sim_sources import read_record
from sim_sources.emt.disturbances import Fault
from sim_sources.records.comtrade_write import write_comtrade
from tests.locator.scenes import blocks_of
from tests.support import IED, json_lines, shared

LOCATED = "csv-as-txt csv-caps-units csv-keysight csv-matlab-bare csv-own-trigger "
LOCATED += "csv-pico-overrange csv-rigol csv-rs csv-simulink-event csv-tout csv-yokogawa "
LOCATED += "csv-zipped mat missing-999999 multi-rate-blocks"
NAMES = [q + phase for q in "VI" for phase in "ABC"]


def command_of(name):
    folder = shared(f"quirks/{name}")
    _, verb, *files = (folder / "expect.txt").read_text().splitlines()[0].split()
    return [verb, *(str(folder / each) for each in files), "--json"]


@pytest.mark.parametrize(
    ("name", "km", "fault_type"),
    [
        *((name, pytest.approx(27.31, abs=0.2), "AG") for name in LOCATED.split()),
        ("line-to-line-ac", pytest.approx(27.31, abs=0.2), None),
        ("spare-ratio-0", pytest.approx(50, abs=4), "CG"),
        ("z-pscad-no-units", pytest.approx(50, abs=0.5), "CG"),
    ],
)
def test_a_quirk_is_located(ied, name, km, fault_type):
    (event,) = ied(*command_of(name))
    assert (event["distance_km"], event["fault_type"]) == (km, fault_type)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("csv-lost-rows", "has a gap of 5e-05 s"),
        ("fault-in-slow-part", "2000 Hz at A is too slow"),
        ("start-3-decimals-k20", "written only to 1 ms"),
        ("z-secondary-no-ratio-k4", "reads 0.117 kV on a line of 230 kV"),
    ],
)
def test_a_quirk_that_hides_the_place_is_undetermined_with_its_cause(ied, name, cause):
    (event,) = ied(*command_of(name))
    assert event["status"] == "undetermined" and cause in " ".join(event["warnings"])


def test_one_late_row_is_a_gap_within_two_gigabytes():
    command = ["sh", "-c", 'ulimit -v 2000000; exec "$@"', "sh", *IED]
    done = subprocess.run([*command, *command_of("grid-late-last-row")], capture_output=True)
    (event,) = json_lines(done.stdout.decode())
    assert event["fault_type"] == "CG" and "has a gap of 2.4e+03 s" in event["warnings"][-1]


def slow_pair(folder, mix, names=NAMES, fault_type="AG", keys=""):
    """Settings and 4 kHz records of a fault at 60 km. `mix` gives the files' values."""
    system, blocks = blocks_of(Fault(type=fault_type, distance_km=60.0), "B", 4e3, 0.075, 60.0)
    for end, block in zip("AB", blocks, strict=True):
        block = dataclasses.replace(
            block, samples=np.float32(mix(block.values())), steps=0 * block.steps
        )
        write_comtrade(
            folder / f"{end}.cfg", block, end, list(zip(names, "VVVAAA", strict=True)), 60
        )
    text = toml_of(system).replace('"IC"]', f'"IC"]\n{keys}')
    for usual, own in zip(NAMES, names, strict=True):
        text = text.replace(f'"{usual}"', f'"{own}"')
    (folder / "line.toml").write_text(text.replace('"ac"', '"AC"'))
    return "locate", folder / "line.toml", folder / "A.cfg", folder / "B.cfg", "--json"


def test_the_settings_give_ratios_units_and_a_reversed_transformer(ied, tmp_path):
    (sound,) = ied(*slow_pair(tmp_path, lambda values: values))
    keys = 'voltage_ratio = 2000\ncurrent_unit = "kA"\nreversed = ["IB"]'
    gains = np.c_[[*[1 / 2000] * 3, 1e-3, -1e-3, 1e-3]]
    (event,) = ied(*slow_pair(tmp_path, lambda values: values * gains, keys=keys))
    assert event["distance_km"] == pytest.approx(sound["distance_km"], abs=0.01)
    assert event["reasons"] == sound["reasons"]


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG"])
def test_line_to_line_voltages_give_the_true_type_and_impedance(ied, tmp_path, fault_type):
    def mix(values):
        return np.vstack([values[:3] - np.roll(values[:3], -1, axis=0), values[3:]])

    names = ["UL1L2", "UL2L3", "UL3L1", *NAMES[3:]]
    (event,) = ied(*slow_pair(tmp_path, mix, names, fault_type))
    assert (event["fault_type"], event["distance_km"]) == (fault_type, pytest.approx(60, abs=1))
    assert all(abs(e["distance_km"] - 60) < e["uncertainty_km"] for e in event["estimates"])


def test_a_start_that_is_padded_to_a_whole_millisecond_is_not_trusted(ied, tmp_path):
    shutil.copytree(shared("quirks/start-3-decimals-k20"), tmp_path, dirs_exist_ok=True)
    (path := tmp_path / "B.cfg").chmod(0o644)
    path.write_text(path.read_text().replace(":13.263", ":13.263000"))
    (event,) = ied("locate", tmp_path / "line.toml", tmp_path / "A.cfg", path, "--json")
    assert event["status"] == "undetermined" and "rounded to 1 ms" in event["warnings"][-1]


def test_our_own_records_have_their_trigger_time_and_phases(tmp_path, capsys):
    words = ["--rate-hz=4000", "--before-ms=40", "--json", "--quiet"]
    assert main(["simulate", "B", "-o", str(tmp_path), *words]) == 0
    (truth,) = json_lines(capsys.readouterr().out)
    trigger = (tmp_path / "01_A.cfg").read_text().splitlines()[12]
    assert trigger.endswith(truth["time"][11:-1])
    assert [c.phase for c in read_record(tmp_path / "01_A.cfg").channels] == [*"ABCABC"]
