from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from locator import Route, Section, Span
from tests.locator.flags import LINE, fault, flag, outcome

SECTIONS = (Section("west", 200.0), Section("cable", 20.0, 149_000.0), Section("east", 78.0))
MIXED = replace(LINE, route=Route(SECTIONS))


def flags_at(km):
    way_km = km + min(max(km - 200, 0), 20)
    return [flag("A", way_km / 0.298), flag("B", (318 - way_km) / 0.298)]


@given(st.floats(10, 288))
def test_each_section_has_its_own_speed(km):
    (event,) = outcome(flags_at(km), MIXED)
    assert event.estimates[0].distance_km == pytest.approx(km, abs=1e-3)
    assert event.distance_km == pytest.approx(km, abs=0.2 * event.uncertainty_km)
    assert event.section == ("west" if km < 200 else "cable" if km < 220 else "east") or km in (
        200,
        220,
    )


def test_a_fault_near_a_joint_names_the_other_section_too():
    assert outcome(flags_at(199.5), MIXED)[0].warnings == ("it may be in section cable",)
    assert outcome(flags_at(210.0), MIXED)[0].warnings == ()


def test_towers_turn_a_distance_into_a_span():
    line = replace(LINE, route=Route(towers=((0.0, "1"), (99.8, "T 250"), (100.3, "T 251"))))
    assert outcome(fault(100.0), line)[0].span == Span(
        "T 250", "T 251", pytest.approx(0.2, abs=1e-3)
    )
    (beyond,) = outcome(fault(150.0), line)
    assert (beyond.span, beyond.warnings) == (None, ("it is outside the tower list",))
