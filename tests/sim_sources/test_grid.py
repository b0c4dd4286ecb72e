"""Inverters, transformers, arcs, trees, breaks, swings, breakers, CTs and CVTs."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from ied.testbench.simulated import load_system
from sim_sources.emt.disturbances import (
    Energisation,
    Fault,
    Leak,
    Order,
    SimulationError,
    Swing,
    Trip,
)
from sim_sources.emt.equipment import usual_cvt
from sim_sources.emt.live import LiveLine
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System
from tests import grid, networks, spice
from tests.sim_sources.test_switching import AG, Run, changed, slow

OMEGA = 120 * math.pi
PLANT_A = 250e6 / 230e3 * (2 / 3) ** 0.5
BREAK = replace(AG, type="AO")


def built(name="B", first=None, second=None, **keys):
    document = slow(load_system(name)).model_dump() | keys
    for terminal, own in zip(document["terminals"], (first, second), strict=False):
        for key, value in (own or {}).items():
            merges = isinstance(value, dict) and terminal[key]
            terminal[key] = terminal[key] | value if merges else value
    return System.model_validate(document)


def phasors(run, from_s):
    """By terminal, quantity and phase, over the cycle that begins then."""
    own = (run.times_s > from_s) & (run.times_s < from_s + 1 / 60)
    turned = run.values[..., own] * np.exp(-1j * OMEGA * run.times_s[own])
    return 2 * turned.mean(axis=-1).reshape(-1, 2, 3)


def sequences(run, from_s):
    return phasors(run, from_s) @ grid.SEQUENCES.T


@pytest.mark.parametrize(
    ("name", "most"), [("reactors", 2.5), ("tapped", 7), ("broken", 0.5), ("inverter", 5)]
)
def test_the_currents_are_those_of_another_solver(name, most):
    for row in grid.rows_on_the_line(name):
        volts, amperes = grid.against_grid(name, row)
        # The plant's angle in a deep balanced fault is its PLL's, whose gains are not given.
        assert volts < 13 and amperes < (
            30 if (name, row["fault_type"]) == ("inverter", "ABC") else most
        )
        for part in {"reactors": ("arc", "reactors"), "tapped": ("tap",)}.get(name, ()):
            assert grid.against_grid(name, row, without=part)[1] > 1.2 * amperes


def test_the_ct_explains_another_solvers_saturation():
    error, left = grid.against_saturation(grid.saturated_rows()[0])
    assert error > 50 and left < 2


def test_a_ct_and_an_inverter_are_those_of_ngspice():
    volts, amperes = spice.inverter_against_ngspice()
    assert spice.ct_against_ngspice() < 0.3 and volts < 3 and amperes < 0.3


@pytest.mark.parametrize("control", ["following", "negative-sequence", "forming"])
def test_a_plant_gives_its_power_limits_its_current_and_recovers(control):
    system = built("wind", second={"inverter": {"control": control}})
    fault = Fault(type="BC", distance_km=5.0, ohm=2.0, behind="A", trip=Trip(after_s=0.15))
    run = Run(system, fault, 0.5)
    volts, amperes = run.steady[1].reshape(2, 3, -1)
    assert (volts * amperes).sum(axis=0).mean() == pytest.approx(0.8 * 250e6, rel=0.02)
    assert 0.8 < run.peak(0.1, 0.15)[1, 3:].max() / PLANT_A < 1.3
    volts, amperes = sequences(run, 0.12)[1]
    if control == "following":
        assert abs(amperes[2]) < 0.04 * PLANT_A
    elif control == "negative-sequence":
        assert abs(amperes[2]) > 0.4 * PLANT_A
        assert np.angle(amperes[2] / volts[2], deg=True) == pytest.approx(90, abs=3)
    assert run.peak(0.48, 0.5, run.values - run.steady)[1, 3:].max() < 0.01 * PLANT_A


def test_a_plants_earth_fault_current_is_its_transformers():
    volts, amperes = sequences(Run(built("wind"), AG, 0.1), 0.08)[1]
    assert -volts[0] / amperes[0] == pytest.approx(0.10j * 230**2 / 250, rel=0.04)


def test_a_plant_that_is_cut_off_stops_and_one_with_no_grid_never_starts():
    system = built("wind", second={"sensors": {"voltages_on": "bus"}})
    run = Run(system, replace(AG, trip=Trip()), 0.3)
    assert run.peak(0.06, 0.3)[1, :3].max() < 2 * system.peak_v
    assert run.peak(0.28, 0.3)[1, :3].max() < 0.01 * system.peak_v
    assert Run(system, Energisation(terminal="A"), 0.02).peak(0, 0.02)[1].max() < 1e3
    with pytest.raises(SimulationError, match="give the plant fewer mva"):
        Simulator(built("wind", second={"inverter": {"mva": 2000.0}})).steady()


def test_a_transformer_draws_its_load_and_feeds_an_earth_fault():
    unit = {"mva": 100.0, "loading": 0.5}
    for system in (
        built(taps=[unit | {"distance_km": 100.0}]),
        built(second={"transformer": unit}),
    ):
        runs = [Run(each, AG, 0.1) for each in (system, built())]
        fed = [abs(sequences(run, 0.08)[:, 1, 0].sum()) for run in runs]
        # Its star carries what a tap hides from the ends, and adds to an end that it stands at.
        assert fed[0] < 0.95 * fed[1] if system.taps else fed[0] > fed[1]
    power = [
        1.5 * (p[0::6] * p[3::6].conj()).real.sum()
        for system in (built(taps=[unit | {"distance_km": 100.0}]), built())
        for p in [Simulator(system).steady().phasors[:, 0]]
    ]
    assert power[0] - power[1] == pytest.approx(50e6, rel=0.08)


@pytest.mark.parametrize("fault_type", ["AG", "AB"])
def test_an_arc_holds_its_voltage_against_its_current(fault_type):
    fault = Fault(type=fault_type, distance_km=0.0, arc_kv=3.0, trip=Trip(after_s=0.06))
    run = Run(built(), fault, 0.12)
    across = fault.across("ABC") @ run.values[0, :3]
    amperes, burning = run.values[0, 3], (run.times_s > 0.02) & (run.times_s < 0.06)
    large = burning & (np.abs(amperes) > 2000)
    np.testing.assert_allclose(across[large], 3e3 * np.sign(amperes[large]), rtol=0.02)
    assert run.peak(0.1, 0.12)[:, 3:].max() < 0.01


def test_a_tree_sends_no_front_and_ends_as_its_resistance():
    fault = replace(AG, ohm=80.0)
    grown = Run(built(), replace(fault, leak=Leak(lasts_s=0.100004, ohm=None)), 0.2)
    sudden = Run(built(), fault, 0.1)
    steepest = [np.abs(np.diff(run.waves.change[0], 2)).max() for run in (grown, sudden)]
    assert steepest[0] < 1e-3 * steepest[1]
    np.testing.assert_allclose(grown.peak(0.18, 0.2), sudden.peak(0.08, 0.1), rtol=0.01)


@pytest.mark.parametrize("km", [0.0, 60.0, 180.0])
def test_a_broken_conductor_carries_only_its_charging_current(km):
    volts, amperes = phasors(Run(built(), replace(BREAK, distance_km=km), 0.3), 0.28).swapaxes(0, 1)
    # The self susceptance of system B's phase is 2.93 µS/km, and the other phases add a tenth.
    due = 3.25e-6j * np.array([km, 180 - km]) * volts[:, 0]
    np.testing.assert_allclose(amperes[:, 0], due, rtol=0.06, atol=0.5)


@pytest.mark.parametrize("far_side", [False, True])
def test_a_fallen_conductor_is_fed_from_its_own_side_and_then_trips(far_side):
    fallen = replace(AG, far_side=far_side)
    run = Run(built(), replace(BREAK, second=fallen, second_after_s=0.1, trip=Trip()), 0.2)
    amperes = run.peak(0.12, 0.15)[:, 3]
    assert amperes[int(far_side)] > 1000 > 5 * amperes[int(not far_side)]
    assert run.peak(0.05, 0.099)[:, 3].max() < 150 and run.peak(0.18, 0.2)[:, 3:].max() < 0.01


def test_a_break_on_the_parallel_circuit_or_a_leg_opens_only_that_one():
    run = Run(slow(networks.double()), replace(BREAK, parallel=True), 0.1)
    assert (run.peak(0.08, 0.1) > 1.02 * run.peak(0.08, 0.1, run.steady))[:, 3].all()
    run = Run(built("tee"), replace(BREAK, section="B-tee", distance_km=135.0), 0.1)
    assert (run.peak(0.08, 0.1)[:, 3] < 1).tolist() == [False, True, False]


@pytest.mark.parametrize(("slips", "widest_deg"), [(False, 60.0), (True, 180.0)])
def test_a_swing_passes_through_the_load_flow_of_its_angle_and_ends_at_rest(slips, widest_deg):
    run = Run(built(), Swing(terminal="A", peak_deg=60.0, lasts_s=2.0, slips=slips), 2.2)
    turned = Simulator(built(first={"source": {"angle_deg": widest_deg}})).steady()
    found = np.abs(phasors(run, 1.0 - 1 / 120)).ravel()
    np.testing.assert_allclose(found, np.abs(turned.phasors[:, 0]), rtol=0.02)
    assert run.peak(2.15, 2.2, run.values - run.steady)[:, 3:].max() < 0.1


def test_a_fault_in_a_swing_comes_at_its_own_angle():
    fault = replace(AG, distance_km=0.0, angle_deg=30.0, swing=Swing(terminal="A"))
    run = Run(built(), fault, 0.45)
    before = run.values[0, 0, run.times_s < run.waves.lead_s]
    assert run.waves.lead_s == pytest.approx(0.4)
    assert before[-1] / np.abs(before[-900:]).max() == pytest.approx(0.5, abs=0.02)


def test_poles_move_as_late_as_their_breaker_is():
    system = built(first={"breaker": {"delay_ms": [0.0, 20.0, 40.0]}})
    amperes = Run(system, replace(AG, type="ABC", trip=Trip()), 0.15).values[0, 3:]
    opened_ms = [np.flatnonzero(np.abs(row) > 0.01)[-1] / 100 for row in amperes]
    assert all(0 < ms - due < 13 for ms, due in zip(opened_ms, (50, 70, 90), strict=True))
    amperes = Run(system, Energisation(terminal="A"), 0.05).values[0, 3:]
    closed_ms = [np.flatnonzero(np.abs(row) > 0.01)[0] / 100 for row in amperes]
    assert closed_ms == pytest.approx([0, 20, 40], abs=0.05)


@pytest.mark.parametrize(
    "fault",
    [
        replace(AG, trip=Trip(dead_s=0.1)),
        replace(AG, orders=tuple(Order(0.05, end, n, False) for end in (0, 1) for n in range(3))),
    ],
)
def test_a_stuck_pole_goes_on_feeding_the_fault_and_nothing_recloses(fault):
    amperes = Run(built(second={"breaker": {"stuck": "A"}}), fault, 0.3).peak(0.28, 0.3)[:, 3:]
    assert amperes[1, 0] > 1000 and np.delete(amperes.ravel(), 3).max() < 0.01


@pytest.mark.parametrize("remanence", [0.6, 0.0, -0.2])
def test_a_ct_saturates_when_its_flux_has_grown_from_its_remanence_to_the_knee(remanence):
    ct = {"ratio": 240.0, "burden_ohm": 2.6, "saturation_v": 400.0, "remanence": remanence}
    true, seen = (
        Run(
            spice.stub({"r1_ohm": 1.0, "x1_ohm": 12.0}, {"sensors": sensors}, {}),
            Fault(type="AG", distance_km=0.01, angle_deg=0.0),
            0.04,
        )
        for sensors in ({}, {"ct": ct})
    )
    lost = np.abs(true.values - seen.values)[0, 3] > 1500
    webers = np.cumsum(true.values[0, 3]) * true.waves.step_s * 2.6 / 240
    beyond = remanence + webers / (2**0.5 * 400 / OMEGA) > 1
    assert true.times_s[lost][0] == pytest.approx(true.times_s[beyond][0], abs=4e-4)
    assert seen.waves.saturation > 0.3 > true.waves.saturation


def test_remanence_alone_changes_nothing_before_the_wave_arrives():
    ct = {"ratio": 240.0, "burden_ohm": 2.6, "saturation_v": 100.0, "remanence": [0.8, -0.8, 0.5]}
    run = Run(built(second={"sensors": {"ct": ct}}), AG, 0.01)
    assert run.peak(0, 3e-4, run.values - run.steady)[1].max() < 1e-3


def cvt_error(cvt):
    """What is left, as a share of the peak, when the voltage collapses at its zero."""
    fault = Fault(type="AG", distance_km=0.0, angle_deg=0.0)
    run = Run(built(first={"sensors": {"cvt": cvt}}), fault, 0.1)
    true = Simulator(built()).steady().phasors[0, 0]
    assert run.waves.steady.phasors[0, 0] == pytest.approx(true, rel=0.01)
    return run.times_s, np.abs(run.values[0, 0] / true)


def test_an_active_ferroresonance_filter_makes_a_cvts_transient_worse():
    (times_s, active), (_, passive) = (cvt_error(usual_cvt(60.0, kind)) for kind in (True, False))
    assert 0.25 < active.max() < 0.4 and passive.max() < 0.8 * active.max()
    assert 0.5 < 60 * times_s[active > 0.05][-1] < 1.75


def test_errors_of_ratio_and_angle_hold_at_the_power_frequency_and_delay_no_front():
    errors = {"vt_error_percent": [3.0, 0.0, -2.0], "vt_error_deg": -2.0, "ct_error_deg": 1.0}
    seen, true = Run(built(first={"sensors": errors}), AG, 0.1), Run(built(), AG, 0.1)
    due = np.array([[1.03, 1, 0.98], [1, 1, 1]]) * np.exp(1j * np.radians([[-2], [1]]))
    np.testing.assert_allclose(phasors(seen, 0.08)[0] / phasors(true, 0.08)[0], due, atol=3e-3)
    np.testing.assert_allclose(
        seen.waves.change[0, :30], true.waves.change[0, :30], rtol=0.02, atol=9
    )


@pytest.mark.parametrize(
    ("name", "disturbance"),
    [("wind", AG), ("B", BREAK), ("B", Swing(terminal="B", lasts_s=0.3, slips=True))],
)
def test_a_live_line_is_as_before_once_the_disturbance_has_faded(name, disturbance):
    system = built(name).with_recorder(snr_db=200.0)
    streams = (
        LiveLine(system, planned, np.random.default_rng(0)).blocks(0, 100, 0.7)
        for planned in ([(0.1, disturbance)], [])
    )
    apart = [
        abs(a.values() - b.values())[3:].max() for (_, a), (_, b) in zip(*streams, strict=True)
    ]
    assert max(apart[:18]) == max(apart[-20:]) == 0 and max(apart) > 100


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("A", {"taps": [{"mva": 9.0, "distance_km": 5.0}]}, "dc line has no transformer or tap"),
        ("A", {"first": {"sensors": {"vt_error_deg": 1.0}}}, "dc line has no error of angle"),
        ("B", {"taps": [{"mva": 9.0, "distance_km": 181.0}]}, r"taps\[1\]: 181 km is beyond"),
        ("tee", {"taps": [{"mva": 9.0, "distance_km": 5.0}]}, "section must be one of"),
        ("B", {"first": {"breaker": {"stuck": "X"}}}, "stuck: must be among ABC"),
        ("B", {"first": {"breaker": {"delay_ms": [1.0, 2.0]}}}, "delay_ms: needs one number, or"),
    ],
)
def test_equipment_that_cannot_be_there_is_refused(name, keys, words):
    with pytest.raises(ValidationError, match=words):
        built(name, **keys)


def test_a_system_is_the_same_after_it_is_saved():
    system = built("wind", {"breaker": {"delay_ms": 2.0}}, taps=[{"mva": 9.0, "distance_km": 5.0}])
    assert changed(system) == System.model_validate_json(system.model_dump_json()) == system
