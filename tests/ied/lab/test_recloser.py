"""The orders to the breakers: trips by pole, the one shot, the lock-out and the cable's block."""

import math
import re
import tomllib
from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from detectors.protection.operations import BreakerState, Trip
from ied.lab.bridge_protection import BridgeProtection
from ied.lab.goose import values_of
from ied.lab.receivers import SvReceiver
from ied.lab.recloser import Orders
from ied.lab.trip import TripLogic
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection
from ied.wire.messages import EventMessage
from ied.wire.scl.document import icd
from locator import FaultEvent
from tests.support import EPOCH_NS, LINE_TOML, ROOT

SECTIONS = [
    {"name": "air", "length_km": 170.0},
    {"name": "cable", "length_km": 10.0, "km_per_s": 180_000.0},
]


def logic_of(sections=(), **protection):
    document = tomllib.loads(LINE_TOML) | {"sections": [*sections]}
    protection.setdefault("recloser", {"dead_ms": 300.0, "reclaim_ms": 1000.0})
    return TripLogic(LineSettings.model_validate(document | {"protection": protection}))


def story(logic, *steps, until_s=3.0, in_step_s=0.0, opening_s=0.07):
    """Each change of the orders to A. A step is a time with a trip, an event or a command.

    A tripped breaker's current goes after `opening_s`, and the voltages fit from `in_step_s` on.
    """
    steps, told = list(steps), [(0.0, Orders())]
    while (now_s := min([logic.due_s, *(step[0] for step in steps)])) < until_s:
        steps.sort(key=lambda step: step[0])
        what = steps.pop(0)[1] if steps and steps[0][0] == now_s else None
        if what is None:
            logic.tick(now_s, lambda *_, now_s=now_s: now_s >= in_step_s)
        elif isinstance(what, BreakerState):
            logic.follow({"A": what, "B": BreakerState()}, now_s)
        elif isinstance(what, FaultEvent):
            logic.heard(EventMessage.of(what))
        elif what in ("reset", "disarm"):
            logic.command(what)
        else:
            element, _, phases = what.rpartition(" ")
            logic.tripped([Trip("A", element, EPOCH_NS + round(1e9 * now_s), phases)], now_s)
        if (orders := logic.signals.orders[0]) != told[-1][1]:
            steps += [(now_s + opening_s, BreakerState())] * bool(orders.poles & ~told[-1][1].poles)
            told.append((round(now_s, 3), orders))
    return [(at_s, *orders) for at_s, orders in told[1:] if orders != Orders()]


def test_one_pole_trips_and_recloses_and_is_ready_again():
    assert story(logic_of(), (0, "B"), (0.002, "B"), (2, "AC")) == [
        (0, 0b010, False, False),
        (0.3, 0, True, False),
        (2, 0b111, False, False),
        (2.3, 0, True, False),
    ]


def test_a_second_phase_makes_it_three_poles_with_a_new_dead_time():
    assert story(logic_of(), (0, "B"), (0.02, "C"))[1:] == [
        (0.02, 7, False, False),
        (0.32, 0, True, False),
    ]


@pytest.mark.parametrize(
    ("at_s", "trip"),
    [(0.38, "B"), (1.2, "B"), (0.2, "C"), (0.08, "closing ABC"), (0.08, "broken_conductor ABC")],
)
def test_a_further_trip_is_of_all_poles_and_locks_out_until_the_reset(at_s, trip):
    told = story(logic_of(), (0, "B"), (at_s, trip), (2, "reset"), (2.5, "A"))
    after = [step for step in told if step[0] >= at_s]
    assert after == [
        (at_s, 7, False, True),
        (round(at_s + 0.07, 3), 0, False, True),
        (2.5, 1, False, False),
        (2.8, 0, True, False),
    ]


def test_a_trip_stands_through_a_reset_and_a_failure_locks_out():
    logic, failed = logic_of(), BreakerState(tripping=True, failed=True)
    assert story(logic, (0, "B"), (0.15, failed), opening_s=9) == [(0, 2, 0, 0), (0.15, 7, 0, True)]
    assert logic.signals.values()[-2:] == (True, False)
    assert story(logic, (0, "reset"), opening_s=9) == [(0, 7, False, False)]
    assert logic.signals.values()[-2:] == (False, False)


def test_a_failure_at_the_other_end_bars_the_reclose_too():
    logic = logic_of()
    story(logic, (0, "B"), until_s=0.1)
    logic.follow({"A": BreakerState(), "B": BreakerState(tripping=True, failed=True)}, 0.15)
    assert (logic.signals.orders[0], logic.due_s) == ((7, False, True), math.inf)


def test_the_fall_of_a_broken_conductor_is_not_reclosed():
    told = story(logic_of(), (0, BreakerState(broken_conductor=True)), (1, "B"))
    assert told == [(1, 7, False, True), (1.07, 0, False, True)]


@pytest.mark.parametrize(
    ("in_step_s", "then"), [(0.495, (0.55, 0, True, False)), (9, (1.3, 7, False, True))]
)
def test_a_reclose_waits_a_second_for_its_voltages(in_step_s, then):
    assert story(logic_of(), (0, "B"), in_step_s=in_step_s)[1] == pytest.approx(then, abs=0.011)


def test_without_the_table_or_the_option_there_is_no_reclose_and_no_single_pole():
    assert story(logic_of(recloser=None, single_pole=False), (0, "B")) == [(0, 7, False, False)]


def test_a_disarmed_bridge_neither_trips_nor_closes():
    assert story(logic_of(), (0, "disarm"), (0.1, "A")) == []
    assert not any(
        close or poles for _, poles, close, _ in story(logic_of(), (0, "A"), (0.2, "disarm"))[1:]
    )


