"""`ied simulate` and `ied study`, and what they feed."""

import csv
import re

import numpy as np
import pytest

from ied.settings.line import load_settings
from locator.fitting import training
from sim_sources import read_record
from sim_sources.emt.system import BUILT_IN
from tests.accuracy import rows_of, score
from tests.ied.rig import running, until
from tests.support import ROOT, json_lines, run_ied

CABLE = ROOT / "examples/cable.toml"


def test_records_come_with_their_truth_and_a_seed_repeats_them(ied, tmp_path):
    for folder in ("one", "two"):
        truths = ied(
            "simulate", "B", "-o", tmp_path / folder, "--count", 3, "--after-ms", 10, "--json"
        )
    assert (tmp_path / "one/03_B.dat").read_bytes() == (tmp_path / "two/03_B.dat").read_bytes()
    scored = score(tmp_path / "one")
    assert [float(row["distance_km"]) for row, _, _ in scored] == [t["distance_km"] for t in truths]
    assert max(error_m for _, _, error_m in scored) < 30
    assert "check.csv: exists" in ied("simulate", "B", "-o", tmp_path / "one", code=2)


@pytest.mark.parametrize(
    ("options", "truth"),
    [(["--behind", "B"], "external"), (["--energise", "A"], "none"), (["--load", "B"], "none")],
)
def test_disturbances_that_are_not_on_the_line(ied, tmp_path, options, truth):
    ied("simulate", "C", "-o", tmp_path, *options)
    assert rows_of(tmp_path)[0]["distance_km"] == truth
    (event,) = ied("locate", tmp_path / "line.toml", *sorted(tmp_path.glob("*.cfg")), "--json")
    assert event["status"] == "external"
    assert event["fault_type"] == (rows_of(tmp_path)[0]["fault_type"] or None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["B", "--distance-km", 200], "beyond the end of the line"),
        (["A", "--fault", "ag"], "must be one of PG NG PN"),
        (["E", "--line", "E4"], "has no line 'E4'"),
        (["A", "--load", "A"], "only on an ac line"),
        (["Z"], "neither a file nor a built-in"),
        (["B", "--after-ms", 1000, "--rate-hz", 1e7], "at most 125 ms"),
    ],
)
def test_a_refused_simulation_writes_nothing(ied, tmp_path, arguments, cause):
    assert cause in ied("simulate", *arguments, "-o", tmp_path / "out", code=2)
    assert not (tmp_path / "out").exists()


def test_sections_and_towers_survive_a_calibration_into_another_folder(ied, tmp_path):
    rows = ["record_a,record_b,distance_km"]
    for km in (15, 50, 64, 70, 80, 100, 66.5):
        ied(
            "simulate",
            CABLE,
            "-o",
            tmp_path / str(km),
            "--distance-km",
            km,
            "--fault=BG",
            "--after-ms=10",
        )
        rows.append(f"{km}/01_A.cfg,{km}/01_B.cfg,{km}")
    (tmp_path / "known.csv").write_text("\n".join(rows[:-1]))
    (tmp_path / "towers.csv").write_text("Tower;Distance (km)\nJ1;62\n=M2;66\nJ2;71,5\n")
    text = (tmp_path / "15/line.toml").read_text()
    (tmp_path / "line.toml").write_text(
        'towers = "towers.csv"\n' + re.sub(r"= 180\d+", "= 170000", text)
    )
    tuned = tmp_path / "15/tuned.toml"
    ied("calibrate", tmp_path / "line.toml", tmp_path / "known.csv", "-o", tuned)
    assert load_settings(tuned).sections[1].km_per_s == pytest.approx(180_775, rel=0.03)
    (event,) = ied("locate", tuned, *sorted(tmp_path.glob("66.5/*.cfg")), "--json")
    assert event["distance_km"] == pytest.approx(66.5, abs=0.1)
    assert (event["section"], event["span"]["from_tower"]) == ("river", "=M2")


def test_one_ends_records_calibrate_the_published_velocity_function(ied, tmp_path):
    ied("simulate", "A", "-o", tmp_path, "--count", 6, "--before-ms", 3, "--fault", "PG")
    *known, last = rows_of(tmp_path)
    rows = [f"{row['record_a']},,{row['distance_km']}\n" for row in known]
    (tmp_path / "known.csv").write_text("record_a,record_b,distance_km\n" + "".join(rows))
    tuned = tmp_path / "tuned.toml"
    ied("calibrate", tmp_path / "line.toml", tmp_path / "known.csv", "-o", tuned, "--system", "A")
    assert load_settings(tuned).velocity.published.alpha != 1
    for method, within_km in (("one_ended", 0.05), ("velocity_function", 0.3)):
        (path := tmp_path / "chosen.toml").write_text(
            f'{tuned.read_text()}\n[locator]\nmethod = "{method}"'
        )
        (event,) = ied("locate", path, tmp_path / last["record_a"], "--json")
        assert event["method"] == method
        assert event["distance_km"] == pytest.approx(float(last["distance_km"]), abs=within_km)


