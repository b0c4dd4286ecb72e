"""A fault stays one event when a terminal loses a block while it lasts."""

import numpy as np
import pytest

from ied.analysis import offline
from ied.terminal.terminal import Terminal
from ied.testbench.simulated import line_settings, load_system
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.live import LiveLine
from tests.support import EPOCH_NS


def events_after_losing(lost_ms, faults, seconds, ends="B"):
    """These ends lose the blocks of these milliseconds, which count from the first fault."""
    system = load_system("B").with_recorder(snr_db=50.0, rate_hz=240e3)
    settings, applied = line_settings(system), []
    line = LiveLine(system, faults, np.random.default_rng(0))
    line.on_applied = applied.append
    blocks = list(line.blocks(EPOCH_NS, 240, seconds))
    recordings, flags = [], []
    for own in settings.terminals:
        sent = [block for name, block in blocks if name == own.name]
        at = (applied[0].time_ns - sent[0].time_ns) // 10**6
        kept = [
            each for n, each in enumerate(sent) if own.name not in ends or n - at not in lost_ms
        ]
        terminal = Terminal(settings, own)
        recordings.append(offline.Recording(own, kept[0]))
        flags.append([flag for block in kept for flag in terminal.feed(block)])
    return offline.last_revisions(offline.revisions_of(settings, recordings, flags))


@pytest.mark.parametrize("fault_type", ["BG", "BCG"])
def test_the_current_that_is_seen_again_after_the_gap_is_no_second_fault(fault_type):
    fault = Fault(type=fault_type, distance_km=70.0, ohm=20.0)
    for lost_ms in range(1, 7):
        (event,) = events_after_losing({lost_ms}, [(0.15, fault)], 0.4)
        assert event.distance_km == pytest.approx(70, abs=1)


def test_a_terminal_that_comes_back_during_a_fault_does_not_spoil_the_next_one():
    fault = Fault(type="BC", distance_km=117.0, ohm=7.0, angle_deg=159.0)
    events = events_after_losing({-5, 1, 22, 44, 88, 108}, [(0.3, fault), (1.5, fault)], 1.8)
    assert [(event.status, event.follows) for event in events] == [("located", None)] * 2


def test_an_echo_after_a_gap_does_not_put_the_fault_behind_the_terminal():
    fault = Fault(type="BC", distance_km=150.79, ohm=98.1, angle_deg=150.2)
    events = events_after_losing({-40, -27, 0, 1, 37, 52, 76, 92}, [(0.3, fault)], 0.65)
    assert not any(event.status == "external" for event in events)


@pytest.mark.parametrize("ends", ["B", "AB"])
@pytest.mark.parametrize("back_ms", [-1, 7, 25, 70])
def test_a_terminal_that_comes_back_in_a_fault_adds_no_event_and_no_wrong_place(ends, back_ms):
    fault = Fault(type="BG", distance_km=28.4, ohm=60.0, angle_deg=245.0)
    (event,) = events_after_losing(range(-200, back_ms), [(0.35, fault)], 0.8, ends)
    assert event.status != "external"
    assert event.distance_km is None or abs(event.distance_km - 28.4) < event.uncertainty_km


def test_a_new_fault_soon_after_such_a_gap_is_still_located():
    second = Fault(type="CG", distance_km=140.0, ohm=5.0)
    first = Fault(
        type="AG", distance_km=0.0, ohm=90.0, behind="A", second=second, second_after_s=0.04
    )
    events = events_after_losing(range(5, 8), [(0.3, first)], 0.8)
    assert [round(e.distance_km) for e in events if e.status == "located"] == [140]
