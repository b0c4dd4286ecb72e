"""The orders to the breakers: trips by pole, the one shot, the lock-out and the cable's block."""

import tomllib
from xml.etree import ElementTree

import pytest

from detectors.protection.operations import Trip
from ied.lab.goose import values_of
from ied.lab.protection_trip import ProtectionTripLogic
from ied.lab.recloser import Orders
from ied.settings.line import LineSettings
from ied.wire.messages import EventMessage
from ied.wire.scl.document import icd
from locator import FaultEvent
from tests.support import EPOCH_NS, LINE_TOML

SECTIONS = [
    {"name": "air", "length_km": 170.0},
    {"name": "cable", "length_km": 10.0, "km_per_s": 180_000.0},
]


def logic_of(sections=(), **protection):
    document = tomllib.loads(LINE_TOML) | {"sections": [*sections]}
    protection.setdefault("recloser", {"dead_ms": 300.0, "reclaim_ms": 1000.0})
    return ProtectionTripLogic(LineSettings.model_validate(document | {"protection": protection}))


def story(logic, *steps, until_s=3.0):
    """Each change of the orders to A. A step is a time with a trip, an event or a command."""
    steps, told = sorted(steps, key=lambda step: step[0]), [(0.0, Orders())]
    while (now_s := min([logic.due_s, *(step[0] for step in steps[:1])])) < until_s:
        what = steps.pop(0)[1] if steps and steps[0][0] == now_s else None
        if what is None:
            logic.tick(now_s)
        elif isinstance(what, FaultEvent):
            logic.heard(EventMessage.of(what))
        elif what in ("reset", "disarm"):
            logic.command(what)
        else:
            element, _, phases = what.rpartition(" ")
            logic.tripped([Trip("A", element, EPOCH_NS + round(1e9 * now_s), phases)], now_s)
        if logic.signals.orders[0] != told[-1][1]:
            told.append((round(now_s, 3), logic.signals.orders[0]))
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
    ("at_s", "trip"), [(0.38, "B"), (1.2, "B"), (0.2, "C"), (0.05, "closing ABC")]
)
def test_a_further_trip_is_of_all_poles_and_locks_out_until_the_reset(at_s, trip):
    told = story(logic_of(), (0, "B"), (at_s, trip), (2, "reset"), (2.5, "A"))
    after = [step for step in told if step[0] >= at_s]
    assert after == [
        (at_s, 7, False, True),
        (round(at_s + 0.1, 3), 0, False, True),
        (2.5, 1, False, False),
        (2.8, 0, True, False),
    ]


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
    assert [name for name, value in values.items() if value is True] == [
        "PTRC.1.Tr.general",
        "GGIO.1.Ind3.stVal",
        "PTRC.2.Tr.phsC",
    ]
    nodes = {(each.get("lnClass"), each.get("inst")) for each in root.iterfind(".//{*}LN")}
    assert nodes == {tuple(name.split(".")[:2]) for name in members} | {("LPHD", "1")}
