"""Which event a trip belongs to."""

import itertools

from locator import Locator
from tests.locator.flags import LINE, action, fault, outcome
from tests.support import EPOCH_NS


def trips_ms(events):
    return [[(trip.time_ns - EPOCH_NS) / 1e6 for trip in event.trips] for event in events]


def test_trips_join_their_event_in_any_order():
    sent = [*fault(100.0), action("A", 1.0), action("B", 1.2)]
    for order in itertools.permutations(sent):
        (event,) = outcome(order)
        assert (event.status, trips_ms([event])) == ("located", [[1.0, 1.2]])
        assert set(event.flag_ids) == {each.id for each in sent}


def test_each_trip_is_a_revision_and_a_repeat_is_none():
    locator, trip = Locator(LINE), action("A", 1.0)
    events = [event for each in (*fault(100.0), trip, trip) for event in locator.feed(each)]
    assert [(event.revision, len(event.trips)) for event in events] == [(0, 0), (1, 1)]


def test_a_trip_goes_to_the_later_of_two_faults_even_if_it_comes_before_its_flags():
    sent = [*fault(100.0), action("A", 281.0), *fault(200.0, 280e3), action("A", 1.0)]
    assert trips_ms(outcome(sent)) == [[1.0], [281.0]]


def test_a_trip_that_had_to_wait_for_its_samples_joins_the_fault():
    assert trips_ms(outcome([*fault(100.0), action("A", 220.0)])) == [[220.0]]


def test_a_record_that_is_played_twice_keeps_its_trips_apart():
    plays = [[*fault(100.0, stream=name), action("A", 1.0, stream=name)] for name in "xy"]
    assert trips_ms(outcome([*plays[0][:2], *plays[1], plays[0][2]])) == [[1.0], [1.0]]


def test_a_trip_with_no_event_makes_one_and_a_pick_up_does_not():
    locator = Locator(LINE)
    for each in (action("A", 1.0), action("B", 1.2), action("A", 900.0, trips=False)):
        assert locator.feed(each) == []
    assert locator.tick(locator.deadline_ns() - 1) == []
    (event,) = locator.tick(locator.deadline_ns())
    assert (event.status, event.reasons) == ("undetermined", ("trip_alone",))
    assert (trips_ms([event]), locator.deadline_ns()) == ([[1.0, 1.2]], None)


def test_a_terminals_long_backlog_finds_the_events_that_the_other_end_began():
    locator, faults = Locator(LINE), [fault(100.0, n * 2.3e6) for n in range(12)]
    events = [event for first, _ in faults for event in locator.feed(first)] + locator.finish()
    for n, (_, second) in enumerate(faults):
        events += locator.feed(action("B", n * 2300 + 1.0)) + locator.feed(second)
    last = {event.id: event for event in events + locator.finish()}.values()
    assert [(event.status, len(event.trips)) for event in last] == [("located", 1)] * 12


def test_a_trip_that_is_sent_again_many_faults_later_makes_no_event():
    trip, later = action("A", 1.0), (each for n in range(1, 12) for each in fault(100.0, n * 2.3e6))
    assert [e.status for e in outcome([*fault(100.0), trip, *later, trip])] == ["located"] * 12
