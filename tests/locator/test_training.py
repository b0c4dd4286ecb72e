import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from locator.fitting.levenberg_marquardt import Shape, fit
from locator.fitting.training import split
from locator.neural import GROUP_OF, turned


@given(st.integers(0, 2**32 - 1), st.sampled_from([Shape(3, 4, 1, False), Shape(2, 3, 4, True)]))
def test_the_jacobian_is_the_slope_of_the_outputs(seed, shape):
    rng = np.random.default_rng(seed)
    weights, inputs = shape.random(rng), rng.standard_normal((5, shape.inputs))
    slopes = [
        (shape.run(weights + step, inputs)[1] - shape.run(weights - step, inputs)[1]).ravel() / 2e-6
        for step in 1e-6 * np.eye(weights.size)
    ]
    assert shape.jacobian(weights, inputs) == pytest.approx(np.transpose(slopes), abs=1e-7)


@pytest.mark.parametrize("count", [35, 200])
def test_it_learns_a_smooth_function_with_fewer_cases_than_weights_or_more(count):
    rng, shape = np.random.default_rng(0), Shape(2, 10, 1, False)
    sets = [
        (x := rng.uniform(-1, 1, (count, 2)), np.sin(2 * x[:, :1]) * x[:, 1:]) for _ in range(3)
    ]
    weights, _ = fit(shape, sets[0], sets[1], 1e-6, rng)
    assert np.std(shape.run(weights, sets[2][0])[1] - sets[2][1]) < 0.03


def test_early_stopping_keeps_noise_from_being_learnt():
    rng, shape = np.random.default_rng(0), Shape(4, 20, 1, False)
    training, validation = ((rng.normal(size=(40, 4)), rng.normal(size=(40, 1))) for _ in range(2))
    stopped, _ = fit(shape, training, validation, 0, rng)
    by_heart, _ = fit(shape, training, training, 0, rng)
    errors = [np.std(shape.run(w, training[0])[1] - training[1]) for w in (stopped, by_heart)]
    assert errors[0] > 0.2 > 0.01 > errors[1]


def test_the_split_is_60_20_20_of_each_type_with_no_case_twice():
    types = list(GROUP_OF) * 110
    parts = split(types, np.random.default_rng(0))
    assert sorted(n for part in parts for n in part) == list(range(1100))
    for kind in GROUP_OF:
        assert [sum(types[n] == kind for n in part) for part in parts] == [66, 22, 22]


def test_turning_puts_the_odd_phase_first():
    for kind, odd in {"AG": 0, "CG": 2, "CA": 1, "ABG": 2}.items():
        assert turned(np.tile(np.eye(3)[odd], 4), kind).tolist() == [1, 0, 0] * 4
