"""Clocks that step by whole seconds, with each terminal's protection apart as in the service."""

from dataclasses import replace

import pytest

from detectors.protection.operations import Trip
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection
from sim_sources.emt.disturbances import Fault
from sim_sources.records.stream import cut
from tests.ied.protection.cases import Case, only

RATE_HZ, BEFORE_S = 1e4, 1.0


def case_of(**place):
    return Case(Fault(type="AG", ohm=5.0, **place), before_s=BEFORE_S, rate_hz=RATE_HZ)


def streamed(case, steps, lost=(0, 0)):
    """Each terminal's first trip in ms by its own clock, and the alarms at the end.

    `steps` has each terminal's (time in the stream, seconds). B loses its blocks over `lost`.
    """
    settings = LineSettings.model_validate(case.document | {"protection": only("differential")})
    ends, trips = {name: LineProtection(settings) for name in "AB"}, {}
    for pair in zip(*(cut(block, 50, None) for block in case.blocks), strict=False):
        for name, other, block in zip("AB", "BA", pair, strict=True):
            at_s = block.index / RATE_HZ
            if name == "B" and lost[0] <= at_s < lost[1]:
                continue
            out_ns = 10**9 * sum(by for when, by in steps.get(name, ()) if at_s >= when)
            for frames in ends[name].feed(name, replace(block, time_ns=block.time_ns + out_ns)):
                ends[other].hear(name, frames)
            for _, told in ends[name].decide():
                if isinstance(told, Trip):
                    trips.setdefault(name, (told.time_ns - out_ns - case.began_ns) / 1e6)
    return trips, {alarm for name in "AB" for alarm in ends[name].alarms(name)}


@pytest.mark.parametrize(
    ("steps", "alarms"),
    [
        ({"B": [(0.3, 1)]}, {"clock_step"}),
        ({"B": [(0.3, -1)]}, {"clock_step"}),
        ({"A": [(0.3, 3600)]}, {"clock_step"}),
        ({"B": [(0.2, 1), (0.5, -1)]}, set()),
        ({"A": [(0.2, -1)], "B": [(0.4, -1)]}, set()),
        ({"B": [(0.0, 18), (0.5, -18)]}, set()),
    ],
)
def test_the_differential_rides_through_a_step(steps, alarms):
    prompt, _ = streamed(inside := case_of(distance_km=170.0), {})
    assert (len(prompt), streamed(inside, steps)) == (2, (prompt, alarms))
    assert streamed(case_of(distance_km=0.0, behind="B"), steps)[0] == {}


@pytest.mark.parametrize("seconds", [1, -1])
def test_clocks_that_were_never_together_block_it_and_the_alarm_names_them(seconds):
    assert streamed(case_of(distance_km=170.0), {"B": [(0.0, seconds)]}) == ({}, {"clocks_apart"})


def test_a_second_that_is_lost_is_no_step():
    case = Case(Fault(type="AG", distance_km=170.0), before_s=1.4, rate_hz=RATE_HZ)
    trips, alarms = streamed(case, {}, lost=(0.2, 1.2))
    assert (len(trips), alarms) == (2, {"gap"})


@pytest.mark.parametrize("late_s", [0.9, 5.0])
def test_frames_that_a_stall_has_held_up_still_trip(late_s):
    case = Case(Fault(type="AG", distance_km=170.0), "B", late_s, BEFORE_S, rate_hz=RATE_HZ)
    settings = LineSettings.model_validate(case.document | {"protection": only("differential")})
    ends, held = {name: LineProtection(settings) for name in "AB"}, []
    for own, other in zip(*(cut(block, 500, None) for block in case.blocks), strict=False):
        ends["A"].feed("A", own)
        held += ends["B"].feed("B", other)
        while held and own.index < 0.9 * BEFORE_S * RATE_HZ:
            ends["A"].hear("B", held.pop(0))
        assert not any(isinstance(told, Trip) for _, told in ends["A"].decide())
    assert ends["A"].alarms("A")[0] == "channel"
    for frames in held:
        ends["A"].hear("B", frames)
    (trip,) = (told for _, told in ends["A"].decide() if isinstance(told, Trip))
    assert 0 < trip.time_ns - case.began_ns < 2e6


def test_so_do_those_that_have_lagged_ever_since_the_streams_began():
    case = Case(Fault(type="AG", distance_km=170.0), "B", 0.9, BEFORE_S, rate_hz=RATE_HZ)
    settings = LineSettings.model_validate(case.document | {"protection": only("differential")})
    own, other = LineProtection(settings), LineProtection(settings)
    own.feed("A", case.blocks[0])
    told = []
    for block in cut(case.blocks[1], 500, None):
        for frames in other.feed("B", block):
            own.hear("B", frames)
        told += [each for _, each in own.decide() if isinstance(each, Trip)]
    assert [0 < trip.time_ns - case.began_ns < 2e6 for trip in told] == [True]
