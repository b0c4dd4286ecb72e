"""Plans that run with no socket, and the files that they leave."""

import csv
import shlex
import subprocess
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

from ied import InputError, run_plan
from ied.testbench.plans.plan import SHIPPED, load_plan
from ied.testbench.plans.results import Results
from tests.support import IED, ROOT, program, shared

HERE = Path(__file__).parent
HEAD = 'system = "B"\nrate_hz = 10000\n'
ODD = '=1+1 <b>&"$x_$ é'


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, head=HEAD):
        Path("my plan.toml").write_text(head + text, encoding="utf-8")
        return "my plan.toml"

    return write


def failures(path):
    return [result["failures"] for result in run_plan(path)]


def test_lists_multiply_and_what_is_left_out_is_fixed(plan):
    path = plan(
        'angle_deg = [30, 60]\n[[cases]]\nfault = ["ag", "BC"]\ncvt = [false, "Active"]\n'
        '[[cases]]\nbehind = "A"\nangle_deg = 0\nct-error = [1, 0.5]\n'
        "[[cases]]\ncount = 3\nohm = 7\n"
    )
    names = [case.name for case in load_plan(path)]
    assert names[:3] == [
        "AG 90 km 0 ohm 30 deg",
        "AG 90 km 0 ohm 30 deg cvt=active",
        "BC 90 km 0 ohm 30 deg",
    ]
    assert names[8] == "AG 0 km 0 ohm 0 deg behind=A ct_error=1,0.5"
    assert len(set(names)) == len(names) == 15
    assert all(" 7 ohm " in name for name in names[9:])


@pytest.mark.parametrize(
    ("case", "met", "missed"),
    [
        ("", "trip_ms = 5", "trip_ms = 0.01"),
        ("", "trip = true", "trip = false"),
        ("", "earliest_ms = 0.1", "earliest_ms = 20"),
        ("", 'poles = "A"', 'poles = "ABC"'),
        ('fault_type = "CA"', "poles = true", 'poles = "CA"'),
        (
            "distance_km = 10",
            'element = "zone1", terminal = "A"',
            'element = "zone1", terminal = "B"',
        ),
        ("", "reclose = true, lockout = false", "lockout = true"),
        ("permanent = true", "reclose = true, lockout = true", None),
        ('stuck = "B"', "reclose = false, lockout = true", "reclose = true"),
        ("ohm = 1500", 'element = "earth_fault", trip_ms = 700', "trip_ms = 100"),
        ('behind = "B"', 'trip = false, status = "external"', "trip = true"),
        ('behind = "B"', "error_km = 1, trip_ms = 5", 'status = "located"'),
        ("", "fault_type = true, error_km = 5", 'fault_type = "BG"'),
        ("", 'status = "located"', "error_km = 0"),
    ],
)
def test_each_expectation_can_be_met_and_missed(plan, case, met, missed):
    tables = (f"[[cases]]\n{case}\nexpect = {{ {each} }}\n" for each in (met, missed) if each)
    passing, *failing = failures(plan("".join(tables)))
    assert passing == []
    for words in failing:
        assert words and all(each.startswith(missed.split()[0]) for each in words)


def test_a_case_that_expects_nothing_is_held_to_its_truth(plan, ied):
    cases = '[[cases]]\ndistance_km = 30\n[[cases]]\nbehind = "A"\n'
    assert [(r["passed"], r["tripped"]) for r in run_plan(plan(cases))] == [(True, None)] * 2
    ied("simulate", "B", "--rate-hz=1e4", "--distance-km=30", "-o", ".")
    Path("check.csv").write_text(Path("check.csv").read_text().replace("30.0", "external"))
    ((tripped, _, located),) = failures(plan('[protection]\n[[cases]]\nrecords = "check.csv"\n'))
    assert "trip = false" in tripped and "the fault was not on the line" in located


def test_dc_and_teed_lines_and_a_file_of_settings(plan):
    Path("slow.toml").write_text("[protection]\nchannel_delay_ms = 7.0\n")
    dc, teed, slow = run_plan(
        plan(
            'expect = { trip_ms = 30, poles = true, error_km = 3 }\n[[cases]]\nsystem = "A"\n'
            'rate_hz = 100000\n[[cases]]\nsystem = "tee"\nsection = "C-tee"\n'
            '[[cases]]\nsettings = "slow.toml"\n'
        )
    )
    assert all(result["passed"] for result in (dc, teed, slow))
    assert (dc["poles"], [*teed["trips_ms"]]) == ({"A": "P", "B": "P"}, ["A", "B", "C"])
    assert 7 < slow["elements_ms"]["differential"] < 9


def test_records_are_judged_by_their_table_or_their_own_keys(plan):
    folder = shared("grid/saturation").as_posix()
    text = f'[[cases]]\nrecords = "{folder}/check.csv"\n[[cases]]\nrecord_b = "{folder}/01_B.cfg"\n'
    text += f'settings = "{folder}/line.toml"\ndistance_km = "external"\n'
    results = list(
        run_plan(plan(text, "expect = { trip_ms = 5, poles = true }\n"), cases=[1, 7, 13])
    )
    assert [(r["tripped"], r["passed"]) for r in results] == [
        (True, True),
        (False, True),
        (True, False),
    ]
    assert [*results[2]["trips_ms"]] == ["B"]