@pytest.mark.parametrize(
    ("km", "section", "closes"),
    [(100.0, "air", True), (169.0, "air", False), (175.0, "cable", False), (None, None, False)],
)
def test_a_fault_that_may_be_in_a_cable_is_not_reclosed(km, section, closes):
    place = {"distance_km": km, "uncertainty_km": km and 2.0, "section": section}
    event = FaultEvent(
        line="test", time_ns=EPOCH_NS, status="located" if km else "undetermined", **place
    )
    told = story(logic_of(SECTIONS), (0, "A"), (0.05, event))
    assert told[1] == ((0.3, 0, True, False) if closes else (0.3, 7, False, True))


def test_an_event_gives_the_distance_and_never_trips():
    logic = logic_of()
    place = {"distance_km": 90.0, "uncertainty_km": 1.0, "evidence": "phasors"}
    story(logic, (0, FaultEvent(line="test", time_ns=EPOCH_NS, status="located", **place)))
    assert (logic.signals.trip, logic.signals.distance_km) == (False, 90.0)


def event_at(at_s, km, name):
    place = {"distance_km": km, "uncertainty_km": 1.0, "fault_type": "BG", "id": name}
    return FaultEvent(line="test", time_ns=EPOCH_NS + at_s * 10**9, status="located", **place)


def test_the_answer_is_that_of_the_fault_that_tripped_until_the_reset():
    logic = logic_of(recloser=None)
    story(logic, (0, event_at(0, 10.0, "earlier")), (2, "B"))
    assert logic.signals.values()[2:6] == (True, True, 0, -1)
    story(logic, (2, event_at(2, 70.0, "own")), (2.5, event_at(4, 20.0, "later")))
    assert (logic.signals.values()[2:6], logic.signals.is_latched()) == ((True, True, 2, 70), True)
    story(logic, (0, "reset"), (1, event_at(2, 71.0, "own")))
    assert (logic.signals.values()[2:6], logic.signals.is_latched()) == ((0, True, 0, -1), False)


def test_the_answer_goes_on_under_the_id_that_replaces_it():
    logic, half = logic_of(recloser=None), event_at(2, 60.0, "half")
    whole = replace(event_at(2, 70.0, "whole"), replaces=("half",))
    gone = FaultEvent(
        line="test", time_ns=half.time_ns, status="undetermined", reasons=("withdrawn",), id="half"
    )
    story(logic, (2, "B"), (2.1, half), (2.2, whole), (2.3, gone))
    assert logic.signals.distance_km == 70


def test_a_lab_has_the_protection_unasked_and_is_told_what_it_lacks():
    document = tomllib.loads((ROOT / "examples/process-bus.toml").read_text())
    del document["sampled_values"][1]
    document["sampled_values"][0]["rate_hz"] = 2400
    line = LineSettings.model_validate(document)
    sequencer = SvReceiver(line, line.sampled_values[0], Counter()).sequencer
    at_a, at_b = BridgeProtection(line, [sequencer], print, print).warnings()
    assert at_a.endswith("closing cannot run without 4000 samples a second")
    assert at_b == "protection at B: cannot run, since no link brings its samples"
    document["terminals"][0]["line_to_line"] = True
    at_a, at_b = map(LineProtection(LineSettings.model_validate(document)).warnings, "AB")
    assert re.search("closing, .* cannot run without voltages to earth$", at_a[0])
    assert "weak_infeed cannot run without voltages to earth at every terminal" in at_b[0]


@pytest.mark.parametrize("cause", [None, "test_mode", "simulated"])
def test_goose_marks_every_order_that_comes_of_a_test(cause):
    lab = {"goose": {"interface": "x"}, "bridge": {"test_mode": cause == "test_mode"}}
    logic = TripLogic(line := LineSettings.model_validate(tomllib.loads(LINE_TOML) | lab))
    if cause == "simulated":
        logic.simulated()
    story(logic, (0, "reset"), (0.1, "C"), until_s=0.15)
    members = ElementTree.fromstring(icd(line)).iterfind(".//{*}FCDA")
    qualities = {
        each.get("lnClass") + each.get("lnInst"): value.value
        for each, value in zip(members, values_of(logic.signals), strict=True)
        if each.get("daName") == "q" and each.get("fc") == "ST"
    }
    # The test bit is the twelfth of 13.
    bits = bytes([0, 0b0001_0000 if cause else 0])
    assert qualities == dict.fromkeys(["PTRC1", "PTRC2", "RREC2", "PTRC3", "RREC3"], bits)


def test_the_scl_file_lists_the_orders_after_the_other_signals():
    logic = logic_of()
    story(logic, (0, "C"), until_s=0.01)
    root = ElementTree.fromstring(
        icd(
            LineSettings.model_validate(
                tomllib.loads(LINE_TOML + '[goose]\ninterface = "x"\n[protection]\n')
            )
        )
    )
    keys = ("lnClass", "lnInst", "doName", "daName")
    members = [".".join(map(each.get, keys)) for each in root.iterfind(".//{*}FCDA")]
    values = dict(zip(members, values_of(logic.signals), strict=True))
    assert [name for name, value in values.items() if value.value is True] == [
        "PTRC.1.Tr.general",
        "GGIO.1.Ind3.stVal",
        "PTRC.2.Tr.phsC",
    ]
    nodes = {(each.get("lnClass"), each.get("inst")) for each in root.iterfind(".//{*}LN")}
    assert nodes == {tuple(name.split(".")[:2]) for name in members} | {("LPHD", "1")}
