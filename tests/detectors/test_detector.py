from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import Detector, DetectorSettings
from tests.support import EPOCH_NS, front, three_phase

RATE = 1.2e6


def detector(rate_hz=RATE, frequency_hz=60.0, **settings):
    settings = DetectorSettings(**settings)
    return Detector(rate_hz=rate_hz, voltages=3, frequency_hz=frequency_hz, settings=settings)


def faulted(seconds, *fronts, rate_hz=RATE, **options):
    samples = three_phase(rate_hz, seconds, **options)
    for at_s, height in fronts:
        samples[1] += height * front(samples.shape[1], rate_hz, at_s)
    return samples


def run(watcher, samples, cuts=()):
    arrivals, edges = [], [0, *sorted(cuts), samples.shape[1]]
    for start, stop in pairwise(edges):
        time_ns = EPOCH_NS + round(start * 1e9 / watcher.rate_hz)
        arrivals += watcher.feed(samples[:, start:stop], time_ns)
    return arrivals + watcher.pause()


def times_s(arrivals):
    return [(arrival.time_ns - EPOCH_NS) / 1e9 for arrival in arrivals]


@pytest.mark.parametrize("frequency_hz", [50.0, 60.0])
@pytest.mark.parametrize("rate_hz", [20e3, 60e3, 240e3, 1.2e6, 4.992e6, 10e6])
def test_it_arms_within_half_a_millisecond_and_times_between_samples(rate_hz, frequency_hz):
    for share in (0.1, 0.4, 0.7):
        at_s = 0.5e-3 + (2 + share) / rate_hz
        samples = faulted(
            2e-3, (at_s, -0.8), rate_hz=rate_hz, frequency_hz=frequency_hz, noise=1e-4
        )
        (arrival,) = run(detector(rate_hz, frequency_hz), samples)
        assert times_s([arrival])[0] == pytest.approx(at_s, abs=max(0.1 / rate_hz, 20e-9))
        assert (arrival.polarity, arrival.mode, arrival.fired) == (-1, "alpha", ("gmr",))


def test_a_flag_describes_its_front():
    watcher = detector()
    (arrival,) = watcher.feed(faulted(0.05, (0.045, 0.5)), EPOCH_NS, clock_quality=4)
    assert arrival.size == pytest.approx(0.5 * (2 / 3) ** 0.5, rel=0.03)
    assert 40 < arrival.snr_db < 60
    assert (arrival.fired, arrival.clock_quality) == (("gmr", "park"), 4)
    assert watcher.state == "holding_off"


@pytest.mark.parametrize("method", ["combined", "gmr", "park", "park_published"])
@given(cuts=st.lists(st.integers(1, 11_999), max_size=30), seed=st.integers(0, 99))
def test_the_result_does_not_depend_on_the_blocks(method, cuts, seed):
    samples = faulted(0.06, (0.05 + seed * 1.3e-6, 0.6), rate_hz=2e5, seed=seed)
    whole = run(detector(2e5, method=method), samples)
    assert len(whole) == 1
    assert run(detector(2e5, method=method), samples, cuts) == whole


def test_a_sample_at_a_time_gives_the_same():
    samples = faulted(3e-3, (2.0303e-3, 0.3))
    whole = run(detector(), samples)
    assert len(whole) == 1
    assert run(detector(), samples, range(1, samples.shape[1])) == whole


@pytest.mark.parametrize(("voltages", "currents"), [(1, 0), (0, 1), (2, 2), (0, 3), (3, 1)])
def test_any_set_of_channels_works(voltages, currents):
    samples = 5 + 1e-3 * np.random.default_rng(0).standard_normal((voltages + currents, 4000))
    samples[0] += front(4000, RATE, 2e-3)
    watcher = Detector(rate_hz=RATE, voltages=voltages, currents=currents)
    assert times_s(run(watcher, samples)) == pytest.approx([2e-3], abs=1e-7)


@pytest.mark.parametrize("rate_hz", [20e3, 1.2e6])
@pytest.mark.parametrize("noise", [0, 1e-3, 3e-2])
def test_a_distorted_steady_state_raises_no_flag(rate_hz, noise):
    samples = three_phase(rate_hz, 1.0, 59.7, noise) + 0.03 * three_phase(rate_hz, 1.0, 298.5, 0)
    samples[0] *= 1.04
    watcher = detector(rate_hz)
    assert run(watcher, samples) == []
    assert len(watcher.thresholds()) == 2


def test_thresholds_follow_slow_noise_both_ways():
    swell = 10 ** (1.5 * np.sin(np.linspace(0, np.pi, 400_000)))
    noise = np.random.default_rng(0).standard_normal((3, swell.size))
    samples = three_phase(2e5, 2.0, noise=0) + 1e-3 * swell * noise
    watcher, levels = detector(2e5), []
    for start in range(0, swell.size, 20_000):
        assert watcher.feed(samples[:, start : start + 20_000], start * 5_000) == []
        levels.append(watcher.thresholds()["gmr", "voltage"])
    assert levels[9] > 10 * max(levels[0], levels[-1])


