"""Echoes and measurements that come together cost one revision, and change no result."""

from dataclasses import replace

import pytest

from locator import Locator
from locator.locator import GATHER_NS
from sim_sources.emt.disturbances import Fault, Load
from tests.locator.flags import LINE, action, fault
from tests.locator.scenes import sent_of

FAULT = Fault(type="BCG", distance_km=70.0, ohm=5)


def in_order(disturbance):
    own, sent = sent_of(disturbance, rate_hz=1e5)
    return own, sorted(sent, key=lambda each: (each.id[-2] != "f", each.id[-2:]))


@pytest.mark.parametrize(
    "disturbance", [FAULT, replace(FAULT, behind="B", distance_km=0.0), Load(terminal="B", mw=200)]
)
def test_the_last_revision_is_the_same(disturbance):
    own, sent = in_order(disturbance)
    found = []
    for postpone in (False, True):
        locator = Locator(own.line)
        events = [e for each in sent for e in locator.feed(each, postpone=postpone)]
        found.append(events + locator.finish())
    every, few = found
    assert replace(few[-1], revision=0) == replace(every[-1], revision=0)
    assert few[0] == every[0] and len(few) == 2 < len(every)


def test_a_revision_waits_for_the_other_terminal_but_not_for_long():
    own, sent = in_order(FAULT)
    locator, (*flags, first, second) = (
        Locator(own.line),
        [e for e in sent if e.id[-2:] in ("f1", "m1")],
    )
    assert [e.status for each in flags for e in locator.feed(each, postpone=True)] == ["located"]
    assert (locator.feed(first, 7, postpone=True), locator.deadline_ns()) == ([], 7 + GATHER_NS)
    assert (locator.feed(second, 9, postpone=True), locator.deadline_ns()) == ([], 7)
    (event,) = locator.tick(10)
    assert (event.fault_type, event.revision, locator.deadline_ns()) == ("BCG", 1, None)


def test_a_trip_is_told_at_once_unless_a_revision_is_being_gathered():
    locator, (first, second) = Locator(LINE), fault(100.0)
    for flag in (first, second):
        locator.feed(flag, postpone=True)
    locator.tick(0)
    (event,) = locator.feed(action("A", 1.0), postpone=True)
    assert len(event.trips) == 1
    echoes = replace(first, id="echoes", arrival=replace(first.arrival, traces=()))
    assert locator.feed(echoes, 7, postpone=True) == []
    assert locator.feed(action("B", 1.2), 9, postpone=True) == []
    assert locator.deadline_ns() == 7 + GATHER_NS
    (event,) = locator.tick(7 + GATHER_NS)
    assert len(event.trips) == 2
