"""The blind study's draw, its scoring and its command."""

import csv
from collections import Counter
from dataclasses import replace

import pytest

from ied.settings.line import LineSettings
from ied.testbench.blind.scenario import draw
from ied.testbench.blind.scoring import score
from ied.testbench.blind.study import events_of
from ied.testbench.simulated import line_settings, load_system
from ied.wire.messages import EventMessage
from locator import FaultEvent
from sim_sources.emt.disturbances import Fault, Lightning, Trip
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.stepping import VARISTOR_A, VARISTOR_POWER
from tests.sim_sources.test_switching import changed
from tests.support import EPOCH_NS

FAULT = Fault(type="AG", distance_km=60.0, trip=Trip(dead_s=0.3))


def test_the_draw_is_wide_and_its_settings_are_a_users():
    scenarios = [draw(5, n) for n in range(150)]
    groups = Counter(name for scenario in scenarios for name in scenario.groups)
    assert len(groups) >= 35 and 60 < groups["fault on the line"] < 90
    assert scenarios[7] == draw(5, 7) != draw(6, 7)
    for scenario in scenarios:
        if scenario.happening:
            scenario.happening.check(scenario.system)
        told, true = LineSettings.model_validate(scenario.settings), line_settings(scenario.system)
        assert 0 < abs(told.length_km / true.length_km - 1) < 0.0051
        assert 0 < abs(told.velocity.km_per_s / true.velocity.km_per_s - 1) < 0.0151
        assert scenario.settings["velocity"].keys() == {"km_per_s"}


def test_no_varistor_conducts_under_load():
    """This line is near resonance, so its load is several times the usual."""
    system = draw(7321, 5629).system
    across_v = abs(Simulator(system).steady().phasors[-3:]).sum(axis=1).max()
    level_v = 1e3 * max(each.varistor_kv or 0 for each in system.terminals)
    assert VARISTOR_A * (across_v / level_v) ** VARISTOR_POWER < 1


def located(km, after_s=0.0):
    return after_s, {"status": "located", "distance_km": km, "uncertainty_km": 1.0}


def other(status, fault_type=None, after_s=0.0):
    return after_s, {"status": status, "fault_type": fault_type}


@pytest.mark.parametrize(
    ("happening", "answers", "due"),
    [
        (FAULT, [located(62.9)], "decided"),
        (FAULT, [located(63.1)], "decided wrong"),
        (FAULT, [other("external")], "decided wrong"),
        (FAULT, [other("undetermined", "AG"), other("external", None, 0.06)], ""),
        (FAULT, [located(60), other("external", None, 0.35)], "decided"),
        (FAULT, [located(60), located(60, 0.35)], "decided phantom"),
        (FAULT, [located(60), other("undetermined", "AG", 0.2)], "decided phantom"),
        (replace(FAULT, trip=Trip(dead_s=0.3, permanent=True)), [located(60, 0.35)], "decided"),
        (
            replace(FAULT, trip=Trip(dead_s=0.3, permanent=True)),
            [other("external", None, 0.35)],
            "decided wrong",
        ),
        (replace(FAULT, behind="A", distance_km=0.0), [located(0.0)], "decided wrong"),
        (replace(FAULT, behind="A", distance_km=0.0), [other("external", "AG")], "decided"),
        (FAULT, [], ""),
        (Lightning(distance_km=60.0), [located(60)], "decided phantom"),
        (Lightning(distance_km=60.0), [other("undetermined")], ""),
        (None, [], "decided"),
    ],
)
def test_scoring(happening, answers, due):
    scenario = replace(draw(0, 0), system=load_system("B"), happening=happening)
    events = [
        EventMessage.of(FaultEvent(line="B", time_ns=EPOCH_NS + round(1e9 * after_s), **facts))
        for after_s, facts in answers
    ]
    found = score(scenario, EPOCH_NS, events)
    assert [key for key in ("decided", "wrong", "phantom") if getattr(found, key)] == due.split()


def test_a_clock_that_is_far_out_does_not_make_the_clearing_a_verdict_on_the_fault():
    document = load_system("B").model_dump()
    document["terminals"][1]["clock_offset_ns"] = 3.6e12
    scenario = replace(draw(0, 0), system=changed(load_system("B"), **document), happening=FAULT)
    opening = FaultEvent(line="B", time_ns=EPOCH_NS + 60_000_000, status="external")
    found = score(scenario, EPOCH_NS, [EventMessage.of(opening)])
    assert not (found.wrong or found.decided)


def test_a_small_study_holds_the_headline(ied, tmp_path):
    *groups, whole = ied(
        "study", "blind", "--scenarios=40", "--seed=7", "--jobs=1", "-o", tmp_path, "--json"
    )
    assert whole["group"] == "all" and whole["scenarios"] == 40
    assert whole["decided"] >= 33 and whole["wrong"] + whole["phantom"] <= 1
    assert whole["covered"] >= 0.85
    assert sum(row["scenarios"] for row in groups if row["group"] in ("ac", "dc")) == 40
    rows = list(csv.DictReader((tmp_path / "scenarios.csv").read_text().splitlines()))
    assert sum(int(row["decided"]) for row in rows) == whole["decided"]


def test_a_scenario_that_is_written_out_gives_the_same_answer(ied, tmp_path):
    wanted = {"three terminals", "an end missing", "fault on the line"}
    scenario = next(s for n in range(999) if wanted <= set((s := draw(0, n)).groups))
    arguments = ("study", "blind", "--write", scenario.number, "-o", tmp_path)
    _, *command = ied(*arguments).split()
    assert command.count("-") == 1
    ours, theirs = events_of(scenario, scenario.records()[0]), ied(*command, "--json")
    assert [(e["status"], e["fault_type"]) for e in theirs] == [
        (e.status, e.fault_type) for e in ours
    ]
    assert "exists" in ied(*arguments, code=2)
    assert "options of the blind study" in ied("study", "A", "--scenarios=5", code=2)
