"""What must not trip, and the alarm that each bad input raises."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.protection.elements import FROM_CURRENTS
from detectors.protection.operations import Trip as Operation
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.protection.scenarios import judged, played, result_of
from ied.testbench.simulated import load_system
from sim_sources.block import CLOCK_FAILED
from sim_sources.emt.disturbances import Energisation, Fault, Lightning, Load, Trip
from sim_sources.emt.system import System
from tests import saved_scenarios
from tests.false_trips import bus_fault, false_trips, line_of, switching
from tests.ied.protection.cases import Case, on_line_side, only

BEHIND_B = Fault(type="AG", distance_km=0.0, behind="B", angle_deg=5.0)
INSIDE = Fault(type="AG", distance_km=90.0, ohm=100.0)
NOTHING = Fault(type="AG", distance_km=90.0, ohm=1e9)


@pytest.mark.parametrize(
    "disturbance",
    [
        BEHIND_B,
        Fault(type="ABC", distance_km=0.0, behind="A", trip=Trip(after_s=0.04)),
        Lightning(distance_km=40.0, phase="A", peak_ka=-2.8),
        Load(terminal="A", mw=0.0, mvar=-80.0),
        Energisation(terminal="A"),
        Energisation(terminal="B", other_closed=True),
        Fault(type="AG", distance_km=9, ohm=1e9, trip=Trip(single_pole=True, dead_s=0.1)),
        Fault(type="AG", distance_km=9, ohm=1e9, trip=Trip(dead_s=0.1)),
    ],
)
@pytest.mark.parametrize("side", ["bus", "line"])
def test_nothing_but_a_fault_on_the_line_trips(disturbance, side):
    assert Case(disturbance, on_line_side() if side == "line" else "B", 0.25).trips() == []


@pytest.mark.parametrize(
    "disturbance",
    [
        Fault(type="PN", distance_km=0.0, behind="B"),
        Lightning(distance_km=450.0, phase="P", peak_ka=-7.0),
        Energisation(terminal="A"),
    ],
)
def test_nor_on_a_dc_line(disturbance):
    assert Case(disturbance, "A", 0.01, 0.01, rate_hz=5e5).trips(rocov={"reactor_mh": 50}) == []


def test_a_dc_current_that_clips_in_an_external_fault_does_not_trip():
    assert not result_of((4211, 8194, ExtraSettings())).false_trip


def test_the_distance_element_does_not_reach_past_a_series_capacitor_in_the_second_half_cycle():
    assert not result_of((4327, 633, ExtraSettings())).false_trip


def test_rocov_stays_off_until_it_is_given_the_reactor():
    document = load_system("A").model_dump()
    for terminal in document["terminals"]:
        terminal["reactor_mh"] = 3.0
    system, behind = System.model_validate(document), Fault(type="PN", distance_km=0.0, behind="B")
    case = Case(behind, system, 0.01, 0.01, rate_hz=5e5)
    assert case.trips(rocov={"reactor_mh": 50}) != []
    assert case.trips() == [] == case.trips(rocov={"reactor_mh": 3})
    assert "rocov cannot run without reactor_mh" in case.warnings()


@pytest.mark.parametrize(("draw", "count"), [(bus_fault, 120), (switching, 30)])
def test_saturated_cts_and_vts_on_the_bus_trip_no_random_line(draw, count):
    assert false_trips(draw, 1, count) == []


@pytest.mark.parametrize("seed", [[6311, 1518], [6427, 369], [6427, 1145], [6427, 1991]])
def test_the_voltages_show_an_outside_fault_whose_ct_saturates_at_once(seed):
    assert bus_fault(np.random.default_rng(seed)).trips() == []


@pytest.mark.parametrize("seed", [[2511, 174], [2511, 359], [2511, 1667], [6007, 1610]])
def test_closing_a_long_line_onto_its_trapped_charge_is_no_fault(seed):
    case = switching(np.random.default_rng(seed))
    assert case.trips() == [] == case.without_voltages().trips()


def test_a_line_that_rings_behind_a_weak_source_does_not_overreach():
    assert bus_fault(np.random.default_rng([2617, 61])).trips() == []


@pytest.mark.parametrize(
    "wrong", [{"frequency_hz": 50.0}, {"nominal_kv": 132.8}, {"nominal_kv": 400.0}]
)
def test_settings_that_the_samples_contradict_are_named_and_leave_the_currents_elements(wrong):
    inside = Fault(type="ABC", distance_km=20.0)
    for disturbance, elements in ((BEHIND_B, set()), (inside, FROM_CURRENTS)):
        case = Case(disturbance, before_s=0.15)
        case.document |= wrong
        assert {trip[1] for trip in case.trips()} == elements
        assert next(iter(wrong)) in case.warnings()


@given(st.integers(0, 1), st.floats(-40, 30), st.floats(0.01, 15), st.sampled_from([np.nan, 1e5]))
def test_no_gap_and_no_wild_sample_trips(end, at_ms, lasts_ms, value):
    case = Case(BEHIND_B if np.isnan(value) else NOTHING)
    start = case.at(end, at_ms)
    stop = case.at(end, at_ms + lasts_ms * np.isnan(value)) + 1
    case.blocks[end].samples[:, start:stop] = value
    assert case.trips() == []


def test_a_gap_blocks_the_fast_differential_for_a_cycle_and_a_half():
    for at_ms, trips in ((-15, False), (-30, True)):
        case = Case(INSIDE)
        case.blocks[1].samples[4, case.at(1, at_ms)] = np.nan
        found = case.trips(**only("differential"))
        assert (bool(found), "at B: samples were lost" in case.warnings()) == (trips, True)


@pytest.mark.parametrize("out_ms", [0.1, 0.25, 1.0, -4.0, 1e3 / 60, -1e3 / 60])
def test_a_clock_that_is_silently_wrong_does_not_trip(out_ms):
    case = Case(BEHIND_B)
    case.change(1, time_ns=case.blocks[1].time_ns + round(1e6 * out_ms))
    assert case.trips() == []
    assert ("load flows do not fit" in case.warnings()) or not 1 <= abs(out_ms) <= 4


@pytest.mark.parametrize("cycles", [1, -1, 3])
@pytest.mark.parametrize("ohm", [150.0, 400.0])
def test_nor_does_one_that_is_out_by_whole_cycles_in_a_weak_fault(cycles, ohm):
    case = Case(Fault(type="AG", distance_km=0.0, behind="B", ohm=ohm), after_s=0.12, before_s=0.15)
    case.change(1, time_ns=case.blocks[1].time_ns + round(1e9 * cycles / 60))
    assert case.trips() == []


def test_with_no_load_a_reversed_ct_gives_the_very_samples_of_a_fault_on_the_line():
    """Behind B lies the line's mirror image, so no relay could tell the two apart."""
    document = on_line_side().model_dump()
    (section,), (near, far) = document["sections"], document["terminals"]
    mirror = {key: section[key] for key in ("type", "length_km")}
    mirror |= {key: near[key] for key in ("source", "capacitance_nf")}
    far |= {"source": None, "capacitance_nf": 0.0, "neighbours": [mirror]}
    near["neighbours"] = []
    system, fault = System.model_validate(document), {"type": "AG", "ohm": 5.0}
    inside = Case(Fault(distance_km=section["length_km"], **fault), system)
    outside = Case(Fault(distance_km=0.0, behind="B", **fault), system)
    outside.blocks[1].samples[3:] *= -1
    for one, other in zip(inside.blocks, outside.blocks, strict=True):
        for rows in (slice(3), slice(3, 6)):
            own = one.samples[rows]
            assert np.std(own - other.samples[rows]) < 0.02 * np.std(own)


