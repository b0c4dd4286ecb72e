from dataclasses import replace

import numpy as np
import pytest

from locator import Route, Section
from sim_sources.emt.disturbances import Fault
from sim_sources.fault_types import FAULT_TYPES
from tests.locator.scenes import event_of, rows

FAULT = Fault(type="BG", distance_km=61.0, ohm=10.0)


def words(event):
    return " ".join(event.warnings)


@pytest.mark.parametrize("kind", FAULT_TYPES["ac"])
def test_a_fault_at_a_voltage_zero_in_noise(kind):
    fault = Fault(type=kind, distance_km=143.0, ohm=100.0, angle_deg=0.0)
    series = {"b1_us_per_km": None, "b0_us_per_km": None}
    event = event_of(fault, rate_hz=2e4, snr_db=40.0, impedance=series)
    assert event.fault_type == kind
    assert abs(event.distance_km - 143) < min(0.7, event.uncertainty_km)


@pytest.mark.parametrize("by_ns", [3_100_000, -170_000_000, 41 * 10**9, -(10**17)])
def test_two_ends_need_no_common_clock(by_ns):
    event = event_of(FAULT, spoil=lambda a, b: [a, replace(b, time_ns=b.time_ns + by_ns)])
    assert (event.method, event.distance_km) == ("impedance_two_ended", pytest.approx(61, abs=0.2))


def test_the_ends_may_differ_in_rate_and_the_phases_may_turn_the_other_way():
    def spoil(first, second):
        first, second = (rows(end, [2, 1, 0, 5, 4, 3]) for end in (first, second))
        return [first, replace(second, samples=second.samples[:, ::2], rate_hz=2e3)]

    assert event_of(FAULT, spoil=spoil).distance_km == pytest.approx(61, abs=0.3)


def test_a_record_of_two_cycles_after_the_fault_will_do():
    assert event_of(FAULT, after_s=0.033).distance_km == pytest.approx(61, abs=1)


@pytest.mark.parametrize("kind", ["AG", "BC", "CAG", "ABC"])
def test_takagi_from_one_end(kind):
    event = event_of(Fault(type=kind, distance_km=100.0, ohm=10.0), ends=1)
    assert event.method == "takagi"
    assert abs(event.distance_km - 100) < min(1.5, event.uncertainty_km)


def test_takagi_measures_from_the_first_terminal_at_either_end():
    found = {e.terminal: e.distance_km for e in event_of(FAULT).estimates if e.method == "takagi"}
    assert found == pytest.approx({"A": 61, "B": 61}, abs=1.5)


@pytest.mark.parametrize("ends", [1, 2])
@pytest.mark.parametrize("behind", "AB")
@pytest.mark.parametrize("km", [0.0, 10.0])
def test_an_external_fault_is_not_put_on_the_line(ends, behind, km):
    event = event_of(Fault(type="AG", distance_km=km, behind=behind), name="C", ends=ends)
    # From one end, a fault on the far bus is at the line's own end.
    status = "undetermined" if (ends, behind, km) == (1, "B", 0) else "external"
    assert (event.status, event.fault_type) == (status, "AG")


def test_clear_waves_give_way_to_the_echoes_and_the_phasors_if_a_clock_is_out():
    assert event_of(FAULT, rate_hz=5e5).warnings == ()
    event = event_of(FAULT, rate_hz=5e5, line={"delays_ns": (0.0, 100_000.0)})
    assert event.distance_km == pytest.approx(61, abs=0.1)
    assert event.reasons == ("echoes_overrule",)


def test_takagi_picks_among_the_echoes():
    chosen = 0
    for km in (37.0, 58.0, 83.0, 104.0):
        options = {"name": "C", "rate_hz": 2.4e5, "ends": 1}
        fault = Fault(type="BC", distance_km=km, ohm=20.0)
        if event_of(fault, line={"impedance": None}, **options).status == "undetermined":
            event = event_of(fault, **options)
            assert abs(event.distance_km - km) <= event.uncertainty_km
            chosen += event.method == "one_ended"
    assert chosen


@pytest.mark.parametrize("gains", [[0.5, 1], [0.8, 1], [1, 3], [0.707, 0.707], [0, 1]])
def test_a_wrong_scale_or_a_dead_vt_at_one_end_still_gives_the_place(gains):
    def spoil(first, second):
        noise = (
            np.random.default_rng(0).normal(0, 50, (6, second.samples.shape[1]))
            * np.c_[[1, 1, 1, 0, 0, 0]]
        )
        values = rows(second, gains=np.repeat(gains, 3)).values() + noise
        return [first, replace(second, samples=np.float32(values))]

    event = event_of(FAULT, spoil=spoil)
    assert abs(event.distance_km - 61) <= event.uncertainty_km
    assert bool({"wrong_scale", "not_primary"} & {*event.reasons}) == all(gains)


def test_a_ct_ratio_that_a_tap_would_explain_too_gives_no_distance():
    event = event_of(FAULT, spoil=lambda a, b: [a, rows(b, gains=np.repeat([1, 1.5], 3))])
    assert event.status == "undetermined" and "wrong_scale" in event.reasons


def test_an_end_whose_voltages_alone_are_out_of_order_gives_no_distance():
    event = event_of(FAULT, spoil=lambda a, b: [a, rows(b, [0, 2, 1, 3, 4, 5])])
    assert event.status == "undetermined" and "rotation_differs" in event.reasons


@pytest.mark.parametrize("km", [30.0, 100.0, 160.0])
@pytest.mark.parametrize("kind", ["AG", "BC"])
def test_a_length_in_miles_gives_no_wrong_distance(kind, km):
    event = event_of(Fault(type=kind, distance_km=km, ohm=10.0), line={"length_km": 180 / 1.609})
    # Near a terminal, a tap or a capacitor would explain the phasors as well.
    assert event.status == "undetermined" and ("wrong_length" in event.reasons or km < 50)


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize(
    ("slip", "cause", "fault_type"),
    [
        ({"gains": [1, 1, 1, -1, -1, -1]}, "power_differs", "BG"),
        ({"gains": [1, 1, 1, 1, -1, 1]}, "ct_reversed", "BG"),
        ({"order": [0, 2, 1, 3, 5, 4]}, "rotation_differs", None),
        ({"order": [1, 0, 2, 4, 3, 5]}, "rotation_differs", None),
    ],
)
def test_a_miswired_end_is_named_and_put_right(slip, cause, fault_type, end):
    def spoil(*ends):
        return [rows(own, **slip) if n == end else own for n, own in enumerate(ends)]

    event = event_of(FAULT, spoil=spoil)
    assert (event.distance_km, event.fault_type) == (pytest.approx(61, abs=0.3), fault_type)
    assert cause in event.reasons


def test_secondary_values_give_no_distance():
    gains = [1 / 2000] * 3 + [1 / 400] * 3
    event = event_of(FAULT, spoil=lambda *ends: [rows(end, gains=gains) for end in ends])
    assert (event.status, event.fault_type) == ("undetermined", "BG")
    assert "need primary values" in words(event)


def test_one_end_does_not_decide_behind_a_series_capacitor():
    event = event_of(FAULT, ends=1, impedance={"series_compensated": True})
    assert event.status == "undetermined"


def test_one_impedance_does_not_stand_for_line_and_cable():
    route = Route((Section("line", 170.0), Section("cable", 10.0, 150_000.0)))
    assert event_of(FAULT, line={"route": route}).status == "undetermined"


def test_a_method_by_name_decides():
    assert event_of(FAULT, rate_hz=5e5, locator={"method": "takagi"}).method == "takagi"
