"""What goes wrong on a link is counted, and never becomes a fault."""

import struct
import tomllib
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ied.analysis.offline import last_revisions
from ied.common.errors import InputError
from ied.lab.receivers import GtnetReceiver, SvReceiver
from ied.settings.lab import BridgeSettings
from ied.settings.line import LineSettings, load_settings
from ied.terminal.terminal import Terminal
from locator import Locator
from sim_sources.emt.disturbances import Fault
from sim_sources.lab.errors import WireError
from sim_sources.lab.sampled_values import Asdu, data_of
from tests.locator.scenes import blocks_of
from tests.support import EPOCH_NS, ROOT, three_phase

GTNET, BUS = (ROOT / "examples" / name for name in ("gtnet.toml", "process-bus.toml"))


def line_of(path, table, **changes):
    document = tomllib.loads(path.read_text())
    document[table][0] |= changes
    return LineSettings.model_validate(document)


def healthy(count):
    ends = [three_phase(2e4, count / 2e4, 60.1, noise=1e-3, seed=n) for n in range(4)]
    return np.vstack([ends[0] * 188, ends[1] * 0.3, ends[2] * 185, ends[3] * -0.3])


def through_gtnet(values, order, **link):
    """The events, the counts and the commands that these packets give."""
    line, counts, commands = line_of(GTNET, "gtnet", **link), Counter(), []
    receiver, size = (
        GtnetReceiver(line, line.gtnet[0], counts, commands.append),
        link["samples_per_packet"],
    )
    table = np.insert(values, [6, 12, 12, 12], 1, axis=0)
    blocks = []
    for n in order:
        if n is None:
            blocks += receiver.sequencer.end("pauses")
            continue
        packet = receiver.points.samples.encode(
            table[:, n * size :][:, :size], 2**32 - 9 + n, EPOCH_NS + n * size * 50_000
        )
        blocks += receiver.feed(packet, EPOCH_NS)
    terminals, locator = {t.name: Terminal(line, t) for t in line.terminals}, Locator(line.line())
    flags = [f for name, b in blocks + receiver.sequencer.end() for f in terminals[name].feed(b)]
    events = [event for flag in flags for event in locator.feed(flag)] + locator.finish()
    return last_revisions(events), counts, commands


MISHAPS = {
    "lost_samples": lambda o, at, n: o[:at] + o[at + n :],
    "reordered": lambda o, at, n: [*o[:at], o[at + 1], o[at], *o[at + 2 :]],
    "pauses": lambda o, at, n: [*o[:at], None, *o[at + n :]],
    "restarts": lambda o, at, n: o[:at] + o[n:],
}


