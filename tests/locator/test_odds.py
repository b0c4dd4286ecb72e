"""The odds of each place, on echoes made to order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import Echo, Trace
from locator.echoes.odds import odds_of
from locator.echoes.views import View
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


def within(found, places_km, reach_km):
    apart_km = np.abs(np.subtract.outer(places_km, found.distances_km)).min(axis=0)
    return found.shares[apart_km <= reach_km + found.blur_km].sum()


def of_a_fault(km, stretch=1.0):
    """Both buses invert a wave, and so does the fault."""
    near_km, far_km = km * stretch, (LENGTH_KM - km) * stretch
    return [(near_km, 0.3), (far_km, -0.2)], [(near_km, -0.2), (far_km, 0.3)]


@given(clutter, clutter)
def test_any_echoes_give_chances_that_mirror_with_the_ends(first, second):
    one, other = odds(first, second), odds(second, first)
    assert one.shares.min() > 0 and one.shares.sum() == pytest.approx(1)
    halves = (within(one, [0], 100), within(other, [LENGTH_KM], 100))
    assert halves[0] == pytest.approx(halves[1], abs=0.02)


@given(places, st.floats(0.997, 1.015))
def test_a_faults_echoes_give_its_place_or_the_mirror_whatever_the_speed(km, stretch):
    found = odds(*of_a_fault(km, stretch))
    assert within(found, [km, LENGTH_KM - km], 0.5) > 0.99
    assert within(found, [km], 0.5) > within(found, [LENGTH_KM - km], 0.5)


def test_a_faults_echoes_speak_for_a_fault_and_a_lack_of_them_says_little():
    assert odds(*of_a_fault(50.0)).mean > 100
    assert np.ptp(np.log((none := odds([], [])).shares)) < 4 and none.mean < 1


def test_a_place_that_only_passes_waves_on_may_be_a_strokes():
    reflected, passed = odds(*of_a_fault(50.0)), odds([(248, -0.2)], [(50, -0.2)])
    at = np.abs(reflected.distances_km - 50).argmin()
    assert reflected.stroke[at] < 0.01 and passed.stroke[at] > 1


def test_a_neighbours_echo_is_told_from_the_faults_by_its_return():
    """The neighbour is 40 km long, and the terminal itself reflects next to nothing."""
    found = odds([(40, 0.6), (140, -0.3)], [(140, 0.2)])
    assert within(found, [100], 1) > 5 * within(found, [40], 1)
