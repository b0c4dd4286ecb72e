"""The protection on a real relay's records, on real faults, and on another solver's lines."""

import re
import statistics
from dataclasses import replace

import pytest

from ied.analysis import offline
from tests.support import shared
from tests.trip_times import REACTOR, SETS, cases_of, first_trips, protected, times_ms


@pytest.mark.parametrize(
    ("folder", "terminals", "median_ms"),
    [("relay-campaign", "AB", 0), ("networks/ac-tee", "ABC", 2), ("networks/ac-double", "AB", 2)],
)
def test_every_internal_fault_trips_everywhere_and_no_other(folder, terminals, median_ms):
    cases = times_ms(shared(folder), SETS[folder]).values()
    for row, own in cases:
        assert "".join(own) == ("" if row["distance_km"] == "external" else terminals), row
    times = [ms for _, own in cases for ms in own.values() if ms is not None]
    assert statistics.median(times) <= median_ms


def test_a_dc_fault_of_up_to_100_ohm_trips_within_a_millisecond_of_its_wave():
    cases = times_ms(shared("cases/hvdc-500"), "line.toml", REACTOR).values()
    due = [own for row, own in cases if float(row["fault_ohm"]) <= 100]
    assert len(due) == 7
    assert all(len(own) == 2 and 0 < min(own.values()) <= max(own.values()) < 1 for own in due)


GRID = ["saturation", "inverter", "swing", "reactors", "tapped", "broken"]


def from_currents(settings, recordings):
    terminals = [each.model_copy(update={"voltages": []}) for each in settings.terminals]
    blocks = (
        replace(r.block, samples=r.block.samples[3:], steps=r.block.steps[3:]) for r in recordings
    )
    own = [*map(offline.Recording, terminals, blocks)]
    return settings.model_copy(update={"terminals": terminals}), own


def named(settings, recordings):
    """The phases that each terminal trips."""
    played = offline.protect(settings, recordings)
    return [{phase for trip in each.trips() for phase in trip.phases} for each in played]


def burns(row):
    return row["distance_km"] != "external" and not row["fault_type"].endswith("O")


@pytest.mark.parametrize("folder", [*(f"grid/{each}" for each in GRID), "networks/ac-double"])
def test_on_todays_grid_just_the_faults_on_the_line_trip_also_from_currents_alone(folder):
    for row, settings, recordings in cases_of(shared(folder), "line.toml"):
        phases = {*row["fault_type"].rstrip("G")} if burns(row) else set()
        for own in named(settings, recordings) + named(*from_currents(settings, recordings)):
            assert own == phases or (len(phases) > 1 and own > phases), row


def test_one_terminal_alone_trips_two_thirds_of_them_and_nothing_else():
    tripped = []
    for folder in GRID:
        for row, settings, recordings in cases_of(shared(f"grid/{folder}"), "line.toml"):
            (at_a,), (at_b,) = (named(settings, [each]) for each in recordings)
            phases = {*row["fault_type"].rstrip("G")} if burns(row) else set()
            assert at_a | at_b <= phases or len(phases) > 1, row
            tripped += [bool(at_a)] * burns(row)
    assert len(tripped) == 30 and sum(tripped) >= 20


@pytest.mark.parametrize("name", ["line.toml", "full.toml"])
def test_zone_1_does_not_reach_through_a_series_capacitor_stated_or_not(name):
    for row, settings, recordings in cases_of(shared("relay-campaign"), name):
        for given in (recordings, recordings[:1], recordings[1:]) * (not burns(row)):
            assert not any(named(settings, given)), row


def test_a_broken_conductor_is_an_alarm_with_its_place_and_trips_only_if_asked():
    for row, settings, recordings in cases_of(shared("grid/broken"), "line.toml"):
        places_km = (km := float(row["distance_km"]), settings.length_km - km)
        for played, km in zip(offline.protect(settings, recordings), places_km, strict=True):
            phase, said = re.search(
                r"phase (.) is open about (\d+) km", str(played.warnings)
            ).groups()
            assert (phase, int(said)) == (row["fault_type"][0], pytest.approx(km, abs=4))
    asked = cases_of(shared("grid/broken"), "line.toml", {"broken_conductor": {"trip": True}})
    for _, settings, recordings in asked:
        (event,) = offline.locate(settings, recordings)
        found = [(trip.terminal, trip.element, trip.phases) for trip in event.trips]
        assert sorted(found) == [(end, "broken_conductor", "ABC") for end in "AB"]


def cut_at(recording, time_ns):
    block = recording.block
    count = int((time_ns - block.time_ns) * block.rate_hz / 1e9) + 1
    return replace(recording, block=replace(block, samples=block.samples[:, :count]))


@pytest.mark.parametrize("folder", SETS)
def test_no_element_looks_ahead_at_any_block_size(folder):
    checked = 0
    for n, (_, settings, recordings) in enumerate(cases_of(shared(folder), SETS[folder], REACTOR)):
        trips = [trip for each in offline.protect(settings, recordings) for trip in each.trips()]
        for k, trip in enumerate(trips):
            cut = [cut_at(each, trip.time_ns + 60_000) for each in recordings]
            played = offline.protect(settings, cut, (0.1, 0.37, 7.0, 1000.0)[(n + k) % 4])
            assert trip in [each for own in played for each in own.trips()]
            checked += 1
        if trips:
            first = min(trips, key=lambda trip: trip.time_ns)
            cut = [cut_at(each, first.time_ns + 60_000) for each in recordings]
            assert first in first_trips(offline.locate(settings, cut, 1.0)).values()
            early = [cut_at(each, first.time_ns - 1000) for each in recordings]
            assert not any(each.trips() for each in offline.protect(settings, early))
    assert checked > 10


@pytest.mark.parametrize(("day", "tripped"), [("2021-04-12", "AG "), ("2021-10-13", "AG AG")])
def test_real_faults_trip_across_time_zones_and_a_reclose_that_holds_does_not(day, tripped):
    folder = shared(f"recorders/{day}")
    settings = protected(folder / "slow.toml")
    paths = [next(p for p in (folder / end).iterdir() if "TW" not in p.name) for end in "AB"]
    events = offline.locate(settings, offline.read_recordings(settings, paths))
    assert " ".join(e.fault_type if len(first_trips([e])) == 2 else "" for e in events) == tripped
    assert {trip.phases for trip in events[0].trips} == {"A"}


def test_a_record_that_begins_too_late_says_so():
    ((_, settings, recordings),) = cases_of(shared("field/2023-11-17"), "line.toml")
    (event,) = offline.locate(settings, recordings)
    assert (event.trips, "begins too late to arm" in event.warnings[-1]) == ((), True)