@pytest.mark.parametrize("prefix", [True, False])
@pytest.mark.parametrize("size", [1, 5, 18])
@pytest.mark.parametrize("mishap", MISHAPS)
@pytest.mark.parametrize("count", [1, 7])
def test_a_mishap_is_counted_and_is_no_fault(prefix, size, mishap, count):
    order = MISHAPS[mishap](list(range(2700 // size)), 1450 // size, count)
    events, counts, _ = through_gtnet(healthy(2700), order, prefix=prefix, samples_per_packet=size)
    assert events == []
    if prefix or mishap != "restarts":  # with no numbers and no silence, a restart is a slip
        assert counts[mishap] >= 1
    if mishap == "lost_samples":
        assert counts[mishap] == count * size


@pytest.mark.parametrize("prefix", [True, False])
@pytest.mark.parametrize("size", [1, 18])
@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_fault_is_no_mishap(prefix, size, kind):
    _, ends = blocks_of(Fault(type=kind, distance_km=90.0), "B", 2e4, 0.075, 60.0)
    values = np.vstack([end.values()[:, :2700] for end in ends]) / 1e3
    (event,), counts, commands = through_gtnet(
        values, range(2700 // size), prefix=prefix, samples_per_packet=size
    )
    assert (event.fault_type, event.distance_km) == (kind, pytest.approx(90, abs=7.5))
    assert (+counts, commands) == (Counter(), ["reset", "arm"])


@given(
    st.lists(st.binary(min_size=76, max_size=76) | st.binary(max_size=80), max_size=30),
    st.booleans(),
)
def test_any_packet_gives_blocks_or_our_own_error(packets, prefix):
    line = line_of(GTNET, "gtnet", samples_per_packet=1, prefix=prefix)
    receiver = GtnetReceiver(line, line.gtnet[0], Counter(), lambda word: None)
    for packet in packets:
        try:
            blocks = receiver.feed(packet if prefix else packet[12:], EPOCH_NS)
        except WireError as error:
            assert "bytes" in str(error) or "nanoseconds" in str(error)
        else:
            assert all(block.index >= 0 and block.samples.size for _, block in blocks)


def test_a_breaker_point_marks_its_own_terminals_blocks():
    line = line_of(GTNET, "gtnet")
    receiver, blocks = GtnetReceiver(line, line.gtnet[0], Counter(), lambda word: None), []
    for n, closed in enumerate([1, 1, 0, 0]):
        table = np.insert(healthy(18), [6, 12, 12, 12], 1, axis=0)
        table[13] = closed
        blocks += receiver.feed(receiver.points.samples.encode(table, n), EPOCH_NS)
    blocks += receiver.sequencer.end()
    assert {(name, b.index >= 36) for name, b in blocks if b.breaker_open} == {("B", True)}


def through_sv(numbers, late_ns=3_000_000, change=lambda asdu, n: (asdu, False), **stream):
    line, counts, blocks = line_of(BUS, "sampled_values", **stream), Counter(), []
    own = line.sampled_values[0]
    receiver = SvReceiver(line, own, counts)
    for n in numbers:
        number = EPOCH_NS // 10**9 * own.rate_hz + n
        asdu = Asdu("MU01", number % own.modulus, 1, 2, data_of(np.arange(8.0) + 1))
        blocks += receiver.feed(*change(asdu, n), EPOCH_NS + n * 10**9 // own.rate_hz + late_ns)
    return [block for _, block in blocks + receiver.sequencer.end()], +counts


@pytest.mark.parametrize("rate_hz", [4800, 96_000])
@pytest.mark.parametrize("late_ns", [-200_000_000, 200_000_000])
def test_the_counter_wraps_and_gives_the_time(rate_hz, late_ns):
    first = rate_hz - 100
    blocks, counts = through_sv(range(first, first + 5000), late_ns, rate_hz=rate_hz)
    assert (counts, sum(block.samples.shape[1] for block in blocks)) == ({}, 5000)
    for block in blocks:
        assert abs(block.time_ns - EPOCH_NS - (first + block.index) * 10**9 // rate_hz) <= 2
    assert blocks[0].samples[:, 0] == pytest.approx([0.05, 0.06, 0.07, 0.001, 0.002, 0.003])


def test_lost_and_reordered_asdus_are_counted():
    numbers = [*range(20), 21, 20, *range(22, 40), 30, *range(7240, 7260)]
    assert through_sv(numbers)[1] == {"reordered": 1, "stale_packets": 1, "lost_samples": 7200}


@pytest.mark.parametrize(
    ("synch", "shared", "quality"), [(2, False, 4), (0, True, 15), (1, False, 15), (7, True, 4)]
)
def test_smp_synch_becomes_the_clock_quality(synch, shared, quality):
    blocks, _ = through_sv(
        range(9), change=lambda a, n: (replace(a, synch=synch), False), shared_local_clock=shared
    )
    assert {block.clock_quality for block in blocks} == {quality}


def test_a_value_that_is_not_good_is_missing():
    def spoilt(asdu, n):
        return replace(asdu, data=asdu.data[:7] + bytes([n]) + asdu.data[8:]), False

    (block,), _ = through_sv(range(4), change=spoilt)
    assert np.isnan(block.samples[3]).tolist() == [False, True, True, True]


@pytest.mark.parametrize("test_mode", [False, True])
def test_a_value_with_the_test_bit_is_missing_outside_the_test_mode(test_mode):
    line = load_settings(BUS)
    line = line.model_copy(update={"bridge": BridgeSettings(test_mode=test_mode)})
    receiver = SvReceiver(line, line.sampled_values[0], counts := Counter())
    for n in range(4):
        receiver.feed(Asdu("MU01", n, 1, 2, struct.pack("!iI", 7, 0x800) * 8), False, EPOCH_NS)
    ((_, block),) = receiver.sequencer.end()
    assert np.isfinite(block.samples).all() if test_mode else np.isnan(block.samples).all()
    assert counts["test_samples"] == (0 if test_mode else 4)


@pytest.mark.parametrize(("simulation", "taken"), [(False, 20), (True, 20)])
def test_simulated_frames_are_ignored_or_take_over(simulation, taken):
    blocks, counts = through_sv(
        range(30), change=lambda a, n: (a, 10 <= n < 20), simulation=simulation
    )
    assert (sum(block.samples.shape[1] for block in blocks), counts["ignored_packets"]) == (
        taken,
        10,
    )
    assert blocks[-1].time_ns > EPOCH_NS + 4e6 * (not simulation)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"A.VB", ', "", "lacks 'A.VB'"),
        ('"A.VB"', '"A.VX"', "'A.VX' is none of"),
        ('"arm"', '"reset"', "'reset' comes twice"),
        ("= 18\n", "= 19\n", "at most 300 points; these make 307"),
        ("127.0.0.1:12002", "12002", "must be HOST:PORT"),
    ],
)
def test_a_bad_point_map_names_the_cause(tmp_path, old, new, cause):
    (tmp_path / "line.toml").write_text(GTNET.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_settings(tmp_path / "line.toml")
