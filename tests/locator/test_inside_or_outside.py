"""Lines on which one end's direction, or the waves' times, would give the wrong answer."""

from dataclasses import replace

import pytest

from locator import Locator, Report
from tests.locator.circuit import Case, Short, events_of, flags_of, settings_of

# Its 40 Ω outweigh the source behind it, so B's source is capacitive.
COMPENSATED = {"capacitor_ohm": 40.0, "length_km": 265.0, "km": 190.0}
FAST = {"rate_hz": 2e5, "step_s": 5e-6, "seconds": 0.07, "length_km": 120.0, "km": 47.0}


def assert_located(event, km, within_km):
    assert event.status == "located", event.warnings
    assert abs(event.distance_km - km) <= min(within_km, event.uncertainty_km)


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("second", [None, {"capacitor_behind_ohm": 40.0}])
def test_a_capacitor_behind_one_end_does_not_make_a_fault_external(kind, second):
    (event,) = events_of(Case((Short(kind),), **COMPENSATED), second=second)
    assert_located(event, 190.0, 2.0)
    assert event.fault_type == kind


@pytest.mark.parametrize("options", [{"impedance": None}, {"only": "currents"}, {"ends": "B"}])
def test_nor_does_it_with_less_to_go_by(options):
    (event,) = events_of(Case((Short("AG"),), **COMPENSATED), **options)
    assert event.status != "external"
    assert ("current_enters" in event.reasons) == ("ends" not in options)


@pytest.mark.parametrize("kind", ["AG", "ABC"])
@pytest.mark.parametrize("second", [None, {"capacitor_behind_ohm": 40.0}])
def test_a_bus_fault_beyond_a_capacitor_is_not_located_from_the_far_end(kind, second):
    case = Case((Short(kind, "bus B"),), **COMPENSATED)
    assert [event.status for event in events_of(case, "A", second=second)] == ["undetermined"]
    assert [event.status for event in events_of(case, second=second)] == ["external"]


@pytest.mark.parametrize("only", ["", "currents"])
@pytest.mark.parametrize(
    "keys", [FAST, {"rate_hz": 1e4, "km": 30.0}, {"rate_hz": 1e4, "length_km": 400.0, "km": 226.0}]
)
def test_a_fault_on_a_parallel_circuit_is_external(keys, only):
    (event,) = events_of(Case((Short("BG", "parallel", 10.0),), parallel=True, **keys), only=only)
    # The settings do not state that circuit, and clear waves in the currents speak for this one.
    assert event.status == ("undetermined" if only and keys is FAST else "external")


@pytest.mark.parametrize("only", ["", "currents"])
@pytest.mark.parametrize("declared", [False, True])
def test_a_fault_on_our_own_circuit_is_located(only, declared):
    case = Case((Short("BG", ohm=10.0),), parallel=True, **FAST)
    (event,) = events_of(case, only=only, parallel_circuit=declared)
    assert_located(event, 47.0, 0.5)


def revisions(case, **keys):
    locator, sent = Locator(settings_of(case, **keys).line()), flags_of(case, **keys)
    sent.sort(key=lambda each: 1 + len(each.measurement.after) if isinstance(each, Report) else 0)
    return [event for each in sent for event in locator.feed(each)] + locator.finish()


@pytest.mark.parametrize("place", ["line", "parallel"])
def test_voltages_alone_cannot_tell_a_declared_parallel_circuit(place):
    case = Case((Short("BG", place, 10.0),), parallel=True, **FAST)

    def is_ever_located(**keys):
        return any(
            e.status == "located" and e.evidence != "fronts" for e in revisions(case, **keys)
        )

    event = revisions(case, only="voltages", parallel_circuit=True)[-1]
    assert (event.status, "parallel_circuit" in event.reasons) == ("undetermined", True)
    assert not is_ever_located(only="voltages", parallel_circuit=True)
    assert is_ever_located(only="voltages"), "undeclared, it looks like a fault on the line"
    assert is_ever_located(only="currents", parallel_circuit=True) == (place == "line")


def test_a_method_by_name_is_not_overwritten_by_the_impedance():
    case = Case((Short("BG", ohm=10.0),), parallel=True, **FAST)
    (event,) = events_of(case, locator={"method": "two_ended"})
    assert (event.method, event.warnings) == ("two_ended", ())
    assert_located(event, 47.0, 0.5)


@pytest.mark.parametrize("z0", [0.7, 1.3])
@pytest.mark.parametrize("km", [25.0, 130.0])
def test_two_ends_hold_with_a_wrong_z0_and_a_coupled_circuit(z0, km):
    (event,) = events_of(Case((Short("AG", ohm=30.0),), km, parallel=True), z0=z0)
    assert_located(event, km, 1.0)


@pytest.mark.parametrize(("quality", "code"), [(15, "clock_failed"), (0, "clock_contradicted")])
def test_the_load_flow_aligns_ends_whose_clocks_are_out(quality, code):
    def spoil(first, second):
        return first, replace(second, time_ns=second.time_ns + 2_700_000, clock_quality=quality)

    (event,) = events_of(Case((Short("CG", ohm=50.0),)), spoil=spoil)
    assert_located(event, 60.0, 1.0)
    assert code in event.reasons


def test_a_line_with_no_load_is_not_taken_for_miswired():
    case = Case((Short("BC"),), 16.0, 45.0, parallel=True, source_ohm=(60.0, 60.0), load_deg=0.0)
    assert_located(*events_of(case), 16.0, 0.5)
