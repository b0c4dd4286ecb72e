"""Each kernel against its plain NumPy twin."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import fsb
from detectors.counts import values_of
from detectors.frames import Framer, frame_means
from detectors.gmr import gmr_frames, gmr_span
from detectors.modes import aerial_modes, all_usable, project
from detectors.park import park_energy
from detectors.ring_buffer import RingBuffer

seeds = st.integers(0, 2**32)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@given(seeds, st.integers(1, 12), st.integers(2, 12), st.integers(1, 2), st.integers(1, 70))
def test_gmr_is_two_levels_of_differences_behind_an_average(seed, average, element, modes, frame):
    values, start = noise(seed, modes, 400), gmr_span(average, element)
    peaks, means = np.zeros((2, (400 - start) // frame))
    gmr_frames(values, start, frame, average, element, np.zeros_like(values), peaks, means)
    expected = 0
    for row in values.astype(float):
        row = np.convolve(row, np.ones(average) / average, "valid")
        for length in (element, 2 * element):
            row = row[2 * (length - 1) :] - row[: -2 * (length - 1)]
        expected = expected + row**2
    expected = expected[: peaks.size * frame].reshape(-1, frame)
    np.testing.assert_allclose(peaks, expected.max(axis=1), rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(means, expected.mean(axis=1), rtol=1e-4, atol=1e-5)


@given(seeds, st.integers(1, 10), st.floats(0, 0.1), st.floats(-3, 3))
def test_park_energy_is_that_of_both_axes_at_any_angle(seed, window, turn, theta):
    alpha, beta = modes = noise(seed, 2, 60).astype(float)
    out = np.zeros(60 - window)
    park_energy(modes, window, turn, window, out)
    dq = (alpha + 1j * beta) * np.exp(-1j * (turn * np.arange(60) + theta))
    expected = np.convolve(np.abs(np.diff(dq)) ** 2, np.ones(window) / window, "valid")
    np.testing.assert_allclose(out, expected, rtol=1e-9)


@given(seeds, st.integers(1, 70), st.lists(st.integers(0, 700), max_size=30))
def test_frames_are_the_same_whole_or_in_pieces(seed, frame, cuts):
    values, whole, pieces = noise(seed, 2, 700), np.zeros(700 // frame), Framer(2, frame, 700, 700)
    frame_means(values[1], 0, frame, whole)
    for start, stop in pairwise([0, *sorted(cuts), 700]):
        pieces.push(values, start, stop)
    expected = values[1, : whole.size * frame].reshape(-1, frame).mean(axis=1, dtype=float)
    np.testing.assert_allclose(whole, expected, atol=1e-14)
    np.testing.assert_array_equal(pieces.buffer.between(0, pieces.buffer.count)[1], whole)


@given(seeds, st.integers(1, 9), st.lists(st.integers(0, 300), max_size=20))
def test_a_threshold_is_that_of_the_buckets_it_remembers(seed, bucket, cuts):
    rule = fsb.Rule(True, 2, 10, 3, bucket, margin=2.0, noise_factor=3.0, freedom=4.0)
    peaks = 1 + noise(seed, 1, 300).astype(float) ** 2
    means, state = peaks * np.random.default_rng(seed).uniform(0.5, 1), fsb.new_state([rule])

    def threshold(k):
        learnt = max(min(k - rule.warm, rule.arm), k - rule.warm - rule.lag)
        if learnt < rule.arm:
            return np.inf
        first = max(0, (learnt - 1) // bucket - fsb.BUCKETS + 1) * bucket
        kept, freedom = slice(rule.warm + first, rule.warm + learnt), 4.0 * (learnt - first)
        factor = freedom * np.expm1(3.0 / freedom)
        return max(2 * peaks[0, kept].max(), factor * means[0, kept].mean())

    crossings = []
    for start, stop in pairwise([0, *sorted(cuts), 300]):
        while start < stop:
            at = fsb.scan(state, peaks, means, 0 * peaks, 0, start, stop, False)
            assert state["threshold"][0] == pytest.approx(threshold(min(at, stop - 1)))
            crossings += [at] * (at < stop)
            start = at + 1
    assert crossings == [k for k in range(300) if peaks[0, k] > threshold(k)]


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
        assert all_usable(values, 0, 35)
        values.flat[at] = bad
        assert not all_usable(values, 0, 35)
        assert all_usable(values, 0, at % 35)


@given(st.lists(st.integers(0, 8), max_size=80))
def test_a_buffer_keeps_its_recent_past(pieces):
    buffer = RingBuffer(1, 5, 8, np.float64)
    for size in pieces:
        at = buffer.extend(size)
        buffer.data[0, at : at + size] = np.arange(buffer.count - size, buffer.count)
        start = max(0, buffer.count - size - 5)
        assert buffer.between(start, buffer.count)[0].tolist() == list(range(start, buffer.count))


@given(seeds, st.integers(1, 70))
def test_counts_become_values(seed, count):
    counts = np.random.default_rng(seed).choice(np.int16([-32768, -32767, 0, 9]), (3, count))
    steps = noise(seed, 3)
    expected = np.where(counts == -32768, np.nan, counts * steps[:, None])
    np.testing.assert_array_equal(values_of(counts, steps), expected)
