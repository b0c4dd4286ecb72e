"""The formulas and the velocity function on the published arrivals."""

import numpy as np
import pytest

from locator import formulas
from locator.published_velocity import from_faults, from_line
from locator.velocity import LIGHT_KM_PER_S
from tests.support import shared


@pytest.fixture(scope="module")
def arrivals():
    table = np.loadtxt(shared("cases/hvdc-published-arrivals.csv"), delimiter=",", skiprows=1)
    return table[:, 0], *(table[:, 2:].T * 0.833e-6)


def test_the_six_formulas_give_the_published_errors(arrivals):
    km, t3, t4, t2 = arrivals
    v = 0.99 * LIGHT_KM_PER_S
    found = [
        formulas.near_reflection(v, 0, t3),
        formulas.far_reflection(500, v, 0, t4),
        formulas.two_ended(500, v, 0, t2),
        formulas.both_reflections(500, 0, t3, t4),
        formulas.two_ended_near(500, 0, t2, t3),
        formulas.two_ended_far(500, 0, t2, t4),
    ]
    largest = [np.abs(distances - km).max() / 5 for distances in found]
    assert largest == pytest.approx([0.0735, 0.1100, 0.0291, 0.1096, 0.0967, 0.1080], abs=6e-5)


def test_the_velocity_function_fitted_on_30_faults_holds_on_the_rest(arrivals):
    km, t3, _, _ = arrivals
    fitted = np.argsort(km, kind="stable")[np.linspace(0, km.size - 1, 30).round().astype(int)]
    curve = from_faults(km[fitted], t3[fitted])
    errors = [abs(curve.distance_km(t) - d) / 5 for d, t in np.delete([km, t3], fitted, 1).T]
    print(f"mean {np.mean(errors):.4f} %, largest {max(errors):.4f} %")
    assert len(errors) == 74
    assert np.mean(errors) <= 0.0105


def test_alpha_is_recovered_from_the_line_and_known_faults():
    def speed(hertz):
        return 299_700 - 90_000 * hertz**-0.3

    hertz, delays_s = np.geomspace(1e4, 1e6, 30), np.array([2e-4, 1e-3, 2e-3, 3e-3])
    curve = from_line(hertz, speed(hertz), speed(155 / delays_s) * delays_s / 2, delays_s)
    assert (curve.alpha, curve.c2) == pytest.approx((155, -0.3), rel=0.02)
    with pytest.raises(ValueError, match="beyond 50 km"):
        from_line(hertz, speed(hertz), [20.0], [1.35e-4])
