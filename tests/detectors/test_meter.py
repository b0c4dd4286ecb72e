"""The phasor chain, the wavelet, and the measurements that they make."""

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from detectors import Detector, DetectorSettings, wavelet
from detectors.metering import phasors
from detectors.metering.decimator import Decimator, decimate
from detectors.metering.transient_monitor import transients
from tests.support import EPOCH_NS, three_phase

seeds = st.integers(0, 2**32 - 1)
ONSET_S = 0.1


def faulted(rate_hz, hertz=60.0, rise_s=0.0, noise=1e-3):
    """Phase A falls to 0.6 at its zero, or over `rise_s`."""
    clean = three_phase(rate_hz, 0.2, hertz, noise=0)
    t = np.arange(clean.shape[1]) / rate_hz
    clean[0] *= 1 - 0.4 * np.clip((t - ONSET_S) / (rise_s or 1e-9), 0, 1)
    return clean + noise * np.random.default_rng(0).standard_normal(clean.shape)


def measured(samples, rate_hz, size=None, **settings):
    detector = Detector(
        rate_hz=rate_hz, voltages=3, frequency_hz=60.0, settings=DetectorSettings(**settings)
    )
    size, arrivals = size or samples.shape[1], []
    for at in range(0, samples.shape[1], size):
        arrivals += detector.feed(samples[:, at : at + size], EPOCH_NS + round(1e9 * at / rate_hz))
    return arrivals + detector.pause(), detector.measurements()


