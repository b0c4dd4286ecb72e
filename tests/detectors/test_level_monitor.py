"""A dc line's levels can move with no wave."""

import numpy as np
import pytest

from detectors import Detector
from tests.support import EPOCH_NS

LEVELS = np.c_[[500e3, 2e3]]


def measured(rate_hz, shares, size=None, seed=0):
    """`shares` gives the voltage and the current at each time, as shares of their levels."""
    times_s = np.arange(round(0.25 * rate_hz)) / rate_hz
    ripple = 0.03 * np.sin(2 * np.pi * 360 * times_s)
    noise = np.random.default_rng(seed).normal(0, 0.01, (2, times_s.size))
    samples = LEVELS * (shares(times_s) + ripple + noise)
    detector, size = Detector(rate_hz=rate_hz, voltages=1, currents=1), size or times_s.size
    for at in range(0, times_s.size, size):
        detector.feed(samples[:, at : at + size], EPOCH_NS + round(1e9 * at / rate_hz))
    detector.pause()
    return detector.measurements()


def behind_a_reactor(times_s):
    fall = 1 - np.exp(-np.maximum(times_s - 0.1, 0) / 0.02)
    return np.array([1 - 0.1 * fall, 1 - 0.8 * fall])


@pytest.mark.parametrize("rate_hz", [2e3, 20e3, 300e3])
def test_a_current_that_falls_with_no_front_is_measured_once(rate_hz):
    (found,) = measured(rate_hz, behind_a_reactor)
    assert found.fired == "transient_monitor"
    assert (found.time_ns - EPOCH_NS) / 1e9 == pytest.approx(0.1, abs=0.003)
    assert found.swing("current").mean[0] < -100


@pytest.mark.parametrize("size", [7, 200, 1999])
def test_the_blocks_do_not_show(size):
    assert measured(20e3, behind_a_reactor, size) == measured(20e3, behind_a_reactor)


def test_a_change_that_came_with_a_wave_is_not_measured_again():
    (found,) = measured(200e3, lambda t: behind_a_reactor(t) - 0.5 * (t > 0.1))
    assert found.fired == "wave"


@pytest.mark.parametrize("seed", range(5))
def test_ripple_noise_and_a_ramp_of_the_power_are_no_disturbance(seed):
    assert not measured(5e3, lambda t: np.array([1 + 0 * t, 1 - 2 * t]), seed=seed)
