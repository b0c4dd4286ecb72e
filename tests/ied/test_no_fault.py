"""Lightning, switching, miswiring and brief faults, from the simulator through to the event."""

from dataclasses import replace

import numpy as np
import pytest

from ied.analysis import offline
from ied.testbench.blind.study import played
from ied.testbench.record_sets import channels_of
from ied.testbench.simulated import line_settings, load_system
from sim_sources.emt.disturbances import Energisation, Fault, Leak, Lightning, Load, Trip
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from tests import networks, saved_scenarios
from tests.locator import scenes
from tests.sim_sources.test_switching import changed
from tests.support import EPOCH_NS

AG = Fault(type="AG", distance_km=60.0, ohm=10.0)
PG = replace(AG, type="PG")


def events(
    system, disturbance, rate_hz=200e3, seconds=0.04, only=None, sensors=({}, {}), edit=None
):
    system = load_system(system) if isinstance(system, str) else system
    sensors = [{"voltages_on": "line"} | each for each in sensors]
    system = changed(system, sensors, longest_step_us=10.0).with_recorder(rate_hz=rate_hz)
    waves = Simulator(system).run(disturbance, seconds, oversampling=3)
    blocks = record(system, waves, 0.07, np.random.default_rng(0), EPOCH_NS)
    settings = line_settings(system)
    if only:
        without = {"voltages" if only == "currents" else "currents": []}
        terminals = [terminal.model_copy(update=without) for terminal in settings.terminals]
        settings = settings.model_copy(update={"terminals": terminals})
    recordings = [
        offline.Recording(terminal, channels_of(system, block, terminal.channels))
        for terminal, block in zip(
            settings.terminals, map(edit or (lambda b: b), blocks), strict=True
        )
    ]
    return offline.locate(settings, recordings)


# Behind a smoothing reactor a stroke's charge drains for milliseconds, so dc needs its voltages.
@pytest.mark.parametrize(
    ("name", "fault", "only"),
    [
        ("B", AG, None),
        ("B", AG, "currents"),
        ("B", AG, "voltages"),
        ("A", PG, None),
        ("A", PG, "voltages"),
    ],
)
def test_lightning_is_no_fault_and_a_weak_fault_at_the_same_place_is(name, fault, only):
    stroke = Lightning(distance_km=60.0, phase=fault.phases, peak_ka=-2.0)
    (event,) = events(name, stroke, only=only)
    assert (event.status, event.fault_type) == ("external", None)
    assert "was_stroke" in event.reasons
    (event,) = events(name, replace(fault, ohm=300.0), only=only)
    assert event.fault_type == fault.type and event.distance_km == pytest.approx(60, abs=2)


def test_the_offset_of_a_high_pass_dc_current_is_not_taken_for_its_load():
    offsets_a = iter((400.0, 900.0))

    def high_pass(block):
        values = np.diff(block.values(), axis=1)
        return replace(
            block, samples=values * 20 + np.float32(next(offsets_a)), steps=0 * block.steps
        )

    (event,) = events("A", PG, only="currents", edit=high_pass)
    assert event.distance_km == pytest.approx(60, abs=3)


@pytest.mark.parametrize("only", [None, "currents"])
def test_a_dc_line_that_is_energised_has_no_fault(only):
    (event,) = events("A", Energisation(terminal="A"), only=only, seconds=0.02)
    assert event.fault_type is None and event.status == "external"


def test_a_slow_dc_record_tells_a_fault_behind_a_terminal_from_one_on_the_line():
    (behind,) = events("A", replace(PG, behind="B", distance_km=0.0, ohm=1.0), rate_hz=5e3)
    (inside,) = events("A", PG, rate_hz=5e3)
    assert behind.status == "external" and "was_behind" in behind.reasons
    assert abs(inside.distance_km - 60) < inside.uncertainty_km < 25


@pytest.mark.parametrize(
    ("name", "fault", "slip", "code"),
    [
        ("B", AG, {"reversed_cts": "A"}, "ct_reversed"),
        ("B", AG, {"phase_order": "ACB"}, "rotation_differs"),
        ("A", PG, {"reversed_cts": "P"}, "power_differs"),
        ("A", PG, {"phase_order": "NP"}, "voltages_differ"),
    ],
)
def test_a_miswired_terminal_is_named_and_the_waves_still_locate(name, fault, slip, code):
    (event,) = events(name, fault, sensors=({}, slip))
    assert code in event.reasons and event.distance_km == pytest.approx(60, abs=2)


def test_a_reversed_end_is_named_when_the_load_is_reactive():
    document = load_system("B").model_dump()
    for terminal, per_unit in zip(document["terminals"], (1.1, 0.9), strict=True):
        terminal["source"] |= {"angle_deg": 0.0, "per_unit": per_unit}
    system = changed(load_system("B"), **document)
    (sound,) = events(system, AG, 4e3)
    (miswired,) = events(system, AG, 4e3, sensors=({"reversed_cts": "ABC"}, {}))
    assert sound.status == "located" and "power_differs" not in sound.reasons
    assert miswired.status != "external" and "power_differs" in miswired.reasons


def test_phases_that_are_turned_on_a_long_line_are_not_taken_for_a_wrong_clock():
    _, (event,) = played(saved_scenarios.load("phases-that-are-turned-on-a-long-line"))
    assert "phases_differ" in event.reasons and event.status != "located"


def test_a_second_fault_just_before_the_trip_is_not_the_opening_of_a_sound_line():
    fault = replace(
        AG, second=replace(AG, type="CG"), second_after_s=0.05, trip=Trip(after_s=0.055)
    )
    found = events("B", fault, 20e3, 0.15, sensors=({}, {"reversed_cts": "B"}))
    assert len(found) == 2 and not any(event.status == "external" for event in found)


