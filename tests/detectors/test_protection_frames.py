"""The frames of the common grid, and the filters that refer a terminal to the line's middle."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.protection.frames import FRAME_NS
from detectors.protection.model import BASE_OHM, LineModel, Stretch
from detectors.protection.sampler import Sampler
from tests.support import EPOCH_NS

RATES = st.sampled_from([4e3, 4800.0, 1e4, 15_360.0, 2e5, 1.2e6])


def sampled(samples, rate_hz, start_ns, parts, cuts=()):
    """By each frame's number: its parts, and its lag."""
    sampler, frames = Sampler(rate_hz, len(samples), parts), {}
    for start, stop in itertools.pairwise(sorted({0, *cuts, samples.shape[1]})):
        time_ns = start_ns + round(start * 1e9 / rate_hz)
        first, means, lags = sampler.feed(np.ascontiguousarray(samples[:, start:stop]), time_ns)
        frames |= dict(enumerate(zip(means, lags, strict=True), first))
    return frames


def noise(rate_hz, seed):
    return np.random.default_rng(seed).standard_normal((2, round(rate_hz * 4e-3)), np.float32)


@given(RATES, st.integers(-(10**6), 10**6), st.sampled_from([1, 20]), st.integers(0, 99))
def test_a_frame_is_the_mean_of_the_lines_between_the_samples(rate_hz, offset_ns, parts, seed):
    samples = noise(rate_hz, seed)
    times_ns = offset_ns + np.arange(samples.shape[1]) * 1e9 / rate_hz
    frames = sampled(samples, rate_hz, EPOCH_NS + offset_ns, parts)
    assert len(frames) >= 35
    for number, (means, lag_ns) in frames.items():
        end_ns = number * FRAME_NS - EPOCH_NS
        fine_ns = end_ns - FRAME_NS + (np.arange(20_000) + 0.5) * 5
        expected = [np.interp(fine_ns, times_ns, row).reshape(parts, -1).mean(1) for row in samples]
        assert pytest.approx(np.array(expected), abs=1e-3) == means.T
        assert lag_ns == pytest.approx(times_ns[times_ns > end_ns - 1e-3][0] - end_ns, abs=1)


@given(RATES, st.integers(0, 10**5), st.lists(st.floats(0, 1), max_size=30), st.booleans())
def test_the_blocks_size_does_not_show(rate_hz, offset_ns, shares, singly):
    samples = noise(rate_hz, 0)
    count = samples.shape[1]
    cuts = range(count) if singly else [int(share * count) for share in shares]
    whole, pieces = (sampled(samples, rate_hz, offset_ns, 1, each) for each in ((), cuts))
    assert whole.keys() == pieces.keys()
    assert all((whole[n][0] == pieces[n][0]).all() and whole[n][1] == pieces[n][1] for n in whole)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_a_missing_sample_spoils_only_the_frames_that_it_touches(bad):
    samples = np.ones((1, 1000), np.float32)
    samples[0, 505] = bad
    frames = sampled(samples, 1e5, 0, 1)
    assert [n for n, (means, _) in frames.items() if np.isnan(means).any()] == [51]


@given(st.lists(st.tuples(st.floats(1e-5, 1e-3), st.floats(30, 400)), min_size=5, max_size=5))
def test_the_referred_currents_of_any_sound_tree_add_up_to_nothing(sections):
    """Four terminals on two junctions, with the currents that its nodal equations give."""
    nodes, hertz = [(0, 4), (1, 4), (4, 5), (5, 2), (5, 3)], 60.0
    stretches = tuple(Stretch(*ends, *own) for ends, own in zip(nodes, sections, strict=True))
    siemens = np.zeros((6, 6), complex)
    for each in stretches:
        angle, ends = 2 * np.pi * hertz * each.transit_s, [each.start, each.end]
        own = np.array([[np.cos(angle), -1], [-1, np.cos(angle)]])
        siemens[np.ix_(ends, ends)] += own * BASE_OHM / (1j * each.surge_ohm * np.sin(angle))
    outer = np.exp([0, 0.02j, -0.01j, 0.03j])
    voltages = np.r_[outer, np.linalg.solve(siemens[4:, 4:], -siemens[4:, :4] @ outer)]
    phasors = np.c_[outer, (siemens @ voltages)[:4]]
    referral = LineModel(tuple("ABCD"), stretches, 1.0, hertz).referral
    size = np.abs(phasors).max()
    for taps in (referral.current, *referral.voltages):
        assert abs((referral.response(taps, hertz) * phasors).sum()) < 2e-3 * size
    on_frames = referral.on_frames()
    turns = np.exp(-2j * np.pi * hertz * FRAME_NS / 1e9 * np.arange(on_frames.shape[2]))
    assert abs((on_frames @ turns * phasors).sum()) < 3e-3 * size
