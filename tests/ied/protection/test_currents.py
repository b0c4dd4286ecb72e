"""The two differentials that need only the currents."""

import numpy as np
import pytest

from ied.testbench.simulated import load_system
from sim_sources.emt.disturbances import Energisation, Fault, Leak, Lightning, Load, Trip
from sim_sources.emt.system import System
from sim_sources.fault_types import FAULT_TYPES
from tests.ied.protection.cases import Case, dc_line, first_trips, only

BEHIND_B = Fault(type="AG", distance_km=0.0, behind="B", angle_deg=5.0)
INSIDE = Fault(type="AG", distance_km=60.0, ohm=50.0)


def tapped():
    tap = {"mva": 80.0, "x1_pu": 0.1, "x0_pu": 0.09, "loading": 0.8, "distance_km": 70.0}
    return System.model_validate(load_system("B").model_dump() | {"taps": [tap]})


@pytest.mark.parametrize("kind", FAULT_TYPES["ac"])
@pytest.mark.parametrize(
    ("element", "rate_hz", "within_ms"),
    [("wave_differential", 2e5, 9), ("current_differential", 2e3, 25)],
)
def test_each_names_the_phases_at_both_ends(kind, element, rate_hz, within_ms):
    fault = Fault(type=kind, distance_km=130.0, ohm=20.0, angle_deg=40.0)
    found = first_trips(Case(fault, rate_hz=rate_hz).without_voltages().trips(**only(element)))
    assert [own[2] for own in found.values()] == ["".join(sorted(fault.phases))] * 2
    assert all(0 < own[1] < within_ms for own in found.values())


@pytest.mark.parametrize("kind", FAULT_TYPES["dc"])
@pytest.mark.parametrize("element", ["wave_differential", "current_differential"])
def test_each_names_a_dc_lines_pole(kind, element):
    case = Case(Fault(type=kind, distance_km=50.0, ohm=20.0), dc_line(150), 0.03, 0.03)
    case.without_voltages()
    found = first_trips(case.trips(**only(element)))
    assert [{*own[2]} for own in found.values()] == [{*kind.rstrip("G")}] * 2


@pytest.mark.parametrize(
    "disturbance",
    [
        BEHIND_B,
        Fault(type="ABC", distance_km=0.0, behind="A", trip=Trip(after_s=0.04)),
        Fault(type="AO", distance_km=90.0),
        Lightning(distance_km=40.0, phase="A", peak_ka=-2.8),
        Load(terminal="A", mw=0.0, mvar=-80.0),
        Energisation(terminal="A"),
        Fault(type="AG", distance_km=9, ohm=1e9, trip=Trip(single_pole=True, dead_s=0.1)),
    ],
)
@pytest.mark.parametrize("system", ["B", tapped()], ids=["plain", "tapped"])
def test_nothing_but_a_fault_on_the_line_trips(disturbance, system):
    assert Case(disturbance, system, 0.25).without_voltages().trips() == []


@pytest.mark.parametrize("before_s", [0.08, 0.002])
@pytest.mark.parametrize(
    ("rows", "signs"),
    [
        ([0, 1, 2], -1),
        ([0, 1, 2], [-1, 1, 1]),
        ([0, 1, 2], [0, 1, 1]),
        ([1, 0, 2], 1),
        ([1, 2, 0], 1),
    ],
)
def test_nor_does_wrong_wiring_even_with_no_load_flow_to_show_it(rows, signs, before_s):
    case = Case(BEHIND_B, after_s=0.1, before_s=before_s).without_voltages()
    case.blocks[1].samples[:] = np.c_[signs] * case.blocks[1].samples[rows]
    assert case.trips() == []


@pytest.mark.parametrize("out_ms", [0.3, 2.0, -5.0, 8.3, 1e3 / 60, -1e3 / 60, 50.0])
def test_nor_does_a_clock_that_is_silently_wrong(out_ms):
    case = Case(BEHIND_B, after_s=0.15, before_s=0.15).without_voltages()
    case.change(1, time_ns=case.blocks[1].time_ns + round(1e6 * out_ms))
    assert case.trips() == []


def test_a_tap_that_nobody_declared_blocks_no_trip():
    assert [own[2] for own in first_trips(Case(INSIDE, tapped()).trips()).values()] == ["A", "A"]


@pytest.mark.parametrize("km", [20.0, 90.0, 160.0])
def test_a_fault_that_still_burns_when_the_samples_return_is_tripped(km):
    case = Case(Fault(type="AB", distance_km=km, ohm=60.0), after_s=0.2)
    case.blocks[1].samples[:, case.at(1, -5) : case.at(1, 120)] = np.nan
    found = first_trips(case.trips(**only("current_differential")))
    assert [(own[2], 120 < own[1] < 165) for own in found.values()] == [("AB", True)] * 2


def test_a_tree_that_grows_smoothly_is_tripped():
    tree = Fault(type="CG", distance_km=50.0, ohm=90.0, leak=Leak(lasts_s=0.6, ohm=None))
    found = first_trips(Case(tree, after_s=0.65, rate_hz=4e3).trips())
    assert [own[2] for own in found.values()] == ["C", "C"]


@pytest.mark.parametrize(("ohm", "named"), [(50.0, ["A", "A"]), (1e9, [])])
def test_strokes_every_5_ms_neither_trip_nor_hide_a_fault(ohm, named):
    span = {"after_s": 0.1, "before_s": 0.2, "rate_hz": 1e5}
    case = Case(Fault(type="AG", distance_km=60.0, ohm=ohm), **span)
    strokes = (Lightning(distance_km=100.0, phase="B", peak_ka=ka) for ka in (-2.0, 1e-6))
    struck, calm = (Case(stroke, **span) for stroke in strokes)
    for end, block in enumerate(case.blocks):
        waves = (struck.blocks[end].samples - calm.blocks[end].samples)[:, struck.at(end, 0) :]
        for at in range(5000, block.samples.shape[1], 500):
            block.samples[:, at : at + waves.shape[1]] += waves[:, : block.samples.shape[1] - at]
    trips = case.trips()
    assert [trip[2] for trip in trips if trip[1] == "current_differential"] == named
    assert all(named and trip[3] > 0 for trip in trips)
