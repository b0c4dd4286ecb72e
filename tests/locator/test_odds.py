"""The odds of each place, on echoes made to order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import Echo, Trace
from locator.echoes.odds import odds_of
from locator.echoes.views import View
from locator.elements.echoes import CLOCK_DOUBTED
from tests.locator.flags import LINE, flag

LENGTH_KM = LINE.length_km
# At a third or a quarter of the line, the far echo also passes for a return of the near one.
places = st.floats(30, 68) | st.floats(80, 92) | st.floats(106, 130)
clutter = st.lists(st.tuples(st.floats(1, 320), st.floats(0.02, 1) | st.floats(-1, -0.02)))


def odds(*ends):
    """Each end has its echoes, as the way there in km and the size."""
    views = []
    for end, own in enumerate(ends):
        echoes = tuple(Echo(km / LINE.km_per_ns(), size, 0.01) for km, size in own)
        traces = (Trace("voltage", "alpha", 2_500.0, 1e5, 0.01, echoes),)
        views.append(View.of(LINE, end, flag("A", 0, traces=traces, traced_ns=2.2e6).arrival))
    return odds_of(views, earthed=False)


def of_a_fault(km, stretch=1.0):
    """Both buses invert a wave, and so does the fault."""
    near_km, far_km = km * stretch, (LENGTH_KM - km) * stretch
    return [(near_km, 0.3), (far_km, -0.2)], [(near_km, -0.2), (far_km, 0.3)]


@given(clutter, clutter)
def test_any_echoes_give_chances_that_mirror_with_the_ends(first, second):
    one, other = odds(first, second), odds(second, first)
    assert one.shares.min() > 0 and one.shares.sum() == pytest.approx(1)
    halves = (one.within([0], 100), other.within([LENGTH_KM], 100))
    assert halves[0] == pytest.approx(halves[1], abs=0.02)


@given(places, st.floats(0.997, 1.015))
def test_a_faults_echoes_give_its_place_or_the_mirror_whatever_the_speed(km, stretch):
    found = odds(*of_a_fault(km, stretch))
    assert found.within([km, LENGTH_KM - km], 0.5) > 0.99
    assert found.within([km], 0.5) > found.within([LENGTH_KM - km], 0.5)


@given(places, st.floats(4, 25), st.sampled_from([-1, 1]))
def test_a_clock_is_doubted_only_if_it_moved_the_fault(km, moved_km, sign):
    found = odds(*of_a_fault(km))
    assert found.wrong_clock(km, 0.5)[0] < 0.001
    chance, there_km = found.wrong_clock(timed_km := km + sign * moved_km, 0.5)
    if abs(timed_km - (LENGTH_KM - km)) > 4:
        assert chance > 0.5 and abs(there_km - timed_km) > moved_km - 1


def test_a_lack_of_echoes_says_nothing_against_the_clocks():
    found = odds([], [])
    assert max(found.wrong_clock(km, 0.5)[0] for km in np.arange(10, 290, 20)) < CLOCK_DOUBTED


def test_a_neighbours_echo_is_told_from_the_faults_by_its_return():
    """The neighbour is 40 km long, and the terminal itself reflects next to nothing."""
    found = odds([(40, 0.6), (140, -0.3)], [(140, 0.2)])
    assert found.within([100], 1) > 5 * found.within([40], 1)
