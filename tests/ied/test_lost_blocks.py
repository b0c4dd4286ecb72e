"""A fault stays one event when a terminal loses a block while it lasts."""

import numpy as np
import pytest

from ied.analysis import offline
from ied.terminal.terminal import Terminal
from ied.testbench.simulated import line_settings, load_system
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.live import LiveLine
from tests.support import EPOCH_NS


@pytest.mark.parametrize("fault_type", ["BG", "BCG"])
def test_the_current_that_is_seen_again_after_the_gap_is_no_second_fault(fault_type):
    system = load_system("B").with_recorder(snr_db=50.0, rate_hz=240e3)
    settings, applied = line_settings(system), []
    fault = Fault(type=fault_type, distance_km=70.0, ohm=20.0)
    line = LiveLine(system, [(0.15, fault)], np.random.default_rng(0))
    line.on_applied = applied.append
    blocks = list(line.blocks(EPOCH_NS, 240, 0.4))
    for lost_ms in range(1, 7):
        recordings, flags = [], []
        for own in settings.terminals:
            kept = [block for name, block in blocks if name == own.name]
            if own.name == "B":
                del kept[(applied[0].time_ns - kept[0].time_ns) // 10**6 + lost_ms]
            terminal = Terminal(settings, own)
            recordings.append(offline.Recording(own, kept[0]))
            flags.append([flag for block in kept for flag in terminal.feed(block)])
        (event,) = offline.judge(settings, recordings, flags)
        assert event.distance_km == pytest.approx(70, abs=1)


def test_a_terminal_that_comes_back_during_a_fault_does_not_spoil_the_next_one():
    system = load_system("B").with_recorder(snr_db=50.0, rate_hz=240e3)
    settings, applied = line_settings(system), []
    fault = Fault(type="BC", distance_km=117.0, ohm=7.0, angle_deg=159.0)
    line = LiveLine(system, [(0.3, fault), (1.5, fault)], np.random.default_rng(0))
    line.on_applied = applied.append
    blocks = list(line.blocks(EPOCH_NS, 240, 1.8))
    recordings, flags = [], []
    for own in settings.terminals:
        kept = [block for name, block in blocks if name == own.name]
        at = (applied[0].time_ns - kept[0].time_ns) // 10**6
        lost = {at + ms for ms in (-5, 1, 22, 44, 88, 108)} if own.name == "B" else ()
        terminal = Terminal(settings, own)
        recordings.append(offline.Recording(own, kept[0]))
        flags.append(
            [f for n, each in enumerate(kept) if n not in lost for f in terminal.feed(each)]
        )
    events = offline.judge(settings, recordings, flags)
    assert [(event.status, event.follows) for event in events] == [("located", None)] * 2