def test_a_stream_with_a_failed_clock_is_located_live(ied, tmp_path):
    text = BUILT_IN["A"].read_text().replace('name = "B"', 'name = "B"\nclock_offset_ns = 7.3e9')
    (system := tmp_path / "system.toml").write_text(text)
    ied("simulate", system, "-o", tmp_path, "--count", 0)
    with running(tmp_path, [tmp_path / "line.toml"], "mosquitto", line="A") as rig:
        done = run_ied("simulate", system, "--broker", rig.url, "--seconds=1", "--json")
        (truth,) = json_lines(done.stdout)
        event = until(lambda: [e for e in rig.events() if len(e["flag_ids"]) == 6])[0]
    assert (event["method"], event["fault_type"]) == ("unsynchronised", truth["fault_type"])
    assert event["distance_km"] == pytest.approx(truth["distance_km"], abs=0.4)


@pytest.mark.parametrize("name", ["A", "A-noise", "B", "B-fast", "C", CABLE])
def test_a_study_prints_three_columns_and_writes_its_files(ied, tmp_path, name):
    rows = ied("study", name, "--faults=2", "-o", tmp_path, "--jobs=1", "--json")
    located = next(row for row in rows if row["figure"] == "located")
    assert located["default"] >= 95
    assert {"published", "recipe", "default"} <= located.keys()
    with (tmp_path / "faults.csv").open() as file:
        assert {row["pipeline"] for row in csv.DictReader(file)} == {
            "published recipe",
            "our default",
        }
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "filters.png").exists() == (name == "A-noise")


def test_study_b_zero_sets_the_waves_beside_the_impedance(ied, tmp_path):
    rows = ied("study", "B-zero", "--faults=3", "-o", tmp_path, "--jobs=1", "--json")
    near = [row for row in rows if row["figure"] == "within 2 % of the line"]
    assert [(row["default"], "waves" in row) for row in near] == [(100, True)] * 2


@pytest.mark.parametrize("name", ["D", "E"])
def test_a_study_of_types_gives_confusions_and_correlations(ied, tmp_path, monkeypatch, name):
    # The search over all the networks' sizes is slow, and the tests of `ied train` run it.
    for sizes in ("CLASSIFIER_SIZES", "LOCATOR_SIZES"):
        monkeypatch.setattr(training, sizes, getattr(training, sizes)[:2])
    rows = ied("study", name, "--faults=6", "-o", tmp_path, "--jobs=1", "--json")
    correlations = [r["default"] for r in rows if r.get("figure", "").startswith("r of the error")]
    assert correlations and all(-1 <= r <= 1 for r in correlations)
    with (tmp_path / "confusion.csv").open() as file:
        ours = [row for row in csv.DictReader(file) if row["pipeline"] == "our default"]
    assert sum(int(row[row["true_type"]]) for row in ours) >= {"D": 11, "E": 34}[name]


def test_a_study_depends_on_its_seed_and_not_on_its_jobs(ied, tmp_path):
    def table(*options):
        return ied("study", "B", "--faults=12", "-o", tmp_path, "--json", *options)

    assert table("--jobs=1") == table("--jobs=2") != table("--jobs=1", "--seed=1")


def figures_of(ied, folder, *arguments):
    rows = ied("study", *arguments, "-o", folder, "--jobs=1", "--json")
    return {(row["trial"], row["figure"]): row for row in rows}


def test_the_headline_of_study_a_holds_and_the_recipe_is_given_a_fair_speed(ied, tmp_path):
    figures = figures_of(ied, tmp_path, "A", "--faults=10", "--seeds=2")
    two, one = (figures[trial, "mean error"] for trial in ("two ends", "one end"))
    assert (two["runs"], two["default"] < 4, one["default"] < 8) == (20, True, True)
    assert two["recipe"] < 2 * two["published"]


def test_the_headline_of_study_b_holds(ied, tmp_path):
    figures = figures_of(ied, tmp_path, "B", "--faults=60")
    assert figures["20 kHz, no filter", "within 7.5 km"]["default"] == 100
    assert figures["20 kHz, anti-alias filter", "mean error"]["default"] < 400


def test_a_whole_sequence_is_written_and_located(ied, tmp_path):
    fault = ("--fault=AG", "--distance-km=70", "--ohm=5", "--rate-hz=5000", "--before-ms=70")
    sequel = ("--leak-ms=30", "--second=BG", "--trip=three-pole", "--dead-ms=200", "--permanent")
    ied("simulate", "B", "-o", tmp_path, *fault, *sequel)
    events = ied("locate", *(tmp_path / n for n in ("line.toml", "01_A.cfg", "01_B.cfg")), "--json")
    assert (events[-1]["follows"], events[-1]["fault_type"]) == ("reclose", "ABG")
    assert events[-1]["distance_km"] == pytest.approx(70, abs=5)
    stroke = ("--lightning-ka=2", "--rate-hz=1e5", "--after-ms=1", "--force", "--json")
    assert ied("simulate", "B", "-o", tmp_path, *stroke)[0]["distance_km"] == "none"


