"""The blind study's draw, its scoring and its command."""

import csv
import tomllib
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from ied.settings.line import LineSettings
from ied.testbench.blind import records
from ied.testbench.blind.draws import Draws
from ied.testbench.blind.recording import End
from ied.testbench.blind.scenario import draw
from ied.testbench.blind.scoring import COUNTS, score
from ied.testbench.blind.study import played
from ied.testbench.simulated import load_system
from ied.wire.messages import EventMessage
from locator import FaultEvent
from sim_sources import read_record
from sim_sources.emt.disturbances import Fault, Leak, Lightning, Swing, Trip
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.stepping import VARISTOR_A, VARISTOR_POWER
from tests import saved_scenarios
from tests.sim_sources.test_grid import built
from tests.support import EPOCH_NS

FAULT = Fault(type="AG", distance_km=60.0, trip=Trip(dead_s=0.3))
PERMANENT = replace(FAULT, trip=Trip(dead_s=0.3, permanent=True))
EVOLVING = replace(FAULT, second=replace(FAULT, type="CG"))
BREAK = Fault(type="BO", distance_km=60.0)
BEHIND = replace(FAULT, behind="A", distance_km=0.0)
TODAYS_GRID = (
    *("inverter", "power swing", "tap", "open conductor", "tree", "arc", "CVT", "VTs on the bus"),
    *("unlike rates", "unlike channels", "lost samples", "late record", "mixed towers"),
    *("line reactor", "off frequency", "breaker failure", "plain settings", "full settings"),
)


@pytest.fixture(scope="module")
def scenarios():
    return [draw(5, n) for n in range(400)]


def first_with(scenarios, *groups):
    return next(each for each in scenarios if set(groups) <= set(each.groups))


def test_the_draw_is_wide_and_depends_on_its_seed_alone(scenarios):
    groups = Counter(name for scenario in scenarios for name in scenario.groups)
    assert [name for name in TODAYS_GRID if not groups[name]] == []
    assert 160 < groups["fault on the line"] < 240 and 160 < groups["plain settings"] < 240
    assert scenarios[7] == draw(5, 7) != draw(6, 7)
    for scenario in scenarios:
        if scenario.disturbance:
            scenario.disturbance.check(scenario.system)
        told = LineSettings.model_validate(scenario.settings)
        assert 0 < abs(told.length_km / scenario.system.length_km - 1) < 0.05


def test_a_users_errors_have_tails():
    draws = Draws(np.random.default_rng(0))
    sizes = np.abs([draws.error(1.0) for _ in range(20_000)])
    assert np.mean(sizes < 1) == pytest.approx(0.95, abs=0.005) and np.mean(sizes > 2) > 0.003


@pytest.mark.parametrize("group", ["two terminals", "three terminals"])
def test_plain_settings_are_what_init_writes_and_the_impedance(ied, tmp_path, scenarios, group):
    wanted = (group, "plain settings", "ac", "voltages and currents", "under 10 kHz", "clock good")
    ruled_out = {"cable", "an end missing"}
    scenario = first_with((s for s in scenarios if not ruled_out & set(s.groups)), *wanted)
    records.write(scenario, tmp_path)
    lengths = [each["length_km"] for each in scenario.settings.get("sections", [scenario.settings])]
    paths = [tmp_path / name for name in records.names_of(scenario)]
    ied("init", *paths, "--length-km", ",".join(map(str, lengths)), "-o", tmp_path / "blind.toml")
    written = tomllib.loads((tmp_path / "blind.toml").read_text())
    assert written | {"impedance": scenario.settings["impedance"]} == scenario.settings


def test_no_varistor_conducts_under_load(scenarios):
    systems = [each.system for each in scenarios if "series capacitor" in each.groups]
    for system in systems:
        across_v = abs(Simulator(system).steady().phasors[-3:]).sum(axis=1).max()
        level_v = 1e3 * max(each.varistor_kv or 0 for each in system.terminals)
        assert VARISTOR_A * (across_v / level_v) ** VARISTOR_POWER < 1
    assert len(systems) > 20


def test_each_record_has_its_own_rate_channels_start_and_gaps(tmp_path):
    scenario = saved_scenarios.load("a-tree-beside-a-tap")
    del scenario.settings["terminals"][1]["voltages"]
    ends = (
        End(rate_hz=8000.0, first_s=-0.05, gaps_s=((0.01, 0.012),)),
        End(rate_hz=2000.0, first_s=0.02),
    )
    records.write(scenario := replace(scenario, ends=ends), tmp_path)
    one, other = (read_record(tmp_path / name) for name in records.names_of(scenario))
    assert (one.rate_hz, other.rate_hz, other.names) == (8000, 2000, ("IA", "IB", "IC"))
    assert (other.start_ns - one.start_ns) / 1e9 == pytest.approx(0.07, abs=6e-4)
    assert np.isnan(one.channels[0].values).sum() == pytest.approx(16, abs=1)


def located(km, after_s=0.0, **more):
    return after_s, {"status": "located", "distance_km": km, "uncertainty_km": 1.0, **more}


def other(status, fault_type=None, after_s=0.0, **more):
    return after_s, {"status": status, "fault_type": fault_type, **more}


def marks(disturbance, answers, revisions=(), system=None):
    scenario = replace(draw(0, 0), system=system or load_system("B"), disturbance=disturbance)
    events, heard = (
        [
            EventMessage.of(
                FaultEvent(line="B", time_ns=EPOCH_NS + round(1e9 * s), **{"id": str(n)} | facts)
            )
            for n, (s, facts) in enumerate(own)
        ]
        for own in (answers, revisions)
    )
    found = score(scenario, EPOCH_NS, events, heard)
    return " ".join(key for key in COUNTS if getattr(found, key))


