import itertools

import numpy as np
import pytest
from scipy import signal, stats

from ied.common.errors import InputError
from ied.testbench.simulated import load_system
from sim_sources import read_record
from sim_sources.emt import live
from sim_sources.emt.disturbances import Energisation, Fault, SimulationError
from sim_sources.emt.live import LiveLine
from sim_sources.emt.recorder import Recorder, record
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import BUILT_IN, System
from sim_sources.fault_types import FAULT_TYPES
from sim_sources.records.comtrade_write import write_comtrade
from sim_sources.records.stream import as_block
from tests import validation
from tests.accuracy import rows_of
from tests.support import ROOT, shared

CABLE = str(ROOT / "examples/cable.toml")


def rng():
    return np.random.default_rng(0)


def test_against_ngspice():
    volts, amperes = validation.against_ngspice()
    assert volts < 0.3
    assert amperes < 1


def test_frequency_dependence_against_a_laplace_solution():
    pole = Fault(type="NG", distance_km=301.0, ohm=5.0)
    assert max(validation.against_laplace(load_system("A"), pole)) < 0.2
    phases = Fault(type="BCG", distance_km=101.0, ohm=3.0, angle_deg=40.0)
    assert max(validation.against_laplace(validation.untransposed(), phases)) < 2


def test_against_the_reference_records():
    for row in rows_of(shared("cases/ac-230"))[:2]:
        assert max(validation.against_case(row)) < 0.5


def test_a_long_fault_settles_to_the_short_circuit_of_its_sources():
    system = load_system("B").with_recorder(rate_hz=20e3)
    waves = Simulator(system).run(Fault(type="ABC", distance_km=0.0, ohm=2.0), 0.3)
    times_s = 0.28 + np.arange(1000) / 60e3
    volts = validation.ours_at(waves, times_s)[0]
    near, far = 0.87 + 25.666j, 0.966 + 28.513j + 180 * (0.098 + 0.53j)
    driven = 1.02 / near + 0.98 * np.exp(-1j * np.radians(10)) / far
    expected = system.peak_v * abs(driven / (1 / near + 1 / far + 1 / 2.0))
    assert np.sqrt(2 * np.mean(volts**2)) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("name", [*BUILT_IN, CABLE])
