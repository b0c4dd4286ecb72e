"""The commands that need no broker."""

import subprocess
import sys

import pytest

from ied.settings.line import load_settings
from tests.support import LINE_TOML


def test_locate_prints_one_event_whatever_the_block_size(ied, line_toml, records):
    paths = records(61.3)
    runs = [ied("locate", line_toml, *paths, "--json", "--block-ms", ms) for ms in (0.037, 1, 500)]
    for (event,) in runs:
        del event["id"], event["flag_ids"]
    assert runs[0] == runs[1] == runs[2]
    assert runs[0][0]["distance_km"] == pytest.approx(61.3, abs=0.03)
    assert "km from A" in ied("locate", line_toml, *paths)


def test_an_external_fault_and_a_quiet_record_give_no_distance(ied, line_toml, records):
    (event,) = ied("locate", line_toml, *records(0, behind="B"), "--json")
    assert (event["status"], event["distance_km"]) == ("external", None)
    (event,) = ied("locate", line_toml, *records(0, behind="B", angle_deg=90.0)[:1], "--json")
    assert event["distance_km"] is None
    line_toml.write_text(LINE_TOML + "[detector]\ngmr_margin = 1e6\n")
    (event,) = ied("locate", line_toml, *records(50), "--json")
    assert (event["status"], event["warnings"]) == ("undetermined", ["no wave was found"])


def test_inspect(ied, records):
    path = records(50)[0]
    (facts,) = ied("inspect", path, "--json")
    assert facts["samples"] == pytest.approx(30_000, abs=3)
    assert [c["name"] + c["unit"] for c in facts["channels"]][2:4] == ["VCV", "IAA"]
    assert facts["channels"][0]["max"] > 180e3
    assert "rate_hz: 1200000" in ied("inspect", path)


def test_bad_input_exits_2_and_names_the_cause(ied, line_toml, records, tmp_path):
    a, b = records(50)
    assert "nowhere.toml: No such file" in ied("locate", tmp_path / "nowhere.toml", a, code=2)
    assert "given for both terminals" in ied("locate", line_toml, a, a, code=2)
    assert "no terminal 'C'" in ied("detector", line_toml, "--terminal", "C", code=2)
    assert "expected mqtt://" in ied("locator", line_toml, "--broker", "http://x", code=2)
    assert "secret" not in ied("locator", line_toml, "--broker", "mqtt://me:secret@x", code=2)
    assert "'test' is also in" in ied("run", line_toml, line_toml, code=2)
    b.with_suffix(".dat").write_bytes(b"\0" * 100)
    assert "050_B.dat: is cut short" in ied("replay", line_toml, a, b, code=2)


@pytest.fixture
def known(records, line_toml, tmp_path):
    line_toml.write_text(LINE_TOML.replace("287160.0", "295000.0"))
    for km in (20, 75, 160):
        records(km + 0.25)
    rows = "".join(f"{km:03}_A.cfg,{km:03}_B.cfg,{km}.25\n" for km in (20, 75, 160))
    (path := tmp_path / "known.csv").write_text("record_a,record_b,distance_km\n" + rows)
    return path


def test_calibration_corrects_a_wrong_speed(ied, line_toml, known, records, tmp_path):
    (report,) = ied("calibrate", line_toml, known, "-o", tuned := tmp_path / "t.toml", "--json")
    assert report["velocity"]["km_per_s"] == pytest.approx(287_160, rel=3e-4)
    assert all(abs(f["residual_km"]) < 0.02 < abs(f["before_km"]) for f in report["faults"])
    assert "# from the line's constants" in tuned.read_text()
    (event,) = ied("locate", tuned, *records(140), "--json")
    assert abs(event["distance_km"] - 140) < min(0.03, event["uncertainty_km"])


def test_a_spreadsheet_export_gives_the_same_fit(ied, line_toml, known, tmp_path):
    clean = ied("calibrate", line_toml, known, "-o", tmp_path / "t.toml")
    text = known.read_text().replace(",", ";").replace(".25", ",25").replace("record_a", "Record A")
    known.write_bytes(f"Faults of 2026;;\n\n{text};;\n".replace("\n", "\r\n").encode("utf-16"))
    assert ied("calibrate", line_toml, known, "-o", tmp_path / "t.toml") == clean


def test_an_external_fault_measures_the_transit_time(ied, line_toml, known, records):
    records(0, behind="A")
    known.write_text("record_a,record_b,distance_km\n000_A.cfg,000_B.cfg,External\n")
    ied("calibrate", line_toml, known, "-o", line_toml)
    assert load_settings(line_toml).velocity.km_per_s == pytest.approx(287_160, rel=3e-3)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("75.25", "far", "line 3: distance_km must be a number"),
        ("75.25", "300", "line 3: distance_km must be 0 to 180"),
        ("75.25", "75,25", "line 3: has 4 cells"),
        ("75.25", "105", "from the best fit"),
        ("075_A.cfg,075_B.cfg", ",", "line 3: names no record"),
        ("075_B", "076_B", "076_B.cfg: No such file"),
        ("distance_km", "km", "the header lacks distance_km"),
    ],
)
def test_a_bad_table_writes_nothing(ied, line_toml, known, tmp_path, old, new, cause):
    known.write_text(known.read_text().replace(old, new))
    assert cause in ied("calibrate", line_toml, known, "-o", tmp_path / "t.toml", code=2)
    assert not (tmp_path / "t.toml").exists()


def test_help_needs_no_numba():
    code = "import sys; from ied.cli.main import new_parser; new_parser().format_help()"
    code += "; print('numba' in sys.modules or 'scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
