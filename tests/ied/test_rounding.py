import pytest
from hypothesis import given
from hypothesis import strategies as st

from ied.common.rounding import rounded_pair, with_uncertainty


@pytest.mark.parametrize(
    ("uncertainty_km", "due"),
    [
        (1.2861, "27.3 ± 1.3 km"),
        (0.3449, "27.33 ± 0.34 km"),
        (0.0141, "27.326 ± 0.014 km"),
        (0.9962, "27.3 ± 1.0 km"),
        (14.52, "27 ± 15 km"),
        (0.0002, "27.326 ± 0.001 km"),
    ],
)
def test_a_distance_is_rounded_to_two_digits_of_its_uncertainty(uncertainty_km, due):
    assert with_uncertainty(27.3264, uncertainty_km) == due


@given(st.floats(0, 10_000), st.floats(0.01, 1_000))
def test_rounding_moves_neither_number_by_much_of_the_uncertainty(km, uncertainty_km):
    shown = [float(text) for text in rounded_pair(km, uncertainty_km)]
    assert shown == pytest.approx([km, uncertainty_km], abs=0.051 * uncertainty_km)
