"""Which messages are one disturbance, where a clock is out or a fault lasts."""

from dataclasses import replace

import pytest

from ied.analysis.offline import sent_together
from ied.settings.line import load_settings
from locator import Locator, reviser
from sim_sources.emt.disturbances import Fault, Trip
from tests.accuracy import records_of
from tests.field_accuracy import located
from tests.locator.deliveries import MS, in_order, standing
from tests.locator.flags import LINE, fault, flag
from tests.locator.scenes import sent_of
from tests.support import shared

AG = Fault(type="AG", distance_km=70.0, ohm=5)


def with_b_ahead(seconds, at_a=AG, at_b=AG, sent_later_s=0.0):
    """The events of A's view of one fault and B's of another, or of the same."""

    def spoil(a, b):
        return a, replace(b, time_ns=b.time_ns + round(seconds * 1e9))

    own, messages = None, []
    for name, each, later_s in (("A", at_a, 0), ("B", at_b, sent_later_s)):
        own, sent = sent_of(each, spoil=spoil)
        ours = sent_together([m for m in sent if m.terminal == name])
        messages += [replace(m, block_sent_ns=m.block_sent_ns + round(later_s * 1e9)) for m in ours]
    return standing(in_order(own.line, own.settings.locator, messages))


@pytest.mark.parametrize("seconds", [0.805, -16.09, 3600.4])
def test_a_fault_that_lasts_is_one_event_however_far_a_clock_is_out(seconds):
    (event,) = with_b_ahead(seconds)
    assert (event.status, event.fault_type) == ("located", "AG")
    assert abs(event.distance_km - 70) < event.uncertainty_km
    assert "clocks_differ" in event.reasons and "clock_failed" not in event.reasons


@pytest.mark.parametrize("other", ["BG", "AB", "BC", "ABC"])
def test_faults_on_other_phases_stay_apart(other):
    events = with_b_ahead(16.09, at_b=replace(AG, type=other))
    assert [event.fault_type for event in events] == ["AG", other]


def test_alike_faults_stay_apart_if_they_were_sent_as_far_apart_as_they_seem():
    assert len(with_b_ahead(1.3, sent_later_s=1.3)) == 2


def test_a_slow_clearing_belongs_to_its_fault():
    own, sent = sent_of(replace(AG, trip=Trip(after_s=0.46)), after_s=0.6)
    (event,) = standing(in_order(own.line, own.settings.locator, sent))
    assert (event.status, event.fault_type) == ("located", "AG")
    assert sorted(event.flag_ids) == sorted(each.id for each in sent)
    assert max(each.time_ns for each in sent) - event.time_ns > 450 * MS


def test_an_inverters_answer_to_an_external_fault_is_no_second_event():
    behind = Fault(type="ABG", distance_km=3.689, ohm=91.1, angle_deg=345.8, behind="A")
    own, sent = sent_of(behind, "wind", rate_hz=1e5, after_s=0.15)
    assert [e.status for e in standing(in_order(own.line, None, sent))] == ["external"]


def test_two_events_that_prove_to_be_one_name_the_id_that_goes():
    locator, (first, second) = Locator(LINE), fault(100.0)
    (early,) = locator.feed(flag("A", -200e3)) + locator.finish()
    *_, late = locator.feed(second) + locator.finish()
    kept, gone = locator.feed(first)
    assert (kept.status, len(kept.flag_ids), gone.withdrawn) == ("located", 3, True)
    assert {kept.id, gone.id} == {early.id, late.id} and gone.id in kept.replaces


def test_an_id_is_the_same_in_every_run_and_for_any_of_its_messages():
    own, sent = sent_of(AG)
    (whole,) = standing(in_order(own.line, None, sent))
    for each in sent:
        (part,) = standing(in_order(own.line, None, [each]))
        assert part.id in (whole.id, *whole.replaces)


def test_a_detector_that_counts_its_ids_anew_loses_no_fault():
    flags = [replace(f, id="1") for n in range(2) for f in fault(100.0, at_us=n * 7.7e6)]
    assert [event.status for event in standing(in_order(LINE, None, flags))] == ["located"] * 2


def test_waves_that_never_pause_each_get_their_event_from_a_bounded_memory(monkeypatch):
    monkeypatch.setattr(reviser, "MOST_SEQUENCES", 8)
    flags = [each for n in range(200) for each in fault(100.0, at_us=n * 110e3)]
    locator = Locator(LINE)
    events = standing([e for each in flags[1:] for e in locator.feed(each)] + locator.finish())
    assert [event.status for event in events] == ["located"] * 199
    assert len(locator._reviser._heard) < 60


def test_a_sequence_that_breaks_the_locator_holds_up_no_other(monkeypatch):
    real, locator = reviser.outcome_of, Locator(replace(LINE, parallel_circuit=True))
    monkeypatch.setattr(reviser, "outcome_of", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        [locator.feed(each) for each in fault(100.0)]
    monkeypatch.setattr(reviser, "outcome_of", real)
    (event,) = [e for each in fault(200.0, at_us=3e6) for e in locator.feed(each)]
    assert event.estimates[0].distance_km == pytest.approx(200, abs=1e-3)


@pytest.mark.parametrize(
    ("folder", "settings", "a", "b", "statuses"),
    [
        ("clearing", "osc1.toml", "osc1.cfg", "", ["undetermined"]),
        ("rtds-saturation", "relay-ratio.toml", "relay689_A.cfg", "relay689_B.cfg", ["located"]),
        ("rtds-saturation", "relay-ratio.toml", "relay697_A.cfg", "relay697_B.cfg", ["located"]),
    ],
)
def test_real_records_of_a_slow_clearing_and_of_a_clock_16_s_out(folder, settings, a, b, statuses):
    paths = records_of(place := shared(f"public/{folder}"), {"record_a": a, "record_b": b})
    assert [e.status for e in located(load_settings(place / settings), paths)] == statuses
