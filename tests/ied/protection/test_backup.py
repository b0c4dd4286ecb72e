"""The elements that one terminal runs on its phasors, and what follows a trip."""

import re

import numpy as np
import pytest

from detectors.protection.operations import Edge
from detectors.protection.signals import in_order
from ied.analysis import offline
from ied.common.printing import trips_in_words
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection
from ied.testbench.simulated import load_system
from sim_sources.block import CLOCK_FAILED
from sim_sources.emt.disturbances import Fault, Swing, Trip
from sim_sources.emt.system import System
from sim_sources.records.stream import cut
from tests.delayed_trips import outcome, played
from tests.false_trips import bus_fault
from tests.ied.protection.cases import Case, first_trips, on_line_side, only

ZONES = only("zone1", "zone2", "earth_fault")
SLOW = {"rate_hz": 4e3}


def system_with(end, **changes):
    document = on_line_side().model_dump()
    document["terminals"][end] |= changes
    return System.model_validate(document)


def inverter(control):
    plant = {"mva": 150.0, "loading": 0.8, "control": control}
    return system_with(0, inverter=plant, source=None, neighbours=[])


@pytest.mark.parametrize("kind", ["AG", "BG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize(
    ("km", "element", "after_ms"), [(1.0, "zone1", 0), (110.0, "zone1", 0), (175.0, "zone2", 300)]
)
@pytest.mark.parametrize("before_s", [0.08, -0.01])
def test_the_zones_need_no_channel_and_no_steady_state(kind, km, element, after_ms, before_s):
    fault = Fault(type=kind, distance_km=km, ohm=2.0)
    case = Case(fault, after_s=0.4, **SLOW)
    case.blocks[0].samples[:, : case.at(0, -1e3 * before_s)] = np.nan
    ((first, ms, phases),) = first_trips(case.trips(ends=1, **ZONES)).values()
    assert (first, phases) == (element, "".join(sorted(fault.phases)))
    assert 0 < ms - after_ms < 80


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_fault_behind_picks_up_the_reverse_zone_and_trips_nothing(kind):
    case = Case(Fault(type=kind, distance_km=0.0, behind="A"), after_s=0.9, **SLOW)
    assert (case.trips(ends=1), [*case.pickups("zone3", ends=1)]) == ([], ["A"])


@pytest.mark.parametrize(("after_s", "trips"), [(0.2, []), (0.4, [("A", "zone2", "BC")])])
def test_zone_2_trips_for_an_outside_fault_only_if_nothing_clears_it(after_s, trips):
    fault = Fault(type="BC", distance_km=0.0, behind="B", trip=Trip(after_s=after_s))
    assert [trip[:3] for trip in Case(fault, after_s=0.7, **SLOW).trips()] == trips


@pytest.mark.parametrize("kind", ["BG", "CA"])
def test_the_earth_fault_element_takes_what_the_zones_cannot_see(kind):
    case = Case(Fault(type=kind, distance_km=170.0, ohm=100.0), after_s=0.7, **SLOW)
    ((element, ms, phases),) = first_trips(case.trips(ends=1)).values()
    assert (element, {*phases}, 600 < ms < 630) == ("earth_fault", {*kind.rstrip("G")}, True)


def test_a_delayed_trip_goes_with_its_fault():
    case = Case(Fault(type="BG", distance_km=170.0, ohm=100.0), after_s=0.7, **SLOW)
    settings = LineSettings.model_validate(case.document | {"protection": {}})
    (event,) = offline.locate(settings, [offline.Recording(settings.terminals[0], case.blocks[0])])
    (words,) = trips_in_words(event.model_dump(mode="json"))
    assert re.fullmatch(r"trip at A: B by earth_fault, at \+6\d\d\.\d\d ms", words)


def test_random_faults_trip_their_pole_from_one_end():
    found = {outcome(*played(np.random.default_rng([1, n]))) for n in range(40)}
    assert found == {"distance", "zone1", "zone2", "earth_fault"}


def test_a_saturated_ct_does_not_make_zone_1_overreach():
    cases = (bus_fault(np.random.default_rng([1, n])) for n in (32, 461, 495, 536, 750, 761, 868))
    assert not any(case.trips(ends=1) for case in cases)


@pytest.mark.parametrize("control", ["following", "negative-sequence"])
@pytest.mark.parametrize("kind", ["AG", "CG", "BC"])
def test_at_an_inverters_end_the_voltages_choose_the_pole(control, kind):
    def trips(**place):
        case = Case(Fault(type=kind, ohm=2.0, **place), inverter(control), 0.1, **SLOW)
        return [trip[1:3] for trip in case.trips(ends=1, polarity_checked=True, **ZONES)]

    assert set(trips(distance_km=60.0)) == {("zone1", kind.rstrip("G"))}
    assert trips(distance_km=0.0, behind="B") == []


@pytest.mark.parametrize("slips", [False, True])
@pytest.mark.parametrize("from_ms", [-80, 500])
def test_a_swing_trips_nothing_even_if_the_stream_begins_in_it(slips, from_ms):
    case = Case(Swing(terminal="B", peak_deg=115.0, lasts_s=2.0, slips=slips), after_s=2.0, **SLOW)
    for end in (0, 1):
        case.blocks[end].samples[:, : case.at(end, from_ms)] = np.nan
    assert (case.trips(), [*case.pickups("swing")]) == ([], ["A", "B"])
    assert bool(case.trips(swing={"enabled": False})) or not slips


@pytest.mark.parametrize("kind", ["AG", "ABC"])
def test_a_fault_in_a_swing_comes_through(kind):
    fault = Fault(type=kind, distance_km=60.0, ohm=1.0, swing=Swing(terminal="B"))
    ((element, ms, phases),) = first_trips(
        Case(fault, after_s=0.55, **SLOW).trips(ends=1, **ZONES)
    ).values()
    assert (element, phases, 0 < ms < 100) == ("zone1", fault.phases, True)


@pytest.mark.parametrize("weak", [False, True])
def test_the_pilot_scheme_needs_no_good_clock_and_a_weak_end_echoes(weak):
    load = {"mva": 100.0, "x1_pu": 0.1, "x0_pu": 0.1, "loading": 0.8}
    system = system_with(1, source=None, neighbours=[], transformer=load) if weak else "B"
    found = []
    for place in ({"distance_km": 170.0}, {"distance_km": 0.0, "behind": "B"}):
        case = Case(Fault(type="ABC", ohm=0.5, **place), system, 0.08)
        case.change(1, time_ns=case.blocks[1].time_ns + 7_000_000, clock_quality=CLOCK_FAILED)
        found.append([trip[1] for trip in case.trips(**only("pilot", "weak_infeed"))])
    assert found == [["pilot", "weak_infeed" if weak else "pilot"], []]


@pytest.mark.parametrize("rows", [[0, 1, 2], [1]])
@pytest.mark.parametrize(
    ("place", "elements"),
    [
        (
            {"distance_km": 20.0},
            {"wave_differential", "current_differential", "backup_overcurrent"},
        ),
        ({"distance_km": 0.0, "behind": "B", "trip": Trip(after_s=0.1)}, set()),
    ],
)
def test_a_lost_voltage_blocks_only_what_needs_it(rows, place, elements):
    case = Case(Fault(type="AG", **place), after_s=0.9, before_s=0.2, **SLOW)
    case.blocks[0].samples[rows, case.at(0, -100) :] = 0
    assert {trip[1] for trip in case.trips() if trip[0] == "A"} == elements
    assert "at A: a voltage is lost" in case.warnings()


@pytest.mark.parametrize(
    "system", ["B", on_line_side(), inverter("following")], ids=["bus", "line", "inverter"]
)
def test_a_broken_conductor_is_no_earth_fault(system):
    case = Case(Fault(type="BO", distance_km=70.0), system, 0.9, **SLOW)
    assert (case.trips(), case.trips(ends=1)) == ([], [])
    assert "at A: the conductor of phase B is open" in case.warnings()


def test_a_pole_in_its_dead_time_is_no_broken_conductor():
    fault = Fault(type="AG", distance_km=70.0, trip=Trip(single_pole=True, dead_s=0.5))
    assert Case(fault, after_s=0.7, **SLOW).pickups("broken_conductor") == {}


@pytest.mark.parametrize(("after_s", "failed"), [(0.04, False), (0.11, False), (0.25, True)])
def test_a_trip_stands_until_the_current_has_gone_or_else_the_breaker_has_failed(after_s, failed):
    case = Case(Fault(type="BG", distance_km=40.0, trip=Trip(after_s=after_s)), after_s=0.4, **SLOW)
    edges = in_order(each for each in case.play()[0].told if isinstance(each, Edge))
    rose_ms, fell_ms = ((e.time_ns - case.began_ns) / 1e6 for e in edges if e.signal == "trip B")
    assert 10 < fell_ms - 1e3 * after_s < 35
    expected = {"A": pytest.approx(rose_ms + 150), "B": pytest.approx(rose_ms + 150, abs=1)}
    assert case.pickups("breaker_failure") == (expected if failed else {})


def may_close(case, at_ms, poles, **recloser):
    """At each terminal, after the samples up to this time."""
    document = case.document | {"protection": {"recloser": recloser}}
    protection = LineProtection(LineSettings.model_validate(document))
    for blocks in zip(*(cut(block, 8, None) for block in case.blocks), strict=False):
        if blocks[0].time_ns < case.began_ns + 1e6 * at_ms:
            for name, block in zip("AB", blocks, strict=True):
                protection.feed(name, block)
            protection.decide()
    return [protection.may_close(name, poles) for name in "AB"]


def reclosed(system, single_pole=False):
    """A closes after 350 ms, and B 40 ms later."""
    trip = Trip(after_s=0.05, dead_s=0.3, single_pole=single_pole)
    return Case(Fault(type="AG", distance_km=60.0, trip=trip), system, 0.45, 0.3, **SLOW)


def test_the_first_end_closes_onto_a_dead_line_and_the_second_onto_a_live_one():
    case = reclosed(on_line_side())
    assert may_close(case, 340, 0b111) == [True, False]
    assert may_close(case, 340, 0b111, first="B") == [False, True]
    assert may_close(case, 385, 0b111)[1]
    case.blocks[1].samples[:3, case.at(1, 100) :] *= -1
    assert not may_close(case, 385, 0b111)[1]


def test_buses_must_be_in_step_unless_two_poles_have_held_them():
    case = reclosed(load_system("B"))
    assert may_close(case, 340, 0b111) == [True, True]
    for _ in "ab":
        voltages = case.blocks[1].samples[:3, case.at(1, 100) :]
        voltages[:] = -np.roll(voltages, 1, axis=0)  # by 60°
        assert may_close(case, 340, 0b111) == [False, False]
    assert may_close(reclosed(on_line_side(), True), 340, 0b001) == [True, True]
    assert may_close(reclosed(on_line_side()), 340, 0b001) == [False, False]
