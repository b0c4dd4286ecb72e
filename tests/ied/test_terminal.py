from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ied.settings.line import load_settings
from ied.terminal.terminal import Terminal
from ied.wire.block_codec import MalformedError
from locator import Flag
from sim_sources.records.stream import cut


@pytest.fixture
def terminal(line_toml):
    settings = load_settings(line_toml)
    return lambda: Terminal(settings, settings.terminals[0])


@pytest.fixture(scope="module")
def blocks(simulated):
    """The wave is in number 40."""
    return list(cut(simulated(60.0)[0], 600))


def flags_of(terminal, blocks):
    sent = [flag for block in blocks for flag in terminal.feed(block)]
    return [flag for flag in sent if isinstance(flag, Flag) and flag.arrival.traces is None]


@given(st.lists(st.integers(0, 38), max_size=60))
def test_lost_repeated_and_reordered_blocks_raise_no_flag(terminal, blocks, order):
    watcher = terminal()
    assert flags_of(watcher, [blocks[n] for n in order]) == []
    assert watcher.counts["blocks"] + watcher.counts["stale_blocks"] == len(order)


def test_each_mishap_is_counted_and_the_fault_is_still_timed(terminal, blocks):
    (clean,) = flags_of(terminal(), blocks)
    holed = replace(blocks[20], samples=blocks[20].samples.copy())
    holed.samples[2, 7] = -32768
    watcher = terminal()
    stream = blocks[:3] + blocks[:10] + blocks[12:20] + [blocks[15], holed] + blocks[21:]
    (flag,) = flags_of(watcher, stream)
    assert flag.arrival.time_ns == pytest.approx(clean.arrival.time_ns, abs=2, rel=0)
    expected = {"restarts": 1, "lost_samples": 1200, "gaps": 2, "stale_blocks": 1, "bad_samples": 1}
    assert {name: watcher.counts[name] for name in expected} == expected


def test_a_lost_front_leaves_a_mark_on_the_flag_of_its_reflection(terminal, blocks):
    (flag,) = flags_of(terminal(), blocks[:40] + blocks[41:])
    assert flag.arrival.since_gap_ns < 1e6


def test_an_open_breaker_stops_detection(terminal, blocks):
    assert flags_of(terminal(), [replace(b, breaker_open=b.index > 9000) for b in blocks]) == []


def test_a_block_of_the_wrong_shape_or_rate_changes_nothing(terminal, blocks):
    watcher = terminal()
    flags_of(watcher, blocks[:39])
    for bad in ({"samples": blocks[39].samples[:3]}, {"rate_hz": 1.0}):
        with pytest.raises(MalformedError):
            watcher.feed(replace(blocks[39], **bad))
    (flag,) = flags_of(watcher, blocks[39:])
    assert flag.arrival.since_gap_ns is None