def test_a_failed_clock_blocks_the_comparison_unless_it_is_shared():
    case = Case(INSIDE)
    case.change(0, clock_quality=CLOCK_FAILED)
    assert (case.trips(), "at A: the clock is not within" in case.warnings()) == ([], True)
    case.document["locator"] = {"shared_clock": True}
    assert {trip[0] for trip in case.trips()} == {"A", "B"}


def test_a_lost_channel_is_an_alarm():
    assert "frames do not come in time" in Case(NOTHING, before_s=0.3).warnings(ends=1)


@pytest.mark.parametrize("rows", [[3, 4, 5], [3]])
def test_reversed_cts_show_in_the_load(rows):
    case = Case(BEHIND_B)
    case.blocks[1].samples[rows] *= -1
    assert (case.trips(), "check the CTs" in case.warnings()) == ([], True)


def test_alone_a_terminal_trusts_its_cts_only_before_a_strong_source_or_if_told_to():
    case = Case(Fault(type="ABC", distance_km=0.0, behind="A"))
    case.blocks[0].samples[3:] *= -1
    assert case.trips(ends=1) == [] != case.trips(ends=1, polarity_checked=True)


@pytest.mark.parametrize("rows", [[0, 1, 2], [0]])
def test_a_lost_voltage_blocks(rows):
    case = Case(BEHIND_B)
    case.blocks[0].samples[rows, case.at(0, -35) :] = 0
    assert (case.trips(), "at A: a voltage is lost" in case.warnings()) == ([], True)