def test_a_reclose_that_holds_is_no_fault_for_a_reversed_ct():
    fault = replace(AG, trip=Trip(dead_s=0.3))
    _, *later = events("B", fault, 4e3, 0.5, sensors=({}, {"reversed_cts": "B"}))
    assert later and not any(event.fault_type or event.distance_km for event in later)


def test_a_flashover_that_only_doubles_its_leak_is_located_and_is_no_clearing():
    (event,) = events("B", replace(AG, ohm=200.0, leak=Leak(lasts_s=0.05, ohm=450.0)), seconds=0.1)
    assert (event.method, event.distance_km) == ("two_ended", pytest.approx(60, abs=1))


def test_impedance_locates_in_a_record_of_one_cycle():
    (event,) = events("B", AG, rate_hz=4e3, seconds=0.021)
    assert event.method == "impedance_two_ended"
    assert abs(event.distance_km - 60) < event.uncertainty_km < 10


@pytest.mark.parametrize("permanent", [False, True])
@pytest.mark.parametrize("single_pole", [False, True])
def test_a_simulated_trip_and_reclose(single_pole, permanent):
    trip = Trip(single_pole=single_pole, dead_s=0.3, permanent=permanent)
    first, second = events("B", replace(AG, trip=trip), 10e3, 0.5)
    assert first.distance_km == pytest.approx(60, abs=2) and second.follows == "reclose"
    due = ("located", "AG") if permanent else ("external", None)
    assert (second.status, second.fault_type) == due


def test_a_reclose_onto_a_fault_that_draws_less_than_the_load_is_not_called_sound():
    trip = Trip(single_pole=True, dead_s=0.3, permanent=True)
    _, second = events("B", replace(AG, ohm=600.0, trip=trip), 10e3, 0.5)
    assert second.follows == "reclose" and second.status != "external"


def test_the_parallel_circuits_reclose_gets_no_type():
    fault = replace(AG, parallel=True, trip=Trip(single_pole=True, dead_s=0.3))
    first, *later = events(networks.double(), fault, 10e3, 0.6)
    assert first.status == "external" and later[-1].time_ns - first.time_ns > 3e8
    assert later[-1].fault_type is None


def test_dc_voltages_that_hold_only_the_change_are_not_an_energisation():
    def change_alone(block):
        values = block.values()
        return replace(block, samples=values - values[:, :1000].mean(axis=1, keepdims=True))

    (event,) = events("A", replace(PG, type="PN", ohm=1.0), only="voltages", edit=change_alone)
    assert event.distance_km == pytest.approx(60, abs=2)


def test_a_wrong_clock_on_a_tee_with_currents_alone_does_not_bring_a_fault_inside():
    document = load_system("tee").model_dump()
    document["terminals"][0]["clock_offset_ns"] = 15e6
    fault = replace(AG, behind="B", distance_km=2.0)
    found = events(changed(load_system("tee"), **document), fault, only="currents")
    assert not any(event.status == "located" for event in found)


@pytest.mark.parametrize("only", [None, "currents"])
@pytest.mark.parametrize("rate_hz", [3e3, 200e3])
def test_a_fault_behind_a_dc_reactor_is_external_and_one_before_it_is_not(only, rate_hz):
    (event,) = events("A", replace(PG, behind="B", distance_km=0.0), rate_hz, only=only)
    assert event.status == "external"
    (event,) = events("A", replace(PG, distance_km=480.0), rate_hz, only=only)
    assert event.status != "external" and event.fault_type == "PG"


def test_high_pass_voltages_tell_lightning_from_a_fault_by_its_echo():
    options = {"only": "voltages", "sensors": ({"high_pass_khz": 5.0},) * 2, "rate_hz": 1e6}
    stroke = Lightning(distance_km=60.0, phase="A", peak_ka=-2.0)
    (event,) = events("B", stroke, seconds=0.012, **options)
    assert event.status == "undetermined" and "inside_or_outside" in event.reasons
    (event,) = events("B", replace(AG, ohm=200.0), seconds=0.012, **options)
    assert event.distance_km == pytest.approx(60, abs=1)


def test_a_small_load_that_one_end_notices_is_no_fault_but_a_weak_fault_may_be():
    def from_a(happening):
        return scenes.event_of(happening, ends=1, rate_hz=1e5)

    event = from_a(Load(terminal="B", mw=100.0, mvar=30.0))
    assert event.status == "external" and "was_switching" in event.reasons
    assert from_a(Fault(type="ABC", distance_km=170.0, ohm=200.0)).status != "external"


@pytest.mark.parametrize("only", [None, "currents", "voltages"])
def test_a_short_record_of_an_energisation_has_no_type_and_no_distance(only):
    (event,) = events("B", Energisation(terminal="A"), 1e6, 0.008, only)
    assert (event.fault_type, event.distance_km) == (None, None)


@pytest.mark.parametrize(
    "slip", [{"reversed_cts": "P"}, {"reversed_cts": "PN"}, {"phase_order": "NP"}]
)
@pytest.mark.parametrize("end", [0, 1])
def test_a_miswired_bipole_is_put_right_by_its_levels(slip, end):
    sensors = [slip if n == end else {} for n in (0, 1)]
    (inside,) = events("A", PG, 2e3, 0.06, sensors=sensors)
    (outside,) = events("A", replace(PG, behind="A", distance_km=0.0), 2e3, 0.06, sensors=sensors)
    assert "rewired" in inside.reasons and abs(inside.distance_km - 60) < inside.uncertainty_km
    assert (inside.fault_type, outside.status) == ("PG", "external")