@pytest.mark.parametrize(
    ("common", "option"),
    [
        *(("--fault=AG", each) for each in ("--inverter=B", "--transformer=A", "--tap-km=20")),
        *(("--fault=AG", each) for each in ("--arc-kv=9", "--tree-ms=50", "--off-hz=2")),
        *(("--fault=AG", each) for each in ("--ct-volts=20", "--cvt=active", "--swing=A")),
        *(("--fault=AG", each) for each in ("--ct-error 5 1", "--vt-error 0 3")),
        *(("--fault=AG --trip=three-pole", each) for each in ("--stuck=A", "--scatter-ms=20")),
        *(("--fault=BC --inverter=B", f"--control={c}") for c in ("forming", "negative-sequence")),
        *(("--fault=AG --tap-km=20", each) for each in ("--mva=200", "--loading=0")),
        *(("--fault=AG --ct-volts=30", each) for each in ("--remanence=-0.6", "--sensors-at=B")),
        *(("--swing=A", each) for each in ("--pole-slip", "--swing-deg=20", "--swing-ms=300")),
        ("--swing=A --fault=AG", "--fault-ms=20"),
        ("--fault=AO", "--falls-ms=30"),
        ("--fault=AO --falls-ms=30", "--far-side"),
    ],
)
def test_each_option_of_todays_grid_changes_the_record(ied, tmp_path, common, option):
    def record_with(options):
        sizes = ("--rate-hz=2000", "--snr-db=200", "--after-ms=90")
        ied("simulate", "D", "-o", tmp_path, "--force", *sizes, *options.split())
        return np.array([c.values[:270] for c in read_record(tmp_path / "01_A.cfg").channels])

    without = record_with(common)
    apart = np.abs(record_with(f"{common} {option}") - without).max(axis=1)
    assert (apart > 0.01 * np.abs(without).max(axis=1)).any()


def test_a_record_goes_on_after_a_fault_that_a_swing_comes_before(ied, tmp_path):
    ied("simulate", "D", "-o", tmp_path, "--swing=A", "--fault=AG", "--after-ms=30")
    assert read_record(tmp_path / "01_A.cfg").times_s[-1] == pytest.approx(0.48, abs=1e-3)


def test_an_insulator_sparks_at_one_place(ied, tmp_path):
    ied("simulate", "B", "-o", tmp_path, "--discharge-a=150", "--count=2", "--after-ms=12")
    places_km = []
    for n in "12":
        files = (tmp_path / name for name in ("line.toml", f"0{n}_A.cfg", f"0{n}_B.cfg"))
        (event,) = ied("locate", *files, "--json")
        assert event["status"] == "external" and "no_fault_wave" in event["reasons"]
        places_km.append(event["estimates"][0]["distance_km"])
    assert places_km[0] == pytest.approx(places_km[1], abs=0.3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--control=forming", "--control: needs --inverter"),
        ("--mva=50", "--mva: needs --inverter or --transformer or --tap-km"),
        ("--stuck=A", "--stuck: needs --trip or --lab"),
        ("--stuck=A --trip=three-pole --behind=B", "--stuck: this line's breakers stay closed"),
        ("--swing=A --rate-hz=2e7", "at most 500 ms can follow"),
        ("--falls-ms=900", "--falls-ms: needs --fault AO"),
        ("--fault=AO --ohm=5", "--ohm: a break has none until it falls"),
        ("--tree-ms=90 --fault=BC", "a tree touches one phase"),
        ("--tree-ms=90 --leak-ms=9", "--leak-ms: does not go with --tree-ms"),
        ("--swing=A --energise=B", "--swing: goes with a fault or alone"),
        ("--inverter=B --swing=B", "no source stands behind 'B'"),
        ("--inverter=C", "no terminal is named 'C'"),
        ("--inverter=B --mva=5000", "give the plant fewer mva"),
        ("--tap-km=999", "999 km is beyond the end of the line"),
        ("--dead-ms=300", "--dead-ms: needs --trip"),
        ("--trip=three-pole --permanent", "--permanent: needs --dead-ms"),
        ("--parallel", "a tower with two circuits"),
        ("--lightning-ka=3 --fault=AG", "takes only a fault's place"),
        ("--discharge-a=50 --ohm=3", "takes only a fault's place"),
        ("--energise=A --trip=three-pole", "takes only --angle-deg"),
    ],
)
def test_options_that_do_not_go_together(ied, tmp_path, options, cause):
    assert cause in ied("simulate", "B", "-o", tmp_path, *options.split(), code=2)
