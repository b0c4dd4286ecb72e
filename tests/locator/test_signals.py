"""The samples that the terminals share, and what is worked out from them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.excerpt import CYCLE, Excerpt
from locator.measured.signals import STEP_RAD, WINDOW, phasors, recent_peak, resampled, slope

seeds, angles = st.integers(0, 2**32 - 1), st.floats(-3.14, 3.14)
AT = np.arange(4.0 * CYCLE)


@given(seeds, st.integers(1, 6), st.integers(1, 200))
def test_an_excerpt_keeps_each_channel_to_a_part_in_50_000(seed, rows, count):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((rows, count)) * 10.0 ** rng.integers(-6, 7, (rows, 1))
    errors = np.abs(Excerpt.of(values, 0, "cosine").values() - values)
    assert (errors <= 2e-5 * np.abs(values).max(axis=1, keepdims=True)).all()


@given(angles, st.floats(-1, 1), st.floats(0, 63))
def test_resampling_is_exact_for_a_sine_with_a_drifting_offset(angle, drift, at):
    def wave(t):
        return np.cos(STEP_RAD * t + angle) + 3 + drift * t

    assert resampled(wave(AT), np.array([at])) == pytest.approx([wave(at)], abs=1e-9)


@given(angles, st.sampled_from(["cosine", "fourier"]))
def test_a_phasor_is_the_rms_value_and_the_angle_at_its_last_sample(angle, method):
    turning = np.exp(1j * (STEP_RAD * AT + angle))
    found = phasors(2**0.5 * turning.real + 0.3 + 0.2 * (turning**3).real, method)
    assert found[WINDOW:] == pytest.approx(turning[WINDOW:])
    assert slope(turning)[2:-2] == pytest.approx(1j * turning[2:-2])


@given(seeds, st.integers(1, 20), st.integers(0, 20))
def test_the_recent_peak_against_a_loop(seed, length, lag):
    values = np.random.default_rng(seed).random(50)
    stops = [max(0, n - lag + 1) for n in range(50)]
    expected = [values[max(0, stop - length) : stop].max(initial=0) for stop in stops]
    assert recent_peak(values, length, lag).tolist() == expected