@given(seeds, st.integers(20, 300))
def test_the_coefficients_are_those_of_pywavelets(seed, count):
    values = np.random.default_rng(seed).standard_normal((2, count))
    for ours, theirs in zip(
        wavelet.first_scale(values), pywt.dwt(values, "db4", "zero"), strict=True
    ):
        assert ours[:, ::2] == pytest.approx(theirs[:, 3 : 3 + (count - 6) // 2], abs=1e-12)


def test_the_third_approximation_is_that_of_pywavelets():
    values = np.pad(np.random.default_rng(0).standard_normal(128), 64)
    theirs = pywt.swt(values[::-1], "db4", level=3)[0][0][::-1]
    ours = wavelet.third_approximation(values[None])[0]
    assert ours == pytest.approx(np.roll(theirs, 21), abs=1e-12)


@given(seeds, st.floats(0.5, 40), st.integers(1, 200))
def test_decimation_takes_the_mean_of_each_period_in_pieces_or_whole(seed, step, size):
    values = np.random.default_rng(seed).standard_normal((2, 500))
    edges = np.arange(int(500 / step) + 1) * step
    areas = [np.interp(edges, np.arange(501), np.r_[0, np.cumsum(row)]) for row in values]
    pieces = Decimator(2, step, 1001, size)
    for at in range(0, 500, size):
        pieces.push(values, at, min(at + size, 500))
    for found in (decimate(values, step), pieces.buffer.between(0, pieces.buffer.count)):
        assert found == pytest.approx(np.diff(areas) / step, abs=1e-9)


@given(seeds, st.integers(1, 299))
def test_the_butterworth_filter_is_scipys(seed, cut):
    values, out = np.random.default_rng(seed).standard_normal((2, 300)), np.zeros((2, 2, 300))
    terms, states = phasors.butterworth_terms(180.0, 3840.0), np.zeros((2, 2))
    phasors.butterworth(values, 0, cut, terms, states, out[0])
    phasors.butterworth(values, cut, 300, terms, states, out[1])
    expected = signal.lfilter(*signal.butter(2, 180, fs=3840), values)
    assert np.hstack([out[0, :, :cut], out[1, :, : 300 - cut]]) == pytest.approx(expected, abs=1e-9)


def test_both_filters_reject_harmonics_and_the_cosine_filter_a_decaying_offset():
    angles = 2 * np.pi * np.arange(-19, 1) / 16
    steady = 3 * np.cos(angles + 0.4) + np.cos(3 * angles) + np.sin(5 * angles) + 7
    for apply in (phasors.fourier, phasors.cosine):
        assert apply(steady) == pytest.approx(3 * np.exp(0.4j))
    offset = np.exp(-(angles - angles[0]) / 15)
    assert abs(phasors.cosine(offset)) < 0.4 * abs(phasors.fourier(offset))


@given(seeds)
def test_the_transient_monitor_sums_what_the_fundamental_leaves(seed):
    samples, out = np.random.default_rng(seed).standard_normal((3, 16)), np.zeros((2, 1))
    transients(samples, 15, 16, np.array([[0, 3]]), out, 0)
    rebuilt = np.fft.irfft(np.fft.rfft(samples) * (np.arange(9) == 1))
    assert out[0, 0] == pytest.approx(np.abs(samples - rebuilt).sum())


@pytest.mark.parametrize("method", ["cosine", "fourier"])
@pytest.mark.parametrize("rate_hz", [600.0, 1000.0, 3841.3, 20e3, 1.2e6])
def test_the_phasors_are_true_at_any_rate(rate_hz, method):
    _, (first, last) = measured(faulted(rate_hz, noise=1e-5), rate_hz, phasor_filter=method)
    assert (first.after, len(last.after)) == ((), 8)
    onset_s = (last.time_ns - EPOCH_NS) / 1e9
    true = np.exp(1j * (2 * np.pi * (60 * onset_s - np.arange(3) / 3) + 0.7)) / np.sqrt(2)
    assert last.before.values() == pytest.approx(true, abs=5e-3)
    assert last.after[-1].values() == pytest.approx(true * [0.6, 1, 1], abs=5e-3)


def test_the_frequency_is_measured():
    assert measured(faulted(2e4, 59.7), 2e4)[1][-1].frequency_hz == pytest.approx(59.7, abs=0.01)


def test_the_transient_monitor_finds_what_launches_no_wave():
    arrivals, (_, last) = measured(faulted(2e4, rise_s=0.004, noise=0.03), 2e4, method="gmr")
    assert (arrivals, last.fired) == ([], "transient_monitor")
    assert (last.time_ns - EPOCH_NS) / 1e9 == pytest.approx(ONSET_S, abs=0.005)


@pytest.mark.parametrize("method", ["combined", "wavelet"])
def test_noise_harmonics_and_a_wrong_frequency_are_no_disturbance(method):
    samples = three_phase(7680, 20, 60.4, noise=0.01) + 0.04 * three_phase(7680, 20, 302.0, 0)
    assert measured(samples, 7680, method=method) == ([], [])


@given(
    st.sampled_from([1, 7, 64, 1000]),
    st.sampled_from(["gmr", "wavelet"]),
    st.sampled_from([0, 0.01]),
)
def test_the_blocks_do_not_show_in_the_measurements(size, method, rise_s):
    samples = faulted(1e4, rise_s=rise_s)[:, 300:1700]
    whole = measured(samples, 1e4, method=method)
    assert len(whole[1]) == 2
    assert measured(samples, 1e4, size, method=method) == whole


@pytest.mark.parametrize("weights", [[1, 0, 0], [0, 1, -1], [1, 1, 0]])
def test_the_wavelet_detector_has_no_blind_pair_of_phases(weights):
    samples = three_phase(7680, 0.1)
    samples[:, 500:] += 0.1 * np.c_[weights]
    ((arrival,), _) = measured(samples, 7680, method="wavelet")
    assert arrival.fired == ("wavelet",)
    assert (arrival.time_ns - EPOCH_NS) * 7680 / 1e9 == pytest.approx(500, abs=1.5)


def test_the_wavelet_detector_refuses_a_rate_that_is_too_low():
    with pytest.raises(ValueError, match="needs 7680 Hz"):
        measured(three_phase(3840, 0.1), 3840, method="wavelet")


def test_a_fault_fires_the_monitor_on_an_idle_line_whose_current_is_mostly_harmonics():
    clean = three_phase(2e3, 0.2, noise=0)
    samples = clean + three_phase(2e3, 0.2, 180.0, 0)
    assert measured(samples, 2e3, method="gmr")[1] == []
    samples[0] += 30 * clean[0] * np.clip((np.arange(400) - 200) / 30, 0, 1)
    assert measured(samples, 2e3, method="gmr")[1][0].fired == "transient_monitor"


def dc_measurements(rate_hz, ripple, size):
    """A bipole's voltages and currents, of which the first falls to half within 4 ms."""
    t = np.arange(round(0.15 * rate_hz)) / rate_hz
    samples = np.c_[[1.0, -1, 1, -1]] * (1 + ripple * np.sin(2 * np.pi * 600 * t))
    samples[0] -= 0.5 * np.clip((t - ONSET_S) / 0.004, 0, 1)
    samples += 1e-3 * np.random.default_rng(0).standard_normal(samples.shape)
    settings = DetectorSettings(method="gmr")
    detector = Detector(rate_hz=rate_hz, voltages=2, currents=2, settings=settings)
    for at in range(0, t.size, size):
        detector.feed(samples[:, at : at + size], EPOCH_NS + round(1e9 * at / rate_hz))
    detector.pause()
    return detector.measurements()


def test_a_dc_level_that_falls_is_noticed_through_a_resonant_ripple():
    (found,) = dc_measurements(6e3, 0.4, 900)
    assert (found.time_ns - EPOCH_NS) / 1e9 == pytest.approx(ONSET_S, abs=0.003)


@pytest.mark.parametrize("rate_hz", [2e3, 25e3, 200e3])
def test_a_dc_transient_is_true_in_time_at_any_block_size(rate_hz):
    (found,) = dc_measurements(rate_hz, 0.0, 37)
    assert [found] == dc_measurements(rate_hz, 0.0, 10**6)
    excerpt, values = found.transient.excerpt, found.transient.excerpt.values()
    times_ns = excerpt.after_ns + found.transient.period_ns * np.arange(values.shape[1])
    ramp = np.clip(((times_ns + (found.time_ns - EPOCH_NS)) / 1e9 - ONSET_S) / 0.004, 0, 1)
    assert values.shape[1] <= 128 and values[0] == pytest.approx(-0.5 * ramp, abs=0.005)