@pytest.mark.parametrize(("poles", "trips"), [(None, True), ({0: 0}, False)])
def test_with_no_current_only_the_contacts_tell_a_lost_voltage_from_a_dead_line(poles, trips):
    case = Case(Fault(type="ABC", distance_km=0.0, behind="B"))
    case.blocks[0].samples[:3] = case.blocks[0].samples[3:, : case.at(0, 0)] = 0
    case.poles = poles
    assert bool(case.trips(ends=1, **only("closing"))) == trips


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_ohms_per_mile_overreach_from_one_end_and_not_with_the_others_frames(kind):
    system = line_of(np.random.default_rng(0), 100.0, (20, 20), "line")
    case = Case(Fault(type=kind, distance_km=0.0, behind="B", ohm=0.1), system, after_s=0.08)
    case.document["impedance"] = {k: 1.61 * v for k, v in case.document["impedance"].items()}
    assert case.trips() == [] != case.trips(ends=1, polarity_checked=True)


def test_an_open_ct_blocks():
    case = Case(BEHIND_B)
    case.blocks[1].samples[3, case.at(1, -35) :] = 0
    assert (case.trips(), "check the CTs" in case.warnings()) == ([], True)


@pytest.mark.parametrize("knee_v", [8.0, 20.0])
def test_a_saturated_ct_does_not_trip(knee_v):
    ct = {"ratio": 200.0, "burden_ohm": 4.0, "saturation_v": knee_v}
    case = Case(BEHIND_B, after_s=0.08)
    case.blocks[1] = Case(BEHIND_B, after_s=0.08, ct=ct).blocks[1]
    assert (case.trips(), "a CT seems saturated" in case.warnings()) == ([], True)


def test_the_blind_scenarios_keep_the_studys_figures():
    results = [result_of((5, number, ExtraSettings())) for number in range(60)]
    times_ms = [result.trip_ms for result in results if result.due and result.tripped]
    assert not any(result.false_trip for result in results)
    assert len(times_ms) >= 5 and np.median(times_ms) < 2


@pytest.mark.parametrize(
    "name",
    [
        "a-stroke-on-a-dc-line-beyond-a-cable",
        "a-capacitor-bank-beside-a-long-line-with-cvts",
        "a-reversed-ct-on-a-tapped-line",
        "a-bus-fault-in-a-pole-slip",
        "a-pole-slip-in-the-dead-time",
        "the-second-breaker-picks-up-the-load",
        "an-inverter-feeds-the-far-bus-fault",
        "a-bus-fault-of-two-phases-in-a-wide-swing",
        "a-current-reversal-off-the-rated-frequency",
        "a-tap-feeds-the-parallel-circuits-earth-fault",
    ],
)
def test_what_only_looks_like_a_fault_on_the_line_does_not_trip(name):
    assert not played(saved_scenarios.load(name)).false_trip


@pytest.mark.parametrize(
    "name",
    [
        "a-leak-cancels-one-terminals-load",
        "a-leak-cancels-a-load-on-a-cable",
        "an-external-fault-cancels-a-sound-phases-load",
        "a-sound-phase-carries-an-external-faults-current",
        "a-weak-terminal-sees-the-fault-in-reverse",
    ],
)
def test_what_guards_against_false_trips_lets_a_fault_on_the_line_trip(name):
    result = played(saved_scenarios.load(name))
    assert result.tripped and not result.false_trip


def test_a_trip_for_a_break_is_false_and_one_for_its_fall_is_not():
    scenario = saved_scenarios.load("a-broken-conductor-that-falls")
    fall_ns = round(1e9 * scenario.disturbance.second_after_s)
    trips = {
        end: [Operation(end, "distance", 10**7, "A"), Operation(end, "permissive", fall_ns, "A")]
        for end in "AB"
    }
    result = judged(scenario, 0, trips)
    assert (result.false_elements, result.tripped, result.element) == (
        ("distance",),
        True,
        "permissive",
    )


def test_the_study_prints_its_tables_and_draws_its_diagrams(ied, tmp_path):
    words = ("--scenarios=4", "--faults=6", "--jobs=1", "-o", tmp_path, "--json")
    rows = ied("study", "protection", *words)
    assert [row["scenarios"] for row in rows if row.get("group") == "all"] == [4]
    assert all(row["trips"] > 0 for row in rows if "element" in row)
    assert sum(row["tripped"] for row in rows if "sir" in row) == 6
    assert (tmp_path / "sir.png").read_bytes().startswith(b"\x89PNG")
