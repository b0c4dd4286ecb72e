from dataclasses import replace

import numpy as np
import pytest

from locator import Locator
from sim_sources.emt.disturbances import Energisation, Fault, Load
from sim_sources.fault_types import FAULT_TYPES
from tests.locator.scenes import event_of, rows, sent_of

TYPES = FAULT_TYPES["ac"]


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("angle_deg", [0.0, 70.0])
def test_five_milliseconds_are_enough(kind, angle_deg):
    fault = Fault(type=kind, distance_km=50.0, ohm=30.0, angle_deg=angle_deg)
    assert event_of(fault, rate_hz=2e5, after_s=0.005).fault_type == kind


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("only", ["voltages", "currents"])
def test_one_quantity_at_one_end_is_enough_with_phasors(kind, only):
    fault = Fault(type=kind, distance_km=50.0, ohm=5.0, angle_deg=130.0)
    event = event_of(fault, ends=1, only=only, locator={"classifier": "phasors"})
    # A breaker that voltages cannot see may take all three of them down.
    assert event.fault_type == (None if (kind, only) == ("ABC", "voltages") else kind)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("angle_deg", [0.0, 45.0, 90.0])
def test_the_wavelet_classifier_at_any_angle(kind, angle_deg):
    fault = Fault(type=kind, distance_km=60.0, ohm=10.0, angle_deg=angle_deg, angle_of="A")
    tables = {"detector": {"method": "wavelet"}, "locator": {"classifier": "wavelet"}}
    event = event_of(
        fault, name="D", rate_hz=7680.0, after_s=0.02, ends=1, only="voltages", **tables
    )
    assert event.fault_type == kind


@pytest.mark.parametrize("kind", ["AG", "CG", "AB", "CAG", "ABC"])
def test_the_published_wavelet_rules_at_the_peak_of_phase_a(kind):
    fault = Fault(type=kind, distance_km=51.4, angle_of="A")
    event = event_of(fault, name="D", rate_hz=7680.0, locator={"classifier": "wavelet_published"})
    assert event.fault_type == kind


@pytest.mark.parametrize("kind", FAULT_TYPES["dc"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 0, 3, 2]])
def test_poles_are_named_by_their_voltage_and_not_their_order(kind, order):
    fault = Fault(type=kind, distance_km=120.0, ohm=50.0)
    event = event_of(
        fault,
        name="A",
        rate_hz=2e5,
        after_s=0.006,
        spoil=lambda *ends: [rows(e, order) for e in ends],
    )
    assert event.fault_type == kind


def test_the_phasors_revise_a_fault_that_spreads():
    first, then = (Fault(type=kind, distance_km=50.0, angle_of="A") for kind in ("AG", "ABG"))
    later = []
    sent_of(then, spoil=lambda *ends: later.extend(ends) or ends)

    def spreading(*ends):
        early = np.arange(ends[0].samples.shape[1]) < 4e3 * 0.076
        return [
            replace(
                a, samples=np.where(early, a.samples[:, : early.size], b.samples[:, : early.size])
            )
            for a, b in zip(ends, later, strict=True)
        ]

    own, sent = sent_of(first, ends=1, spoil=lambda *ends: spreading(ends[0], ends[0]))
    locator = Locator(own.line)
    events = (
        locator.feed(sent[0]) + locator.finish() + [e for s in sent[1:] for e in locator.feed(s)]
    )
    assert list(dict.fromkeys(event.fault_type for event in events)) == [None, "AG", "ABG"]


def test_ends_that_name_their_phases_differently_get_no_type():
    event = event_of(
        Fault(type="AG", distance_km=50.0), spoil=lambda a, b: [a, rows(b, [1, 2, 0, 4, 5, 3])]
    )
    assert event.fault_type is None
    assert "phases_differ" in event.reasons


SWITCHING = [
    Energisation(terminal="A"),
    Energisation(terminal="B", angle_deg=10.0),
    Energisation(terminal="B", other_closed=True),
    Load(terminal="A", mw=150.0, mvar=50.0),
    Load(terminal="B", mw=0.0, mvar=-80.0, angle_deg=30.0),
]


@pytest.mark.parametrize("switching", SWITCHING)
@pytest.mark.parametrize("name", ["B", "C"])
def test_switching_is_no_fault(switching, name):
    event = event_of(switching, name=name, rate_hz=2e5)
    assert (event.status, event.fault_type) == ("external", None)
    assert event_of(switching, name=name, rate_hz=2e5, after_s=0.005).status != "located"
    for only in ("voltages", "currents"):
        assert event_of(switching, name=name, rate_hz=2e5, only=only).status != "located"


def test_energising_is_no_fault_with_the_voltage_taken_on_the_line():
    def dead_before(first, second):
        values = first.values().copy()
        values[:3, : round(0.07 * first.rate_hz) + 1] = 0
        return [replace(first, samples=values), second]

    event = event_of(Energisation(terminal="A"), rate_hz=2e4, ends=1, spoil=dead_before)
    assert (event.status, event.fault_type) == ("external", None)


def test_closing_onto_a_fault_is_a_fault():
    def open_before(first, second):
        values = first.values().copy()
        values[3:, : round(0.07 * first.rate_hz) + 1] = 0
        return [replace(first, samples=values), second]

    event = event_of(Fault(type="BC", distance_km=70.0), ends=1, spoil=open_before)
    assert (event.fault_type, event.distance_km) == ("BC", pytest.approx(70, abs=2))
    assert event.follows == "closing"


def test_a_pole_whose_load_is_all_but_cancelled_has_not_opened():
    def cancelled(first, second):
        values = first.values().copy()
        values[3, round(0.07 * first.rate_hz) :] *= 0.012
        return [replace(first, samples=values), second]

    event = event_of(Fault(type="AG", distance_km=9.0, ohm=1e9), ends=1, spoil=cancelled)
    assert event.status == "undetermined"


@pytest.mark.parametrize(("poles", "status"), [([3, 4, 5], "external"), ([3], "undetermined")])
def test_opening_a_breaker_is_no_fault_but_one_pole_may_be_a_break(poles, status):
    def opening(first, second):
        values = first.values().copy()
        values[poles, round(0.07 * first.rate_hz) :] = 0
        return [replace(first, samples=values), second]

    event = event_of(Fault(type="AG", distance_km=9.0, ohm=1e9), ends=1, spoil=opening)
    assert (event.status, event.fault_type) == (status, None)
    assert "opened" in event.reasons