def test_only_an_exact_time_is_the_faults_start_and_a_record_needs_something_to_judge(plan, ied):
    ied("simulate", "B", "--rate-hz=4800", "-o", ".")
    times = ("2026-01-01T05:30:01.500000+05:30", "2026-01-01 00:00:01", "")
    rows = [f"01_A.cfg,5,{time}" for time in times]
    Path("check.csv").write_text("\n".join(["record_a,distance_km,time", *rows]))
    cases = load_plan(plan('[[cases]]\nrecords = "check.csv"\n'))
    assert [case.truth.time_ns for case in cases] == [1_767_225_601_500_000_000, None, None]
    with pytest.raises(InputError, match="so it cannot fail"):
        load_plan(plan('[[cases]]\nrecord_a = "01_A.cfg"\n'))


def test_a_plugin_that_breaks_fails_its_case(plan, tmp_path, monkeypatch):
    (tmp_path / "broken_element.py").write_text(
        "class B:\n def __init__(s, *_): pass\n def feed(s, *_): 1 / 0\n"
    )
    (info := tmp_path / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ied.protection_elements]\nbroken = broken_element:B\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    path = plan('[plugins.broken]\n[[cases]]\nbehind = "A"\nexpect = { trip = false }\n')
    done = subprocess.run([*IED, "test", path], capture_output=True, text=True)
    assert (done.returncode, "failed: protection at A: the plugin broken" in done.stdout) == (
        1,
        True,
    )


def test_an_impossible_limit_exits_1_and_every_file_names_the_case(plan, ied, tmp_path):
    path = plan(
        f"[[cases]]\nname = '{ODD}'\nfault_type = ['AG', 'BC']\nexpect = {{ trip_ms = 0.01 }}\n"
        "[[cases]]\nexpect = { trip_ms = 5 }\n",
        f"name = '{ODD}'\n{HEAD}",
    )
    printed, folder = ied("test", path, code=1), tmp_path / "results-my plan"
    assert [f"case {n} failed: trip_ms = 0.01" in printed for n in (1, 2, 3)] == [True, True, False]
    rows = list(csv.DictReader((folder / "cases.csv").read_text("utf-8-sig").splitlines()))
    assert [row["passed"] for row in rows] == ["False", "False", "True"]
    assert rows[0]["name"].startswith(f"'{ODD}") and float(rows[0]["differential_ms"]) < 5
    suite = ElementTree.parse(folder / "junit.xml").find("testsuite")
    assert (suite.get("name"), suite.get("tests"), suite.get("failures")) == (ODD, "3", "2")
    assert [len(case) for case in suite] == [1, 1, 0]
    assert (folder / "operating-times.pdf").read_bytes().startswith(b"%PDF")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking"]
        page = playwright.chromium.launch(
            executable_path=program("chromium"), args=flags
        ).new_page()
        page.goto((folder / "report.html").as_uri())
        assert (page.inner_text("h1"), page.locator("b").count()) == (ODD, 0)
        assert (
            page.evaluate("[...document.images].map(each => each.naturalWidth > 2000)")
            == [True] * 2
        )
        assert page.locator("#case-2 svg").count() == 2
        command = page.text_content("#case-2 code")
    first = list(Results.read(folder))
    assert ied(*shlex.split(command)[1:], "--json", code=1) == first[1:2]
    assert list(Results.read(folder)) == first


def test_two_runs_stand_side_by_side(plan, ied):
    cases = "[[cases]]\nohm = [0, 20]\nexpect = { trip_ms = 1.5 }\n"
    ied("test", plan(cases), "-o", "before")
    path = plan(f"[protection]\nchannel_delay_ms = 5.0\n{cases.replace('0, 20', '20, 30')}")
    assert "holds the run to compare" in ied(
        "test", path, "-o", "before", "--compare", "before", code=2
    )
    assert "Verdicts that differ: 3" in ied(
        "test", path, "-o", "after", "--compare", "before", code=1
    )
    assert "Beside the earlier run" in Path("after/report.html").read_text()
    rows = ied("test", "--compare", "before", "after", "--json", "-o", "both")
    verdicts = [(row["passed_before"], row["passed_after"]) for row in rows]
    assert verdicts == [(True, False), (None, False), (True, None)]
    assert "differential" in Path("both/comparison.html").read_text()


def test_a_run_that_is_cut_short_keeps_its_results_and_does_not_pass(plan):
    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_plan(plan("[[cases]]\nohm = [0, 1, 2]\n"), "short", on_case=stop)
    results = Results.read(Path("short"))
    assert (results.count, results.failed, results.passed) == (1, 0, False)
    assert "2 did not run" in ElementTree.parse("short/junit.xml").find(".//error").get("message")


def test_it_replaces_only_its_own_files(plan):
    Path("report.html").write_text("mine")
    with pytest.raises(InputError, match="is of no earlier run"):
        run_plan(plan("[[cases]]\n"), ".")
    assert Path("report.html").read_text() == "mine"


def test_a_long_plan_is_not_held_in_memory(plan):
    peaks = []
    for count in (10, 10, 2000):
        tracemalloc.start()
        assert sum(1 for _ in load_plan(plan(f"[[cases]]\ncount = {count}\n"))) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000


def test_the_shipped_plans_and_the_examples_are_sound():
    assert run_plan("smoke").passed and run_plan("external", cases=range(1, 111, 9)).passed
    examples = (ROOT / "examples/plans" / f"{name}.toml" for name in ("fifty", "thousand"))
    assert [len(load_plan(each)) for each in (*SHIPPED, *examples)] == [110, 2320, 12, 50, 1000]


def test_a_plan_and_results_of_version_1_still_open(tmp_path):
    saved = Results.read(HERE / "results-v1")
    now = run_plan(HERE / "plan-v1.toml", tmp_path, compare=HERE / "results-v1")
    assert [(r["name"], r["passed"]) for r in now] == [(r["name"], r["passed"]) for r in saved]
    assert (saved.count, saved.failed) == (4, 1)