def test_every_fault_type_anywhere_is_stable_and_draws_current_on_its_phases(name):
    system = load_system(name).with_recorder(rate_hz=1e5)
    simulator, n = Simulator(system), len(system.phases)
    places = itertools.cycle([0.0, 0.05, system.sections[0].length_km, system.length_km / 3])
    for kind, km in zip(FAULT_TYPES[system.kind], places, strict=False):
        section = system.sections[0].name if system.teed else None
        fault = Fault(type=kind, distance_km=km, ohm=5.0, section=section)
        change = simulator.run(fault, 0.04).change
        assert np.abs(change[:n]).max() < 4 * system.peak_v
        into = np.abs((change[n : 2 * n] + change[3 * n : 4 * n])[:, change.shape[1] // 2 :]).mean(
            axis=1
        )
        faulted = [phase in kind.removesuffix("G") for phase in system.phases]
        assert (into > 0.4 * into.max()).tolist() == faulted


def test_the_fault_begins_at_its_angle_and_between_samples():
    system = load_system("B").with_recorder(snr_db=200.0)
    waves = Simulator(system).run(Fault(type="BG", distance_km=0.0, angle_deg=30.0), 1e-4)
    before, at = waves.steady.at(waves.start_s + np.array([-1e-5, 0]))[1]
    assert before < at == pytest.approx(0.5 * abs(waves.steady.phasors[1, 0]), rel=1e-4)


def test_energisation_settles_to_the_charging_current():
    system = load_system("D")
    waves = Simulator(system).run(Energisation(terminal="A"), 1.0)
    late = validation.ours_at(waves, 0.9 + np.arange(6000) / 60e3)
    amperes = abs(late[3] @ np.exp(-2j * np.pi * np.arange(6000) / 1000)) / 3000
    siemens = 1 / (250.0 / np.tan(2 * np.pi * 60 * 205.6 / 292_800) - 25)
    assert amperes == pytest.approx(1.02 * system.peak_v * siemens, rel=0.01)
    assert not late[9:].any()


def recorder_of(system, **changes):
    system = system.with_recorder(**changes)
    return Recorder(system, 0, Simulator(system).steady(), 0.0, rng())


def test_noise_is_white_gaussian_and_of_the_stated_size():
    clean = recorder_of(load_system("B"), snr_db=200.0, bits=24).take(200_000, True, 0).values()
    noise = (
        recorder_of(load_system("B"), snr_db=30.0, bits=24).take(200_000, True, 0).values() - clean
    )
    np.testing.assert_allclose(20 * np.log10(clean.std(axis=1) / noise.std(axis=1)), 30, atol=0.1)
    assert stats.kstest(noise[0] / noise[0].std(), "norm").statistic < 0.005
    assert abs(stats.kurtosis(noise[0])) < 0.05
    assert np.abs(np.corrcoef([noise[0, 1:], noise[0, :-1], noise[1, 1:]]) - np.eye(3)).max() < 0.01


def test_quantisation_and_clipping():
    block = recorder_of(load_system("B"), bits=8, voltage_range_pu=0.5).take(20_000, True, 0)
    assert (block.samples[0].min(), block.samples[0].max()) == (-127, 127)
    assert block.values()[0].max() == pytest.approx(0.5 * load_system("B").peak_v)


def test_the_filter_is_a_butterworth_at_its_stated_corner():
    system = load_system("B").with_recorder(rate_hz=20e3, snr_db=200.0, bits=24, anti_alias=0.2)
    waves = Simulator(system).run(Fault(type="AG", distance_km=50.0), 0.004)
    first, change = recorder_of(system).sample(waves)
    fine_s = np.arange(waves.change.shape[1]) * waves.step_s
    analogue = signal.butter(2, 2 * np.pi * 4e3, analog=True)
    expected = signal.lsim(analogue, waves.change[0], fine_s)[1]
    times_s = (first + np.arange(change.shape[1])) / 20e3 - waves.start_s - waves.step_s / 2
    np.testing.assert_allclose(change[0], np.interp(times_s, fine_s, expected), atol=300)


def test_clock_error_frequency_harmonics_and_unbalance_show_in_the_samples():
    document = load_system(CABLE).model_dump()
    document["terminals"][0] |= {
        "clock_offset_ns": 700.0,
        "clock_drift_ppm": 1000.0,
        "neighbours": [],
    }
    document["terminals"][0]["source"] |= {"r1_ohm": 0.0, "x1_ohm": 0.0}
    block = recorder_of(System.model_validate(document), rate_hz=1e4).take(20_000, True, 0)
    turning = np.exp(-2j * np.pi * 49.9 / 1.001 * np.arange(20_000) / 1e4)
    first, fifth = (block.values()[:3] @ (np.hanning(20_000) * turning**n) for n in (1, 5))
    positive, negative = (abs(first @ np.exp(s * 2j * np.pi / 3 * np.arange(3))) for s in (1, -1))
    assert positive / 3 / 5_000 == pytest.approx(1.02 * 230e3 * (2 / 3) ** 0.5, rel=1e-3)
    assert (negative / positive, 3 * abs(fifth[0]) / positive) == pytest.approx(
        (0.01, 0.015), rel=0.02
    )
    assert block.time_ns == 700


@pytest.mark.parametrize("bits", [16, 24])
def test_a_written_record_reads_back(tmp_path, bits):
    system = load_system("A").with_recorder(bits=bits)
    waves = Simulator(system).run(Fault(type="PG", distance_km=9.0), 1e-3)
    block = record(system, waves, 1e-3, rng(), 1_767_225_600_123_456_789)[0]
    write_comtrade(tmp_path / "r.cfg", block, "a,b\n", [(c, "V") for c in system.channels], None)
    back = as_block(read_record(tmp_path / "r.cfg"), system.channels)
    np.testing.assert_allclose(back.samples, block.values(), rtol=1e-6)
    assert (back.time_ns, back.rate_hz) == (block.time_ns, block.rate_hz)


def test_a_live_line_does_not_depend_on_its_blocks():
    system = load_system("B").with_recorder(rate_hz=1e5, snr_db=200.0)
    schedule = [(0.05 + 0.3 * n, Fault(type="AG", distance_km=20.0 + n)) for n in range(2)]

    def samples(size):
        blocks = LiveLine(system, schedule, rng()).blocks(0, size, 0.5)
        return np.hstack([block.samples for name, block in blocks if name == "B"]).astype(int)

    assert np.abs(samples(100) - samples(250)).max() <= 1
    assert np.abs(np.diff(samples(100)[0, 34_000:38_000])).max() > 1000


def test_a_live_lines_long_steps_take_over_from_its_short_ones_unseen(monkeypatch):
    system = load_system("B").with_recorder(snr_db=200.0)

    def volts():
        line = LiveLine(system, [(0.001, Fault(type="AG", distance_km=50.0, ohm=10))], rng())
        return np.hstack([b.values()[0] for name, b in line.blocks(0, 12_000, 0.08) if name == "A"])

    joined = volts()
    monkeypatch.setattr(live, "FRONTS_S", 1.0)
    error = np.abs(joined - volts()) / system.peak_v
    first_waves = np.argmax(np.abs(np.diff(joined)) > 0.01 * system.peak_v) + 4_800
    assert error[:first_waves].max() < 2e-4 < error.max()
    # The later reflections are less sharp, so the difference is mostly at their edges.
    assert np.sqrt(np.mean(error**2)) < 0.005, np.sqrt(np.mean(error**2))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("b_us_per_km = 3.252", "b_us_per_km = 2.5", "types.overhead: .* faster than light"),
        ("b_us_per_km = 3.252", "b_us_per_km = 3.252, c_nf_per_km = 8.6", "needs either b_us"),
        ('type = "overhead"', 'type = "cable"', "no line type is named 'cable'"),
        ("length_km = 180.0", "length_km = 0", r"sections\[1\].length_km"),
        ("capacitance_nf", "capacitance_uf", "did you mean capacitance_nf"),
        ("frequency_hz = 60.0", "", "an ac line needs it"),
    ],
)
def test_an_impossible_system_is_refused_with_the_reason(tmp_path, old, new, cause):
    (tmp_path / "s.toml").write_text(BUILT_IN["B"].read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_system(str(tmp_path / "s.toml"))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"type": "AG", "distance_km": 180.1}, "beyond the end of the line"),
        ({"type": "PG", "distance_km": 5.0}, "must be one of AG"),
        ({"type": "AG", "distance_km": 5.0, "behind": "A"}, "beyond the end of the bus"),
        ({"type": "AG", "distance_km": 0.0, "behind": "Z"}, "no terminal is named 'Z'"),
    ],
)
def test_an_impossible_fault_is_refused_with_the_reason(fault, cause):
    with pytest.raises(SimulationError, match=cause):
        Simulator(load_system("B")).run(Fault(**fault), 1e-3)
