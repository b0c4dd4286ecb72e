"""Against scipy.ndimage, and the worked example of the study."""

from itertools import pairwise
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from detectors import Detector, DetectorSettings, Recipe, RecipeStream
from detectors import morphology as m
from detectors.recipe import Gradient, NoiseFilter
from tests.support import front

signals = st.builds(
    lambda seed, size: np.random.default_rng(seed).standard_normal(size),
    st.integers(0, 2**32),
    st.integers(1, 120),
)
lengths = st.integers(1, 40)
shapes = st.lists(st.floats(-3, 3), min_size=1, max_size=9)


def grow(f, g, origin=None):
    g = np.zeros(g) if isinstance(g, int) else np.array(g)
    shift = 0 if origin is None else origin - g.size // 2
    return ndimage.grey_dilation(f, structure=g, origin=shift, mode="constant", cval=-np.inf)


def wear(f, g, origin=None):
    g = np.zeros(g) if isinstance(g, int) else np.array(g)
    shift = 0 if origin is None else origin - g.size // 2
    return ndimage.grey_erosion(f, structure=g, origin=shift, mode="constant", cval=np.inf)


def test_the_worked_example():
    assert m.dilate([2, 4, 1, 6], [1, 0, -2]).tolist() == [5, 4, 7, 6]
    assert m.erode([2, 4, 1, 6], [1, 0, -2]).tolist() == [2, 1, 1, 0]


@given(signals, lengths | shapes, st.data())
def test_dilation_and_erosion(f, g, data):
    origin = data.draw(st.none() | st.integers(0, (g if isinstance(g, int) else len(g)) - 1))
    np.testing.assert_allclose(m.dilate(f, g, origin), grow(f, g, origin))
    np.testing.assert_allclose(m.erode(f, g, origin), wear(f, g, origin))


@given(signals, st.integers(2, 12), st.integers(1, 3))
def test_gradients_at_any_level(f, length, level):
    gm = gmm = f
    for size in (length << n for n in range(level)):
        gm = grow(gm, size) - wear(gm, size)
        last = size - 1
        gmm = (
            grow(gmm, size, last) - wear(gmm, size, last) + wear(gmm, size, 0) - grow(gmm, size, 0)
        )
    np.testing.assert_allclose(m.gm(f, length, level), gm, atol=1e-12)
    np.testing.assert_allclose(m.gmm(f, length, level), gmm, atol=1e-12)
    np.testing.assert_allclose(m.gmmr(f, length, level), gmm, atol=1e-12)


@given(st.integers(2, 12))
def test_gmr_is_gmm_with_one_finite_point(length):
    f, inner = np.random.default_rng(length).standard_normal(60), slice(length, -length)
    sparse = m.gmm(f, [0.0] + [-np.inf] * (length - 1))
    np.testing.assert_allclose(m.gmr(f, length)[inner], sparse[inner])


def test_a_falling_step_gives_a_negative_peak_and_then_a_positive_one():
    gradient = Recipe().apply(np.repeat([1.0, 0.0], 100))
    assert gradient.argmin() < gradient.argmax()
    assert (gradient.min(), gradient.max()) == (-1, 1)


@given(signals, st.integers(1, 9))
def test_noise_filters(f, length):
    def opened(x, n):
        return grow(wear(x, n), n)

    def closed(x, n):
        return wear(grow(x, n), n)

    once = {
        "mean": lambda x, n: (grow(x, n) + wear(x, n)) / 2,
        "open_close": lambda x, n: (opened(x, n) + closed(x, n)) / 2,
        "alternating": lambda x, n: (closed(opened(x, n), n) + opened(closed(x, n), n)) / 2,
    }
    for kind, step in once.items():
        np.testing.assert_allclose(m.denoise(f, kind, length), step(step(f, length), 2 * length))
    highest = np.maximum(*(closed(opened(f, n), n) for n in (length, 2 * length)))
    lowest = np.minimum(*(opened(closed(f, n), n) for n in (length, 2 * length)))
    np.testing.assert_allclose(m.denoise(f, "max_min", length), (highest + lowest) / 2)


recipes = st.builds(
    Recipe,
    average=st.integers(1, 9),
    noise_filter=st.none() | st.sampled_from(get_args(NoiseFilter)),
    filter_length=st.integers(1, 8),
    gradient=st.sampled_from(get_args(Gradient)),
    length=st.integers(3, 8),
    level=st.integers(1, 3),
) | st.just(Recipe(gradient="gm", element=[-1.0, 0.0, -1.0]))


@given(recipes, st.lists(st.integers(0, 500), max_size=20) | st.just(list(range(500))))
def test_a_stream_gives_what_the_whole_array_does(recipe, cuts):
    f, stream = np.random.default_rng(0).standard_normal(500), RecipeStream(recipe)
    pieces = [stream.feed(f[a:b]) for a, b in pairwise([0, *sorted(cuts), 500])]
    whole = np.concatenate([*pieces, stream.feed([], last=True)])
    np.testing.assert_array_equal(whole, recipe.apply(f))


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("noise_filter", [None, *get_args(NoiseFilter)])
@pytest.mark.parametrize("gradient", get_args(Gradient))
def test_each_recipe_detects_a_wave_and_its_echo_in_any_blocks(gradient, noise_filter, level):
    recipe = Recipe(gradient=gradient, noise_filter=noise_filter, filter_length=4, level=level)
    samples = 1e3 + np.random.default_rng(0).standard_normal((2, 9000))
    samples[0] += -900 * front(9000, 1.2e6, 3e-3) + 400 * front(9000, 1.2e6, 4e-3)
    settings = DetectorSettings(method="morphology", morphology=recipe)

    def run(size):
        watcher = Detector(rate_hz=1.2e6, voltages=2, settings=settings, echo_window_s=2e-3)
        found = [
            watcher.feed(samples[:, n : n + size], round(n / 1.2e-3)) for n in range(0, 9000, size)
        ]
        return [arrival for some in found for arrival in some] + watcher.pause()

    first, traced = run(9000)
    assert run(77) == run(1283) == [first, traced]
    assert (first.time_ns, first.polarity) == (pytest.approx(3e6, abs=50e3), -1)
    echo = traced.traces[0].echoes[0]
    assert echo.delay_ns == pytest.approx(1e6, abs=70e3)
    assert -1 < echo.size < -0.1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: m.dilate([1, 2], 0), "length"),
        (lambda: m.erode([[1, 2]], 3), "one row"),
        (lambda: m.gm([1, np.nan], 3), "sample 1 is NaN"),
        (lambda: m.gmr([1, 2], 3, level=0), "level"),
        (lambda: m.dilate([1, 2], [0, 0], origin=2), "origin"),
        (lambda: m.denoise([1, 2], "median", 3), "filter must be"),
        (lambda: Recipe(element=[0.0, 0.0]), "only gm and gmm"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("g", [1, 2, 9, 300, 1500, [0.5], [-1.0, 0.0, -np.inf, -2.0]])
def test_a_long_signal_shows_no_seams(g):
    f = np.random.default_rng(0).standard_normal(13 * m.PIECE + 5)
    np.testing.assert_array_equal(m.opening(f, g), grow(wear(f, g), g))
    np.testing.assert_array_equal(m.closing(f, g), wear(grow(f, g), g))
    np.testing.assert_array_equal(m.gm(f, g), grow(f, g) - wear(f, g))
