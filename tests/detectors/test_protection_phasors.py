"""The phasors of the protection's slower elements, and the phases that they name."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors.protection.backup.distortion import distortion
from detectors.protection.frames import FRAME, Frames
from detectors.protection.modal import to_modes
from detectors.protection.model import BASE_OHM, LineModel, LoopImpedances, Stretch
from detectors.protection.phasor_filter import phasor_taps
from detectors.protection.phasors import fit, sequences, unbalanced_phases
from detectors.protection.protection import Protection
from detectors.protection.settings import ProtectionSettings
from ied.terminal.aligned_frames import AlignedFrames

CYCLES = st.sampled_from([200.0, 1e4 / 60])
TURN = np.exp(2j * np.pi / 3)


def fitted(values, cycle, at):
    """`values` are put into a ring whose newest row is number `at`."""
    taps, out = phasor_taps(cycle), np.empty(6, complex)
    ring = np.ascontiguousarray(np.roll(values[-len(taps) :], at + 1, axis=0))
    fit(ring, at, taps, out)
    return out, ring


@given(CYCLES, st.integers(0, 10**6), st.integers(0, 99))
def test_a_phasor_is_the_sines_through_an_offset_and_harmonics(cycle, at, seed):
    rng, turns = np.random.default_rng(seed), np.exp(2j * np.pi * np.arange(-299, 1) / cycle)
    truth = np.exp(2j * np.pi * rng.random(6))
    values = (np.outer(turns, truth) + 0.05 * turns[:, None] ** 5).real
    values += np.outer(np.exp(-np.arange(300) / rng.uniform(200, 600)), rng.uniform(-1, 1, 6))
    out, ring = fitted(values, cycle, at)
    assert out == pytest.approx(phasor_taps(cycle) @ values[::-1][: len(ring)])
    assert out == pytest.approx(truth, abs=0.03)


@given(CYCLES, st.integers(0, 10**6), st.floats(0, 7))
def test_only_a_current_that_collapses_is_distorted(cycle, at, radians):
    angles = 2 * np.pi * np.arange(300) / cycle + radians
    for collapses in (False, True):
        phases = np.zeros((300, 6))
        phases[:, 4] = np.sin(angles) * (angles % np.pi < (1.6 if collapses else 4)) + 0.5
        out, ring = fitted(phases @ np.kron(np.eye(2), to_modes(3)).T, cycle, at)
        assert (distortion(ring, at, cycle, out[3:]) > 0.3) == collapses


@pytest.mark.parametrize("rotation", [1.0, -1.0])
@pytest.mark.parametrize("odd", range(3))
@pytest.mark.parametrize(
    ("currents", "alone"), [([1, 0, 0], True), ([0, 1, -1], False), ([0, TURN**2, TURN], False)]
)
def test_the_sequences_name_the_phases_in_either_rotation(rotation, odd, currents, alone):
    currents = np.roll(currents if rotation > 0 else np.conj(currents), odd) * np.exp(0.7j)
    alpha, beta, zero = to_modes(3) @ currents
    named = unbalanced_phases(*sequences(alpha, beta, rotation), zero, rotation)
    assert named == (1 << odd if alone else 0b111 ^ 1 << odd)


def told(samples, cuts):
    loop = LoopImpedances(3 + 40j, 20 + 120j, 3 + 40j, 70.0, 0.0)
    model = LineModel(("A", "B"), (Stretch(0, 1, 4e-4, BASE_OHM),), 1e5, 50.0, (loop,) * 2, True)
    protection, found = Protection(model, ProtectionSettings(), [(3, 3)] * 2), []
    for start, stop in itertools.pairwise(sorted({0, *cuts, samples.shape[2]})):
        for end, own in enumerate(samples):
            protection.feed(end, own[:, start:stop].copy(), start * 250_000, 4e3, 0, 0)
        found += protection.decide()
    return sorted(map(repr, found))


@given(st.lists(st.integers(0, 1900), max_size=20), st.booleans())
def test_no_decision_depends_on_the_blocks(cuts, singly):
    """A fault of phase A, at a fifth of the line, for 0.4 s."""
    balanced, samples = np.array([1, TURN**2, TURN]), np.zeros((2, 6, 2000), np.float32)
    turns, burns = np.exp(2j * np.pi * np.arange(2000) / 80), abs(np.arange(2000) - 1100) < 800
    for end, (load, amperes, share) in enumerate([(300, -3000j, 0.2), (-300, -900j, 0.8)]):
        sound = np.r_[1e5 * balanced, load * balanced]
        faulted = sound * [0, 1, 1, 1, 1, 1] + amperes * np.array(
            [share * (9 + 67j), 0, 0, 1, 0, 0]
        )
        samples[end] = (np.where(burns, faulted[:, None], sound[:, None]) * turns).real
    whole = told(samples, range(0, 2000, 300))
    assert {"zone1", "zone2", "current_differential"} <= {*str(whole).split("'")}
    assert told(samples, range(2000) if singly else [*cuts, *range(0, 2000, 300)]) == whole


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 3), st.integers(1, 9)), max_size=30))
def test_aligned_frames_are_just_those_that_every_terminal_has_sent(runs):
    aligned, sent, taken = AlignedFrames(2), [[-1], [-1]], []
    for end, gap, count in runs:
        rows, first = np.zeros(count, FRAME), sent[end][-1] + 1 + gap
        rows["word"] = numbers = range(first, first + count)
        sent[end] += numbers
        aligned.hear(end, Frames(first, rows))
        for one, other in aligned.take():
            assert one.rows.tobytes() == other.rows.tobytes() and one.rows["word"][0] == one.first
            taken += one.rows["word"].tolist()
    assert [-1, *taken] == sorted({*sent[0]} & {*sent[1]})
