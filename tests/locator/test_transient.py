"""Two-ended impedance in the time domain: on dc lines, and past a series capacitor."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ied.analysis import offline
from ied.settings.line import LineSettings
from ied.testbench.simulated import load_system, settings_document
from locator.graph import Graph
from locator.measured.meeting import AerialModes, Problem, SectionModel, TerminalTransient, meeting
from locator.measured.plant import NoPlant
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from tests.locator.scenes import rows
from tests.sim_sources.test_switching import changed
from tests.support import EPOCH_NS

NG = Fault(type="NG", distance_km=31.0, ohm=20.0)


def event_of(system, fault, rate_hz=4e3, spoil=None, **impedance):
    system = changed(system, longest_step_us=10.0).with_recorder(rate_hz=rate_hz)
    waves = Simulator(system).run(fault, 0.075, oversampling=3)
    blocks = record(system, waves, 0.07, np.random.default_rng(0), EPOCH_NS)
    document = settings_document(system)
    if impedance:
        document["impedance"] |= impedance
    line = LineSettings.model_validate(document)
    own = zip(line.terminals, spoil(*blocks) if spoil else blocks, strict=True)
    return offline.locate(line, [offline.Recording(*each) for each in own])[0]


def short_dc():
    return changed(load_system("A"), sections=[{"type": "bipole", "length_km": 120.0}])


def compensated(*ends):
    """Half of the line's 95 Ω, with a varistor that conducts from 2 kA."""
    document = load_system("B").model_dump()
    for end in ends:
        bank = {"series_uf": 56.0 * len(ends), "varistor_kv": 135.0 / len(ends)}
        document["terminals"][end] |= bank
    return changed(load_system("B"), **document)


def is_right(event, km, within_km):
    return abs(event.distance_km - km) < min(within_km, event.uncertainty_km)


def test_a_dc_line_that_a_wave_crosses_within_two_samples():
    errors_km = []
    for kind, km, ohm in [("PG", 17, 150), ("NG", 64, 20), ("PN", 101, 5), ("PN", 30, 1)]:
        event = event_of(short_dc(), Fault(type=kind, distance_km=km, ohm=ohm))
        errors_km.append(abs(event.distance_km - km))
        # Three standard deviations, since the line's ringing folds into so slow a record.
        assert event.method == "impedance_two_ended" and errors_km[-1] < 1.5 * event.uncertainty_km
    assert np.median(errors_km) < 4


def test_a_dc_line_needs_no_clock():
    def spoil(a, b):
        return a, replace(b, time_ns=b.time_ns + 7_000_000, clock_quality=15)

    assert is_right(event_of(short_dc(), NG, spoil=spoil), 31, 4)


def test_a_dc_line_with_three_terminals():
    document = load_system("A").model_dump()
    document["terminals"].append(document["terminals"][1] | {"name": "C", "reactor_mh": 200.0})
    document["sections"] = [
        {"name": name, "from": name, "to": "tee", "length_km": km, "type": "bipole"}
        for name, km in (("A", 60.0), ("B", 50.0), ("C", 40.0))
    ]
    event = event_of(
        changed(load_system("A"), **document), replace(NG, section="C", distance_km=85.0)
    )
    assert event.section == "C" and is_right(event, 85, 4)


@pytest.mark.parametrize("gain", [1e-3, 1e3])
def test_dc_currents_in_the_wrong_unit_give_no_wrong_distance(gain):
    def spoil(*ends):
        return [rows(end, gains=[1, 1, gain, gain]) for end in ends]

    event = event_of(short_dc(), NG, spoil=spoil)
    assert event.status == "undetermined" or is_right(event, 31, 12)


@pytest.mark.parametrize("ends", [(0,), (1,), (0, 1)])
@pytest.mark.parametrize(("kind", "km", "ohm"), [("AG", 40, 2), ("BC", 95, 5), ("CG", 150, 100)])
def test_a_capacitor_at_either_end_or_at_both(ends, kind, km, ohm):
    event = event_of(compensated(*ends), Fault(type=kind, distance_km=km, ohm=ohm))
    assert event.method == "impedance_two_ended" and is_right(event, km, 5)


def test_a_capacitor_that_the_settings_do_not_name():
    fault = Fault(type="AG", distance_km=70.0, ohm=2.0)
    assert is_right(event_of(compensated(0), fault, series_compensated=False), 70, 5)


def problem_of(volts, amperes, length_km=100.0):
    """Of a line that is a resistance and an inductance, with a sample in each millisecond."""
    times_s, idle = np.arange(volts.shape[1]) * 1e-3, np.zeros(1, complex)
    return Problem(
        graph=Graph.chain("AB", [(None, length_km)]),
        sections=[SectionModel(0.05 + 0.3j, 1e-12, 0.03, 0.1)],
        terminals=[
            TerminalTransient(times_s, NoPlant(AerialModes(v[None], i[None], idle + 1, idle)), 1e-6)
            for v, i in zip(volts, amperes, strict=True)
        ],
        hertz=50.0,
        steady_hertz=50.0,
        smoothing_s=1.5e-3,
        times_s=times_s[8:-8],
    )


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1), st.floats(0, 100))
def test_the_place_is_found_whatever_the_currents(seed, km):
    rng, t = np.random.default_rng(seed), np.arange(60) * 1e-3
    omegas, angles = rng.uniform(50, 600, (3, 4, 1)), rng.uniform(0, 7, (3, 4, 1))
    waves = 1e3 * np.sin(omegas * t + angles).sum(axis=1)
    rises = 1e3 * (omegas * np.cos(omegas * t + angles)).sum(axis=1)
    drops = 0.05 * waves[:2] + 0.3 / (100 * np.pi) * rises[:2]
    found = meeting(problem_of(30 * waves[2] + np.c_[[km, 100 - km]] * drops, waves[:2]))
    assert abs(found.position.along_km - km) < min(0.5, found.doubt_km)


def test_dead_channels_give_no_place():
    assert meeting(problem_of(np.zeros((2, 60)), np.zeros((2, 60)))) is None
