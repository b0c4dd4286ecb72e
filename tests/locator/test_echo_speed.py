"""The speed from the same fault's echoes."""

from dataclasses import replace

import pytest

from detectors import Echo
from locator import Flag, Velocity
from locator.echoes import speed
from locator.echoes.finding import Finder
from locator.fronts.crossing import crossing_of
from locator.fronts.pairing import Pair
from tests.locator.lines import arrivals_of, ringing

# The simulated wave runs at about 298,500 km/s.
SLOW, FAST = 293_500.0, 303_000.0


def estimates_of(line, ends):
    flags = (
        Flag(id=name, terminal=name, arrival=end) for name, end in zip("AB", ends, strict=True)
    )
    crossing, _ = crossing_of(line, Pair(*flags, 0), 60.0)
    views = [Finder.of(line).view(end, arrival) for end, arrival in enumerate(ends)]
    return crossing.estimates[0], speed.estimate(line, views, crossing.best, crossing.estimates[0])


def with_echoes(arrival, *echoes):
    return replace(arrival, traces=tuple(replace(t, echoes=echoes) for t in arrival.traces))


@pytest.mark.parametrize("km_per_s", [SLOW, FAST])
@pytest.mark.parametrize(
    ("km", "options"),
    [(170.0, {}), (930.0, {"only": "VP"}), (170.0, {"only": "V", "shape": ringing})],
)
def test_the_echoes_correct_a_wrong_speed(km, options, km_per_s):
    line, ends = arrivals_of("A", "PG", km, length_km=1100.0, km_per_s=km_per_s, **options)
    guessed, found = estimates_of(line, ends)
    assert abs(guessed.distance_km - km) > 4
    assert found.method == "two_ended_echo_speed"
    assert abs(found.distance_km - km) <= found.uncertainty_km < 2.5


def test_a_calibrated_speed_is_left_alone():
    line, ends = arrivals_of("A", "PG", 170.0, length_km=1100.0)
    velocity = Velocity(km_per_s=298_500.0, uncertainty_percent=0.1)
    assert estimates_of(replace(line, velocity=velocity), ends)[1] is None


@pytest.mark.parametrize(
    ("echoes", "given"),
    [
        ([Echo(6_230e3, 0.3, 0.01)], True),
        ([Echo(6_230e3, -0.3, 0.01)], True),
        ([Echo(6_230e3, 0.05, 0.01)], False),
        ([Echo(6_230e3, 0.3, 0.01), Echo(6_310e3, 0.25, 0.01)], False),
        ([Echo(5_000e3, 0.3, 0.01)], False),
        ([], False),
    ],
)
def test_one_echo_is_enough_if_it_is_clear_and_alone(echoes, given):
    line, ends = arrivals_of("A", "PG", 170.0, length_km=1100.0)
    _, found = estimates_of(line, [with_echoes(ends[0], *echoes), with_echoes(ends[1])])
    assert (found is not None) == given
