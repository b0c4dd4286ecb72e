"""Each kernel against its plain NumPy twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.frames import frame_means, frame_peaks
from detectors.gmr import gmr_energy, gmr_span
from detectors.modes import aerial_modes, all_usable, project
from detectors.park import park_energy
from detectors.tape import Tape

seeds = st.integers(0, 2**32)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@given(seeds, st.integers(1, 12), st.integers(2, 12), st.integers(1, 2))
def test_gmr_is_two_levels_of_differences_behind_an_average(seed, average, element, modes):
    values, start = noise(seed, modes, 400), gmr_span(average, element)
    out, scratch = np.zeros((2, 400), np.float32)
    gmr_energy(values, start, 400, average, element, scratch, out)
    expected = 0
    for row in values.astype(float):
        row = np.convolve(row, np.ones(average) / average, "valid")
        for length in (element, 2 * element):
            row = row[2 * (length - 1) :] - row[: -2 * (length - 1)]
        expected = expected + row**2
    np.testing.assert_allclose(out[: 400 - start], expected, rtol=1e-4, atol=1e-5)


@given(seeds, st.integers(1, 10), st.floats(0, 0.1), st.floats(-3, 3))
def test_park_energy_is_that_of_both_axes_at_any_angle(seed, window, turn, theta):
    alpha, beta = modes = noise(seed, 2, 60).astype(float)
    out = np.zeros(60 - window)
    park_energy(modes, window, turn, window, out)
    dq = (alpha + 1j * beta) * np.exp(-1j * (turn * np.arange(60) + theta))
    expected = np.convolve(np.abs(np.diff(dq)) ** 2, np.ones(window) / window, "valid")
    np.testing.assert_allclose(out, expected, rtol=1e-9)


@given(seeds, st.integers(1, 70))
def test_frames(seed, frame):
    energy, (means, peaks) = noise(seed, 9 * frame) ** 2, np.zeros((2, 9))
    frame_means(energy, frame, means)
    frame_peaks(energy, frame, peaks)
    np.testing.assert_allclose(means, energy.reshape(9, -1).mean(axis=1), rtol=1e-5)
    np.testing.assert_array_equal(peaks, energy.reshape(9, -1).max(axis=1))


@given(seeds, st.sampled_from([2, 3]), st.sampled_from("ABC"))
def test_aerial_modes_leave_out_the_earth_mode(seed, conductors, centre):
    matrix = aerial_modes(conductors, 0, centre).matrix
    values, out = noise(seed, conductors, 50), np.zeros((len(matrix), 50), np.float32)
    project(values + 3 * noise(seed + 1, 50), 0, 50, matrix, out, 0)
    np.testing.assert_allclose(out, matrix @ values, atol=1e-5)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(len(matrix)), atol=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e30])
def test_a_bad_value_anywhere_is_seen(bad):
    for at in range(0, 70, 3):
        values = noise(0, 2, 35)
        assert all_usable(values)
        values.flat[at] = bad
        assert not all_usable(values)


@given(st.lists(st.integers(0, 8), max_size=80))
def test_a_tape_keeps_its_recent_past(pieces):
    tape = Tape(1, 5, 8, np.float64)
    for size in pieces:
        at = tape.extend(size)
        tape.data[0, at : at + size] = np.arange(tape.count - size, tape.count)
        start = max(0, tape.count - size - 5)
        assert tape.between(start, tape.count)[0].tolist() == list(range(start, tape.count))
