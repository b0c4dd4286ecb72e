"""Breakers, second faults, leaks, lightning, coupled circuits and sensors."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from ied.testbench.simulated import load_system
from sim_sources.emt.disturbances import Fault, Leak, Lightning, SimulationError, Trip
from sim_sources.emt.live import LiveLine
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System
from tests import networks

AG = Fault(type="AG", distance_km=60.0, ohm=5.0)


def changed(system, sensors=None, **keys):
    document = system.model_dump() | keys
    for terminal, own in zip(document["terminals"], sensors or [], strict=False):
        terminal["sensors"] = own
    return System.model_validate(document)


def slow(system):
    on_line = [{"voltages_on": "line"}] * len(system.terminals)
    return changed(system, on_line, longest_step_us=10.0).with_recorder(rate_hz=10e3)


class Run:
    """The whole signals, by terminal and channel."""

    def __init__(self, system, disturbance, seconds):
        self.waves = waves = Simulator(system).run(disturbance, seconds)
        self.times_s = (np.arange(waves.change.shape[1]) + 0.5) * waves.step_s
        shape = (len(system.terminals), 6, -1)
        self.steady = waves.steady.at(waves.start_s + self.times_s).reshape(shape)
        self.values = self.steady + waves.change.reshape(shape)

    def peak(self, start_s, stop_s, values=None):
        values = self.values if values is None else values
        return np.abs(values[..., (start_s < self.times_s) & (self.times_s < stop_s)]).max(axis=-1)


@pytest.mark.parametrize("name", ["B", "C", "D", "tee"])
def test_each_pole_opens_at_its_own_current_zero_and_the_line_is_then_dead(name):
    system = slow(load_system(name))
    fault = replace(AG, type="ABG", section="A-tee" if system.teed else None, trip=Trip())
    run = Run(system, fault, 0.2)
    opened_s = []
    for amperes in run.values[:, 3:].reshape(-1, run.times_s.size):
        last = np.flatnonzero(np.abs(amperes) > 0.01)[-1]
        assert amperes[last] * amperes[last - 1] < 0
        opened_s.append(run.times_s[last])
    assert min(opened_s) > 0.05 and max(opened_s) < 0.085 and len(set(opened_s[:3])) == 3
    assert (run.peak(0.18, 0.2)[:, :2] < 0.02 * system.peak_v).all()


def test_a_bus_with_only_its_source_does_not_ring_after_the_trip():
    document = load_system("B").with_recorder(rate_hz=10e3).model_dump()
    for terminal in document["terminals"]:
        terminal["capacitance_nf"] = 0.0
    system = System.model_validate(document | {"longest_step_us": 10.0})
    run = Run(system, replace(AG, trip=Trip()), 0.12)
    assert run.peak(0.09, 0.12)[0, :3] == pytest.approx(1.02 * system.peak_v, rel=0.005)


@pytest.mark.parametrize("single_pole", [True, False])
def test_a_reclose_onto_a_cleared_fault_brings_the_load_back(single_pole):
    run = Run(
        slow(load_system("B")), replace(AG, trip=Trip(single_pole=single_pole, dead_s=0.3)), 1
    )
    dead_a = run.peak(0.1, 0.34)[:, 3:]
    assert (dead_a[:, 0] < 0.01).all() and ((dead_a[:, 1:] > 100) == single_pole).all()
    assert (run.peak(0.9, 1, run.values - run.steady) < 0.01 * run.peak(0, 1, run.steady)).all()


def test_a_reclose_onto_a_permanent_fault_trips_all_poles_for_good():
    trip = Trip(single_pole=True, dead_s=0.3, permanent=True)
    run = Run(slow(load_system("B")), replace(AG, trip=trip), 0.55)
    assert run.peak(0.36, 0.4)[0, 3] > 2_000 and run.peak(0.1, 0.55)[1, 3] < 0.01
    assert (run.peak(0.45, 0.55)[:, 3:] < 0.01).all()


def test_a_fault_that_evolves_ends_as_the_fault_of_both_phases():
    system = slow(load_system("B"))
    evolving = Run(system, replace(AG, second=replace(AG, type="BG"), second_after_s=0.03), 0.4)
    alone, both = Run(system, AG, 0.03), Run(system, replace(AG, type="ABG"), 0.4)
    assert evolving.peak(0, 0.029) == pytest.approx(alone.peak(0, 0.029), rel=1e-4)
    assert evolving.peak(0.38, 0.4) == pytest.approx(both.peak(0.38, 0.4), rel=0.005)


def test_a_cross_country_fault_trips_one_pole_of_each_circuit():
    second = Fault(type="BG", distance_km=90.0, ohm=5.0)
    first = replace(AG, parallel=True, second=second, trip=Trip(single_pole=True))
    run = Run(slow(networks.double()), first, 0.2)
    lost_a = run.values[:, 3:].sum(axis=0)
    assert (run.peak(0.01, 0.02, lost_a) < 500).all() and run.peak(0.03, 0.06, lost_a)[1] > 3_000
    assert ((run.peak(0.15, 0.2)[:, 3:] > 50) == [True, False, True]).all()


def test_a_fault_behind_a_terminal_is_cleared_and_the_line_stays_in():
    run = Run(slow(load_system("C")), replace(AG, behind="B", distance_km=0.0, trip=Trip()), 0.5)
    assert run.peak(0.01, 0.05)[0, 3] > 2_000
    assert run.peak(0.45, 0.5)[:, 3:] == pytest.approx(run.peak(0, 1, run.steady)[:, 3:], rel=0.1)


def test_an_arc_grows_with_no_front_and_then_flashes_over_at_its_angle():
    system = slow(load_system("B"))
    run = Run(system, replace(AG, leak=Leak(lasts_s=0.1, ohm=500.0), angle_deg=70.0), 0.12)
    drawn_a = (run.values - run.steady)[:, 3].sum(axis=0)
    at = int(0.1 / run.waves.step_s)
    due_a = run.steady[0, 0, :at] * (run.times_s[:at] / 0.1) ** 2 / 500
    assert np.abs(drawn_a[:at] - due_a).max() < 0.2 * due_a.max()
    assert np.abs(np.diff(drawn_a[:at])).max() < 3 and np.abs(drawn_a[at:]).max() > 2_000
    plain = Simulator(system).run(replace(AG, angle_deg=70.0), 1e-3)
    assert (60 * (run.waves.fault_s - plain.start_s) + 0.5) % 1 == pytest.approx(0.5, abs=1e-6)


def test_lightning_launches_half_its_current_each_way_and_leaves_nothing():
    run = Run(load_system("B"), Lightning(distance_km=30.0, phase="B", peak_ka=2.0), 0.0003)
    change = run.values - run.steady
    # The aerial share of the current is ⅔, on a surge impedance of 404 Ω, and the bus doubles it.
    assert run.peak(0, 125e-6, change)[0, 1] == pytest.approx(2 * 1e3 * 2 / 3 * 404, rel=0.1)
    run = Run(slow(load_system("B")), Lightning(distance_km=30.0, phase="B"), 0.3)
    assert (run.peak(0.28, 0.3, run.values - run.steady)[:, 3:] < 3_000 / 1_000).all()


def test_transposed_circuits_share_a_bus_fault_equally():
    document = slow(networks.double()).model_dump()
    document["types"]["double"]["transposed"] = True
    system = System.model_validate(document)
    on_each = [Run(system, replace(AG, distance_km=0.0, parallel=p), 0.05) for p in (False, True)]
    assert on_each[0].peak(0, 1)[1] == pytest.approx(on_each[1].peak(0, 1)[1], rel=1e-3)
    assert on_each[0].peak(0, 1)[0, 3] > 3 * on_each[1].peak(0, 1)[0, 3]


@pytest.mark.parametrize(("name", "number"), [("ac-tee", 1), ("ac-tee", 4), ("ac-double", 3)])
def test_it_agrees_with_the_laplace_solution_of_a_tee_and_a_double_circuit(name, number):
    row = [row for each, row in networks.network_rows() if each == name][number]
    assert max(networks.against_network(name, row)) < 5


def test_a_stream_holds_the_trip_and_is_back_in_service_for_the_next_fault():
    system, fault = slow(load_system("B")), replace(AG, trip=Trip(dead_s=0.2, permanent=True))
    line, applied = LiveLine(system, [(0.1, fault), (0.2, AG)], np.random.default_rng(0)), []
    line.on_applied = applied.append
    blocks = itertools.takewhile(lambda _: len(applied) < 2, line.blocks(0, 200, 60.0))
    peaks_a = [abs(block.values()[3]).max() for name, block in blocks if name == "A"]
    assert max(peaks_a[6:8]) > 2_000 > 10 > max(peaks_a[10:17]) and 100 < peaks_a[-1] < 1_000


def test_sensors_filter_ring_and_are_miswired():
    system = load_system("B")
    ideal = Run(system, AG, 4e-4)

    def at_a(**sensors):
        run = Run(changed(system, [sensors]), AG, 4e-4)
        assert (run.values[1] == ideal.values[1]).all()
        return run.values[0], (run.values - run.steady)[0]

    whole, change = at_a()
    wired = at_a(reversed_cts="A", phase_order="BAC")[0]
    assert (wired == whole[[1, 0, 2, 4, 3, 5]] * np.c_[[1, 1, 1, 1, -1, 1]]).all()
    slopes = np.abs(np.diff([change, at_a(voltage_khz=10.0)[1], at_a(current_khz=10.0)[1]])).max(-1)
    assert slopes[1, 0] < slopes[0, 0] / 10 and slopes[2, 3] < slopes[0, 3] / 10
    assert slopes[1, 3] == slopes[0, 3] and slopes[2, 0] == slopes[0, 0]
    ringing = at_a(ring_khz=200.0, ring_q=10.0)[1][0] - change[0]
    hertz = np.fft.rfftfreq(ringing.size, ideal.waves.step_s)
    assert hertz[np.abs(np.fft.rfft(ringing)).argmax()] == pytest.approx(200e3, rel=0.03)
    high = at_a(high_pass_khz=30.0)[0][0]
    assert abs(high[:1000]).max() < 10 and abs(high).max() > 30e3 > 20 * abs(high[-1])


def test_one_terminal_clips_at_its_own_range():
    system = changed(slow(load_system("B")), [{"voltage_range_pu": 0.5}])
    blocks = dict(LiveLine(system, [], np.random.default_rng(0)).blocks(0, 200, 0.01))
    peaks = [abs(block.values()[:3]).max() / system.peak_v for block in blocks.values()]
    assert peaks == pytest.approx([0.5, 1.0], abs=0.02)


@pytest.mark.parametrize(
    ("name", "disturbance", "cause"),
    [
        ("B", replace(AG, parallel=True), "two circuits"),
        ("A", replace(AG, type="PG", trip=Trip()), "a dc line has none"),
        ("B", replace(AG, trip=Trip(permanent=True)), "dead time"),
        ("B", replace(AG, second=replace(AG, distance_km=999.0)), "beyond the end"),
        ("B", Lightning(distance_km=1.0, phase="P"), "one of ABC"),
    ],
)
def test_what_cannot_happen_is_refused(name, disturbance, cause):
    with pytest.raises(SimulationError, match=cause):
        disturbance.check(load_system(name))


def test_what_cannot_be_built_is_refused():
    system = networks.double()
    mixed = [{"type": name, "length_km": 9.0} for name in ("double", "flat")]
    with pytest.raises(ValidationError, match="either all carry two circuits"):
        changed(system, sections=mixed)
    with pytest.raises(ValidationError, match="each of ABC once"):
        changed(system, [{"phase_order": "AAB"}])
