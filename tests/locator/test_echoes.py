"""Location by reflections, on simulated waves."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from ied.testbench.simulated import line_settings, load_system
from ied.testbench.studies.campaign import Pipeline
from locator import Locator, LocatorSettings, Report, Route, Section
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator


@functools.cache
def simulated(name, km, behind=None, kind=None, ohm=20.0):
    system = load_system(name).with_recorder(rate_hz=1.2e6)
    fault = Fault(type=kind or system.phases[0] + "G", distance_km=km, ohm=ohm, behind=behind)
    waves = Simulator(system).run(fault, 6e-3)
    return system, record(system, waves, 3e-3, np.random.default_rng(0))


def flags_of(name, km, second=None, **options):
    system, (first, other) = simulated(name, km, **options)
    settings = line_settings(system)
    pipeline = Pipeline("", settings, settings.line(), 2 if second else 1)
    return pipeline.line, pipeline.flags(system, [first, second(other) if second else other])


def event_of(line, flags, **settings):
    locator = Locator(line, LocatorSettings(**settings))
    events = [event for flag in flags for event in locator.feed(flag)] + locator.finish()
    assert len({event.id for event in events}) == 1
    return events[-1]


def late(by_ns, quality=0):
    return lambda block: replace(block, time_ns=block.time_ns + by_ns, clock_quality=quality)


@pytest.mark.parametrize(("name", "km"), [("A", 12.0), ("A", 377.0), ("B", 131.0), ("C", 23.0)])
def test_a_silent_end_falls_back_to_one_end_with_ranked_candidates(name, km):
    event = event_of(*flags_of(name, km))
    assert (event.status, event.method) == ("located", "one_ended")
    assert abs(event.distance_km - km) < min(event.uncertainty_km, 0.4)
    scores = [candidate.score for candidate in event.candidates]
    assert scores == sorted(scores, reverse=True)
    assert event.candidates[0].distance_km == pytest.approx(event.distance_km, abs=0.05)


@pytest.mark.parametrize(
    ("clock", "warning"),
    [
        (late(0, quality=15), "clock at B has failed"),
        (late(0, quality=8), "clocks are too uncertain"),
        (late(41_300_000_000), "about 41.299"),
        (late(4_000_000), "s apart"),
        (late(300_000), "as if a clock were out"),
    ],
)
def test_a_bad_clock_falls_back_to_both_ends_echoes(clock, warning):
    line, flags = flags_of("A", 377.0, clock)
    for order in (flags, flags[::-1]):
        event = event_of(line, order)
        assert (event.status, event.method) == ("located", "unsynchronised")
        assert event.distance_km == pytest.approx(377, abs=0.2)
        assert warning in " ".join(event.warnings)
        assert sorted(event.flag_ids) == sorted(flag.id for flag in flags)


def test_with_everything_it_answers_first_and_then_lists_every_method():
    line, flags = flags_of("A", 377.0, late(0))
    locator = Locator(line)
    flags.sort(key=lambda f: 2 if isinstance(f, Report) else f.arrival.traces is not None)
    events = [event for flag in flags for event in locator.feed(flag)]
    assert [event.revision for event in events] == [0, 1, 2, 3, 4]
    assert [event.fault_type for event in events] == [None] * 3 + ["PG"] * 2
    assert (events[0].method, {e.warnings for e in events}) == ("two_ended", {()})
    assert all(abs(e.distance_km - 377) <= min(e.uncertainty_km, 0.2) for e in events)
    assert len({estimate.method for estimate in events[-1].estimates}) == 9
    assert all(abs(e.distance_km - 377) <= max(e.uncertainty_km, 0.1) for e in events[-1].estimates)


@pytest.mark.parametrize("reflections", ["lattice", "largest"])
@pytest.mark.parametrize(
    "method",
    [
        "two_ended",
        "near_reflection",
        "far_reflection",
        "both_reflections",
        "two_ended_near",
        "two_ended_far",
    ],
)
def test_each_formula_can_be_chosen(method, reflections):
    event = event_of(*flags_of("A", 377.0, late(0)), method=method, reflections=reflections)
    assert (event.method, event.distance_km) == (method, pytest.approx(377, abs=1))


def test_nothing_stands_in_for_a_chosen_method():
    assert event_of(*flags_of("A", 377.0), method="two_ended").status == "undetermined"


@pytest.mark.parametrize("km", [8.0, 21.0, 33.0, 47.0, 58.0])
def test_one_end_puts_no_external_fault_on_the_line(km):
    assert event_of(*flags_of("C", km, behind="A")).status == "external"
    assert event_of(*flags_of("C", km, behind="B")).status == "undetermined"


def test_echoes_that_were_cut_short_still_place_a_near_fault():
    line, flags = flags_of("A", 12.0)
    cut = [replace(flag, arrival=replace(flag.arrival, traced_ns=1e6)) for flag in flags[:2]]
    assert event_of(line, cut).distance_km == pytest.approx(12, abs=0.4)


def test_echoes_count_for_less_on_a_line_with_cable():
    line, flags = flags_of("A", 377.0)
    sections = (Section("line", 490.0), Section("cable", 5.0, 150_000.0))
    cabled = replace(line, length_km=495.0, route=Route(sections))
    assert (
        event_of(cabled, flags).candidates[1].score > 10 * event_of(line, flags).candidates[1].score
    )