@pytest.mark.parametrize(
    ("disturbance", "answers", "due"),
    [
        (FAULT, [located(61.9)], "decided"),
        (FAULT, [located(62.1)], "decided wrong first_wrong"),
        (FAULT, [other("external")], "decided wrong first_wrong"),
        (FAULT, [other("external", None, 0.06)], "decided wrong first_wrong"),
        (FAULT, [other("undetermined", "AG"), other("external", None, 0.06)], "doubled"),
        (FAULT, [located(60), located(60, 0.001)], "decided doubled"),
        (FAULT, [located(60), other("external", None, 0.35)], "decided"),
        (FAULT, [located(60), located(60, 0.35)], "decided phantom first_wrong"),
        (FAULT, [located(60), other("undetermined", "AG", 0.2)], "decided phantom"),
        (FAULT, [located(60, fault_type="ABG")], "decided mistyped"),
        (FAULT, [other("undetermined", "BG")], "mistyped"),
        (FAULT, [], ""),
        (PERMANENT, [located(60), located(60, 0.35)], "decided"),
        (PERMANENT, [located(60), other("external", None, 0.35)], "decided wrong first_wrong"),
        (EVOLVING, [located(60, fault_type="AG"), located(60, 0.02, fault_type="CAG")], "decided"),
        (EVOLVING, [located(60, fault_type="ABG")], "decided mistyped"),
        (replace(FAULT, leak=Leak(lasts_s=0.3, ohm=None)), [located(60, -0.2)], "decided"),
        (BREAK, [located(60, fault_type="BG")], "decided mistyped"),
        (BREAK, [other("external", None, 0.5)], "decided wrong first_wrong"),
        (BEHIND, [located(0.0)], "decided wrong first_wrong"),
        (BEHIND, [other("external", "AG")], "decided"),
        (Lightning(distance_km=60.0), [located(60)], "decided phantom first_wrong"),
        (Lightning(distance_km=60.0), [other("undetermined")], ""),
        (Swing(terminal="A"), [other("external", "ABC", 0.3)], "decided phantom"),
        (None, [], "decided"),
    ],
)
def test_scoring(disturbance, answers, due):
    assert marks(disturbance, answers) == due


def test_the_first_verdict_counts_though_a_later_one_mends_or_withdraws_it():
    unsure, right = other("undetermined", id="0"), located(60, id="0", revision=2)
    wrong = located(90, id="0", revision=1)
    assert marks(FAULT, [right], [unsure, right]) == "decided"
    assert marks(FAULT, [right], [unsure, wrong, right]) == "decided first_wrong"
    assert marks(None, [], [wrong]) == "decided first_wrong"


def test_an_event_may_bear_any_terminals_clock_and_labels():
    system = built(second={"clock_offset_ns": 3.6e12, "sensors": {"phase_order": "BCA"}})
    assert marks(FAULT, [located(60, 3600, fault_type="CG")], system=system) == "decided"
    assert marks(FAULT, [located(60, fault_type="BG")], system=system) == "decided mistyped"


def test_a_fault_burns_on_behind_a_breaker_that_has_failed():
    system = built(second={"breaker": {"stuck": "A"}})
    assert marks(FAULT, [located(60, 0.25)], system=system) == "decided"


@pytest.mark.parametrize(("km", "due"), [(80.9, "decided"), (81.1, "decided wrong first_wrong")])
def test_the_error_on_a_teed_line_is_the_way_through_the_junction(km, due):
    fault = replace(FAULT, section="B-tee", distance_km=81.0)
    assert marks(fault, [located(km, section="C-tee")], system=load_system("tee")) == due


def test_a_small_study_prints_its_counts_and_its_headline(ied, tmp_path):
    words = ("study", "blind", "--seed=7", "--jobs=1", "-o", tmp_path)
    *groups, whole = ied(*words, "--scenarios=40", "--json")
    assert whole["group"] == "all" and whole["scenarios"] == 40
    assert whole["decided"] >= 28 and whole["wrong"] + whole["phantom"] <= 4
    assert whole["covered"] >= 0.8 and "CT saturation" in [row["group"] for row in groups]
    assert sum(row["scenarios"] for row in groups if row["group"] in ("ac", "dc")) == 40
    rows = list(csv.DictReader((tmp_path / "scenarios.csv").read_text().splitlines()))
    assert all(sum(int(row[key]) for row in rows) == whole[key] for key in COUNTS)
    assert "faults on the line" in ied(*words, "--scenarios=4")


def test_a_scenario_that_is_written_out_gives_the_same_answer(ied, tmp_path, scenarios):
    scenario = first_with(scenarios, "an end missing", "fault on the line")
    arguments = ("study", "blind", "--seed=5", "--write", scenario.number, "-o", tmp_path)
    _, *command = ied(*arguments).split()
    assert command.count("-") == 1
    facts = ("status", "fault_type", "distance_km", "time_ns")
    assert [[event[key] for key in facts] for event in ied(*command, "--json")] == [
        [getattr(event, key) for key in facts] for event in played(scenario)[1]
    ]
    assert "exists" in ied(*arguments, code=2)
    assert "options of the blind study" in ied("study", "A", "--scenarios=5", code=2)


def test_settings_that_are_refused_leave_the_scenario_undecided():
    scenario = saved_scenarios.load("a-tree-beside-a-tap")
    scenario.settings["impedance"]["x1_ohm_per_km"] *= 100
    result, events = played(scenario)
    assert "x1_ohm_per_km" in result.refusal and not (events or result.score.decided)
