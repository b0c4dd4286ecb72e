"""A wrong speed moves the waves' times, and the same fault's echoes put that right."""

import pytest

from locator import Flag
from tests.locator.flags import outcome
from tests.locator.lines import arrivals_of, ringing

# The simulated wave runs at about 298,500 km/s.
SLOW, FAST = 293_500.0, 303_000.0


@pytest.mark.parametrize("km_per_s", [SLOW, FAST])
@pytest.mark.parametrize(
    ("km", "options"),
    [(170.0, {}), (930.0, {"only": "VP"}), (170.0, {"only": "V", "shape": ringing})],
)
def test_the_echoes_correct_a_wrong_speed(km, options, km_per_s):
    line, ends = arrivals_of("A", "PG", km, length_km=1100.0, km_per_s=km_per_s, **options)
    flags = [
        Flag(id=name, terminal=name, arrival=end) for name, end in zip("AB", ends, strict=True)
    ]
    (event,) = outcome(flags, line)
    assert abs(event.estimates[0].distance_km - km) > 4
    assert abs(event.distance_km - km) < min(event.uncertainty_km, 2.5)
