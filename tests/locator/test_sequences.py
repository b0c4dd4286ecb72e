"""Records that hold more than one fault: trips, dead times, recloses, and faults that evolve."""

from dataclasses import replace

import pytest

from ied.analysis import offline
from ied.settings.line import load_settings
from locator.association.history import History
from locator.association.memory import sequences_of
from locator.measured.survey import Outage
from locator.sequence import outcome_of
from sim_sources import RecordError
from tests.locator import circuit
from tests.locator.circuit import DEAD_LINE, RECLOSE_S, Case, Short, Trip, events_of, reclose
from tests.support import EPOCH_NS


def summary(events):
    return [(event.status, event.fault_type, event.follows) for event in events]


def assert_all_at(events, km):
    for event in (each for each in events if each.status == "located"):
        assert abs(event.distance_km - km) <= event.uncertainty_km


@pytest.mark.parametrize("bus_side", [False, True])
@pytest.mark.parametrize(
    ("kind", "poles"), [("AG", "A"), ("AG", "ABC"), ("BC", "ABC"), ("ABC",) * 2]
)
def test_a_reclose_onto_a_fault_is_a_located_event_of_its_own(kind, poles, bus_side):
    events = events_of(reclose(kind, poles, onto_fault=True), bus_side=bus_side)
    assert summary(events) == [("located", kind, None), ("located", kind, "reclose")]
    assert_all_at(events, 60.0)
    assert (events[1].time_ns - EPOCH_NS) / 1e9 == pytest.approx(RECLOSE_S, abs=0.003)
    assert ("one pole" if poles == "A" else "three poles") in " ".join(events[1].warnings)


@pytest.mark.parametrize("options", [{}, {"bus_side": True}, {"only": "currents"}, {"ends": "A"}])
@pytest.mark.parametrize("poles", ["A", "ABC"])
def test_a_reclose_that_holds_is_switching(poles, options):
    case = reclose("AG", poles, onto_fault=False, second_after_s=0.016, rate_hz=2e4)
    assert summary(events_of(case, **options))[1:] == [("external", None, "reclose")]


@pytest.mark.parametrize("quality", [0, 15])
def test_the_ends_stay_aligned_over_the_dead_time_when_a_clock_is_out(quality):
    def spoil(first, second):
        return first, replace(second, time_ns=second.time_ns + 3_000_000, clock_quality=quality)

    events = events_of(reclose("BC", "ABC", onto_fault=False, second_after_s=0.1), spoil=spoil)
    assert summary(events) == [("located", "BC", None), ("external", None, "reclose")]


def test_the_end_that_is_still_open_does_not_call_a_reclose_external():
    case = reclose("AG", "A", onto_fault=True, parallel=True, length_km=90.0, km=49.0)
    assert "external" not in [event.status for event in events_of(case, "B", bus_side=True)]


def test_from_one_end_a_resistive_fault_that_is_closed_onto_is_not_called_sound():
    case = reclose("AG", "A", onto_fault=True, length_km=45.0, km=21.0, source_ohm=(8.0, 60.0))
    weak = tuple(replace(h, ohm=150.0) if isinstance(h, Short) else h for h in case.happenings)
    events = events_of(replace(case, happenings=weak), "A", "currents")
    assert [event.status for event in events] == ["undetermined"] * 2


@pytest.mark.parametrize("ends", ["AB", "A"])
def test_a_dead_line_gives_no_event(ends):
    (silence,) = events_of(DEAD_LINE, ends)
    assert (silence.flag_ids, silence.fault_type) == ((), None)


def test_a_trip_belongs_to_the_fault_that_it_clears():
    trips = (Trip("A", "ABC", 0.055), Trip("B", "ABC", 0.075))
    events = events_of(Case((Short("CA"), *trips), seconds=0.4, rate_hz=2e4))
    assert summary(events) == [("located", "CA", None)]


def test_a_line_that_is_switched_off_has_no_fault():
    events = events_of(Case((Trip("A", "ABC", 0.004),), rate_hz=2e4))
    assert summary(events) == [("external", None, None)]


def test_a_fault_that_leaks_before_it_flashes_over_is_located():
    for leak_s in (-9.0, -0.03):
        events = events_of(Case((Short("AG", ohm=450.0, at_s=leak_s), Short("AG", at_s=0.024))))
        assert summary(events) == [("located", "AG", None)]
        assert events[0].distance_km == pytest.approx(60.0, abs=1.0)


@pytest.mark.parametrize("after_s", [0.042, 0.061])
def test_a_fault_that_spreads_to_another_phase_is_a_second_event(after_s):
    events = events_of(Case((Short("AG"), Short("BG", at_s=0.004 + after_s)), seconds=0.25))
    assert summary(events) == [("located", "AG", None), ("located", "ABG", "fault")]
    assert_all_at(events, 60.0)
    # The first of these begins at a voltage zero, which shows a quarter of a cycle later.
    assert (events[1].time_ns - events[0].time_ns) / 1e9 == pytest.approx(after_s, abs=0.006)


@pytest.mark.parametrize("quality", [0, 15])
def test_a_fault_on_the_line_that_follows_one_on_the_parallel_circuit(quality):
    shorts = (Short("AG", "parallel", until_s=0.1), Short("BG", ohm=10.0, at_s=0.045))
    events = events_of(
        Case(shorts, 30.0, parallel=True, seconds=0.25),
        spoil=lambda *ends: [replace(end, clock_quality=quality) for end in ends],
    )
    assert [(event.status, event.follows) for event in events] == [
        ("external", None),
        ("located", "external_fault"),
    ]
    assert events[1].fault_type == "BG"
    assert_all_at(events, 30.0)


def located(paths):
    settings = load_settings(paths[0])
    return offline.locate(settings, offline.read_recordings(settings, paths[1:]))


def test_with_voltages_alone_the_contacts_tell_a_reclose_and_a_dead_line(tmp_path):
    case = reclose("AG", "ABC", onto_fault=False, second_after_s=0.016)
    events = located(circuit.write_records(tmp_path, case, "voltages"))
    assert summary(events)[1:] == [("external", None, "reclose")]
    assert summary(events_of(case, only="voltages"))[1:] != summary(events)[1:]
    (silence,) = located(circuit.write_records(tmp_path, DEAD_LINE, "voltages"))
    assert silence.flag_ids == ()


def test_a_contact_that_the_record_lacks_is_named(tmp_path):
    paths = circuit.write_records(tmp_path, DEAD_LINE)
    paths[0].write_text(paths[0].read_text().replace("52A B", "52A b phase"))
    with pytest.raises(RecordError, match=r"A\.cfg.*'52A b phase'"):
        located(paths)


def test_a_faults_current_that_was_taken_for_the_load_does_not_open_a_loaded_line():
    case = Case((Short("AG", until_s=0.06),))
    settings = circuit.settings_of(case)
    line = settings.line().uniform()
    (sequence,) = sequences_of(line, circuit.flags_of(case))
    outcome = outcome_of(line, settings.locator, sequence, History(Outage(3, 20e3)))
    assert summary(each.event for each in outcome.events) == [("located", "AG", None)]
    assert outcome.history.outage == Outage()
