"""Series capacitors, varistors, shunt reactors and instrument transformers."""

import numpy as np
import pytest
from scipy import signal

from ied.common.errors import InputError
from ied.testbench.simulated import load_system, load_systems
from sim_sources.emt.disturbances import Fault, Load
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import BUILT_IN

OMEGA = 2 * np.pi * 60


def changed(system, **first_terminal):
    first = system.terminals[0].model_copy(update=first_terminal)
    return system.model_copy(update={"terminals": [first, system.terminals[1]]})


def whole(system, disturbance, seconds):
    waves = Simulator(system).run(disturbance, seconds)
    times_s = (np.arange(waves.change.shape[1]) + 0.5) * waves.step_s
    return times_s, waves.steady.at(waves.start_s + times_s) + waves.change


def ideal(name):
    return load_system("E", name).with_recorder(ct=None, cvt=None)


def subsynchronous(times_s, values):
    """The largest line of the spectrum from 5 to 52 Hz, and its share of that at 60 Hz."""
    spectrum = np.abs(np.fft.rfft(values * np.hanning(values.size), 8 * values.size))
    hertz = np.fft.rfftfreq(8 * values.size, times_s[1] - times_s[0])
    at = np.argmax(spectrum * (hertz > 8) * (hertz < 52))
    return hertz[at], spectrum[at] / spectrum[np.abs(hertz - 60).argmin()]


def test_a_series_capacitor_rings_below_the_power_frequency_where_theory_says():
    system = load_system("D").model_copy(update={"longest_step_us": 10.0})
    fault = Fault(type="ABC", distance_km=150.0, angle_deg=0.0)
    times_s, plain = whole(system, fault, 0.5)
    _, compensated = whole(changed(system, series_uf=100.0), fault, 0.5)
    hertz, share = subsynchronous(times_s, compensated[3])
    loop_ohm = 25.0 + 150 * OMEGA * 0.8539e-3
    assert hertz == pytest.approx(60 * np.sqrt(1 / (OMEGA * 100e-6) / loop_ohm), rel=0.02)
    assert share > 10 * subsynchronous(times_s, plain[3])[1]


def test_system_e_has_a_subsynchronous_oscillation():
    times_s, values = whole(ideal("E1"), Fault(type="ABC", distance_km=30.0, angle_deg=0.0), 0.5)
    hertz, share = subsynchronous(times_s, values[9])
    assert 20 < hertz < 50
    assert share > 0.1


def test_the_varistor_clamps_its_capacitor_and_takes_the_current():
    system, fault = ideal("E2"), Fault(type="AG", distance_km=10.0)
    level_v = 1.5 * np.sqrt(2) * 4980 / (OMEGA * 58.11e-6)
    times_s, values = whole(system, fault, 0.08)
    volts, amperes = values[12], values[3]
    assert np.abs(volts).max() == pytest.approx(level_v, rel=0.03)
    assert (
        np.abs(whole(changed(system, varistor_kv=None), fault, 0.08)[1][3]).max()
        > 1.5 * np.abs(amperes).max()
    )
    bypassing = amperes - 58.11e-6 * np.gradient(volts, times_s)
    law = 1e4 * np.sign(volts) * (np.abs(volts) / level_v) ** 30
    assert np.abs(law).max() > 1e4
    assert np.std(bypassing - law) < 0.02 * np.std(law)


def test_every_section_of_system_e_sees_the_same_healthy_corridor():
    phasors = [Simulator(system).steady().phasors[:, 0] for system in load_systems("E")]
    assert [phasors[0][6], phasors[1][6]] == pytest.approx([phasors[1][0], phasors[2][0]], rel=1e-4)
    assert all(0.95 < abs(p[0]) / load_system("E").peak_v < 1.1 for p in phasors)


def test_a_shunt_reactor_draws_its_rating():
    system = load_system("D")
    near = changed(
        system, source=system.terminals[0].source.model_copy(update={"x1_ohm": 1e-3, "r1_ohm": 0.0})
    )
    plain, shunted = (
        Simulator(s).steady().phasors[:, 0] for s in (near, changed(near, line_shunt_mvar=100.0))
    )
    assert 1.5e-6 * plain[0] * np.conj(shunted[3] - plain[3]) == pytest.approx(
        100j * 1.02**2, rel=0.01
    )


def test_a_switched_load_draws_its_power_through_the_line():
    system = changed(load_system("B"), source=None).model_copy(update={"longest_step_us": 10.0})
    times_s, values = whole(system.with_recorder(rate_hz=1e4), Load(terminal="A", mw=50.0), 0.3)
    volts, amperes = values[:3, times_s > 0.2], values[3:6, times_s > 0.2]
    expected = 50e6 * (volts**2).sum(axis=0).mean() / 230e3**2
    assert -(volts * amperes).sum(axis=0).mean() == pytest.approx(expected, rel=0.01)


def test_the_cvt_is_true_at_the_power_frequency_and_follows_its_circuit_in_a_fault():
    fault = Fault(type="AG", distance_km=50.0, angle_deg=10.0)
    line, behind = (Simulator(s).run(fault, 0.04) for s in (ideal("E1"), load_system("E")))
    assert behind.steady.phasors[0] == pytest.approx(line.steady.phasors[0], rel=2e-3)
    burden, farad = 11.02 * 270.22**2, 128.26e-9
    circuit = signal.lti([burden * farad, 0], [54.86 * farad, (burden + 541) * farad, 1])
    _, expected, _ = signal.lsim(
        circuit, line.change[0], np.arange(line.change.shape[1]) * line.step_s
    )
    assert np.std(behind.change[0] - expected) < 0.1 * np.std(line.change[0] - expected)


def test_the_ct_is_true_until_its_core_saturates():
    fault = Fault(type="AG", distance_km=5.0, angle_deg=0.0)
    true = whole(ideal("E1"), fault, 0.05)[1][3]
    errors = []
    for saturation_v in (1e4, 100.0):
        ct = {"ratio": 1000.0, "burden_ohm": 2.0, "saturation_v": saturation_v}
        errors.append(true - whole(ideal("E1").with_recorder(ct=ct), fault, 0.05)[1][3])
    assert np.abs(errors[0]).max() < 1
    assert np.abs(errors[1]).max() > 0.3 * np.abs(true).max()
    assert np.abs(errors[1][:400]).max() < 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('{ bus = "4" }', '{ bus = "5" }', r"circuits\[3\]: must join two"),
        ('name = "E2"', 'name = "E1"', "a name of its own"),
        ("series_uf = 49.27, ", "", "no series_uf"),
        ('type = "second"', 'type = "third"', "no line type is named 'third'"),
        ("length_km = 300.0", "lenght_km = 300.0", "did you mean length_km"),
    ],
)
def test_a_corridor_that_cannot_exist_is_refused(tmp_path, old, new, cause):
    (path := tmp_path / "e.toml").write_text(BUILT_IN["E"].read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_systems(str(path))