def test_thresholds_freeze_in_an_event_and_the_detector_rearms():
    samples = faulted(0.3, (0.05, 0.5), (0.0503, -0.6), (0.06, 0.4), (0.25, 0.1))
    watcher, seen, arrivals = detector(), [], []
    for start in range(0, samples.shape[1], 12_000):
        arrivals += watcher.feed(samples[:, start : start + 12_000], EPOCH_NS + start * 2500 // 3)
        seen.append(watcher.thresholds())
    assert seen[5] == seen[13] != seen[20]
    assert times_s(arrivals) == pytest.approx([0.05, 0.25], abs=1e-7)


def test_a_far_stronger_front_is_flagged_during_the_hold_off():
    arrivals = run(detector(), faulted(0.01, (0.003, 0.02), (0.005, 0.9)))
    assert times_s(arrivals) == pytest.approx([0.003, 0.005], abs=5e-7)


def test_the_first_front_counts_and_not_the_largest():
    arrivals = run(detector(), faulted(0.004, (0.003, 0.15), (0.00301, -0.9)))
    assert times_s(arrivals) == pytest.approx([0.003], abs=1e-7)


def test_a_first_front_below_the_threshold_is_found_behind_its_reflection():
    assert run(detector(method="gmr"), faulted(0.012, (0.009, 0.005))) == []
    arrivals = run(detector(method="gmr"), faulted(0.012, (0.009, 0.005), (0.0094, 0.014)))
    assert times_s(arrivals) == pytest.approx([0.009], abs=5e-6)


def test_park_finds_a_wave_too_slow_for_gmr():
    samples = three_phase(RATE, 0.06, noise=1e-2)
    samples[1] += 0.1 * front(samples.shape[1], RATE, 0.05, rise_s=80e-6)
    (arrival,) = run(detector(), samples)
    assert arrival.fired == ("park",)
    assert abs(times_s([arrival])[0] - 0.05) < 1e-9 * arrival.rise_ns < 300e-6


@pytest.mark.parametrize("rate_hz", [20e3, 1.2e6])
def test_a_lone_wild_sample_is_counted_and_does_not_blind_it(rate_hz):
    samples = faulted(0.06, (0.055, 0.3), rate_hz=rate_hz)
    samples[2, round(0.05 * rate_hz)] += 5
    watcher = detector(rate_hz)
    assert times_s(run(watcher, samples)) == pytest.approx([0.055], abs=0.3 / rate_hz)
    assert watcher.counts["glitches"] == 1


@pytest.mark.parametrize("method", ["combined", "park_published"])
@given(start=st.integers(0, 9000), length=st.integers(1, 3000), lost=st.booleans())
def test_a_gap_is_never_a_wave(method, start, length, lost):
    samples, watcher = three_phase(2e5, 0.07), detector(2e5, method=method)
    if lost:
        arrivals = watcher.feed(samples[:, : start + 1], 0)
        arrivals += watcher.feed(samples[:, start + 1 + length :], (start + 1 + length) * 5000)
    else:
        samples[1, start : start + length] = np.nan
        arrivals = watcher.feed(samples, 0)
    assert arrivals == []
    assert watcher.counts["gaps"] == 1
    assert watcher.counts["bad_samples"] == (0 if lost else length)


def test_a_front_after_a_gap_keeps_its_time_and_says_how_long_it_watched():
    samples = faulted(0.01, (0.008, 0.5))
    samples[0, 7000:7200] = np.inf
    (arrival,) = run(detector(), samples, [7100])
    assert times_s([arrival]) == pytest.approx([0.008], abs=1e-7)
    assert arrival.since_gap_ns == pytest.approx(2e6, abs=1000)


@pytest.mark.parametrize("height", [0.01, 0.05, 0.5])
def test_the_published_recipe_flags_the_sample_that_its_formulas_give(height):
    rate_hz, n = 20e3, 20e3 / 60
    samples = faulted(0.08, (0.0652, height), rate_hz=rate_hz, noise=1e-4).astype(np.float32)
    phi = 2 * np.pi * np.arange(samples.shape[1]) / n + 0.7
    cos, sin = np.cos(phi), np.sin(phi)
    weights = [(2 / 3) ** 0.5 * cos, -cos / 6**0.5 + sin / 2**0.5, -cos / 6**0.5 - sin / 2**0.5]
    half, tenth, steady = round(n / 2), round(n / 10), round(2 * n)
    energy = np.convolve(np.diff((weights * samples).sum(axis=0)) ** 2, np.ones(half), "valid")
    fsb = energy[:steady].max() / energy[:steady].min()
    grown = energy[steady:] > 1.05 * fsb * energy[steady - tenth : -tenth]
    (arrival,) = run(detector(rate_hz, method="park_published"), samples)
    assert times_s([arrival])[0] * rate_hz == pytest.approx(half + steady + grown.argmax())
    assert arrival.fired == ("park_published",)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="sample rate"):
        detector(10.0)
    with pytest.raises(ValueError, match="3 rows"):
        detector().feed(np.zeros((2, 10)), 0)
    with pytest.raises(ValueError, match="1 to 3 voltages"):
        Detector(rate_hz=RATE)


@given(cuts=st.lists(st.integers(1, 29_999), max_size=30))
def test_echoes_follow_in_a_second_report_whatever_the_blocks(cuts):
    samples = faulted(0.025, (0.003, 0.5), (0.0034003, -0.2), (0.0041, 0.05), (0.006, 0.3))

    def reports(cuts):
        watcher = Detector(rate_hz=RATE, voltages=3, frequency_hz=60.0, echo_window_s=2e-3)
        return run(watcher, samples, cuts)

    first, second = reports([])
    assert reports(cuts) == [first, second]
    assert (first.traces, first.time_ns, second.traced_ns) == (None, second.time_ns, 2e6)
    found = [(e.delay_ns, e.size) for e in second.traces[0].echoes if abs(e.size) > 0.02]
    np.testing.assert_allclose(found, [(400_300, -0.4), (1_100_000, 0.1)], rtol=0.02)
    assert found[0][0] == pytest.approx(400_300, abs=50)
