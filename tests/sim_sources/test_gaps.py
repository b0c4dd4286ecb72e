"""Missing samples, lost rows and changes of rate, none of which may pass for a wave."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim_sources import RecordError, read_record
from sim_sources.records.columns import from_columns
from sim_sources.records.record import Channel
from sim_sources.records.stream import as_block, blocks_of

SINE = np.rint(150_000 * np.sin(np.arange(400) / 60))


def comtrade(folder, values, kind="ASCII", rates="1\n1000000,400", start="11.000001", **columns):
    """`columns` may give the samples' numbers and stamps, and the channel's range and ratio."""
    numbers = columns.get("numbers", np.arange(1, len(values) + 1))
    stamps, tail = columns.get("stamps", numbers - 1), columns.get("tail", "999999,1,1,P")
    channels = f"1,V,,,V,1,0,0,-999999,{tail}\n2,V,,,V,1,0,0,-9,9,0,0,S"
    times = f"14/03/2026,09:26:{start}\n" * 2
    (folder / "r.cfg").write_text(f"S,d,1999\n2,2A,0D\n{channels}\n50\n{rates}\n{times}{kind}\n1\n")
    rows = list(zip(numbers, stamps, values, np.ones(len(values)), strict=True))
    text = "".join(f"{n},{stamp},{value:g},{spare:g}\n" for n, stamp, value, spare in rows)
    data = text.encode() if kind == "ASCII" else np.array(rows, "<u4,<u4,<f4,<f4").tobytes()
    (folder / "r.dat").write_bytes(data)
    return read_record(folder / "r.cfg")


def missing(values):
    return np.flatnonzero(np.isnan(values)).tolist()


@pytest.mark.parametrize(
    ("mark", "kind"), [(99_999, "ASCII"), (999_999, "ASCII"), (-3.4e38, "FLOAT32")]
)
def test_a_mark_is_missing_whatever_the_declared_range(tmp_path, mark, kind):
    values = SINE.copy()
    values[200:203] = mark
    assert missing(comtrade(tmp_path, values, kind).channel("V #1").values) == [200, 201, 202]


def test_a_signal_that_passes_through_a_mark_or_clips_at_it_is_kept(tmp_path):
    passing = SINE.copy()
    passing[np.abs(SINE[:90] - 99_999).argmin()] = 99_999
    for values in (passing, np.minimum(SINE, 99_999)):
        np.testing.assert_array_equal(comtrade(tmp_path, values).channel("V #1").values, values)


def test_a_few_missing_samples_are_filled_only_if_they_hide_no_step(tmp_path):
    values = SINE / 100 + np.random.default_rng(0).normal(0, 3, 400).round()
    values[100:103] = values[300:303] = values[200:220] = 999_999
    values[303:] += 900
    block = as_block(comtrade(tmp_path, values), ["V #1"])
    assert missing(block.samples[0]) == [*range(200, 220), 300, 301, 302]


@pytest.mark.parametrize(("start", "quality"), [("11.263", 7), ("11.2631", 6), ("11.263001", 4)])
def test_a_start_time_is_no_better_than_its_last_digit(tmp_path, start, quality):
    assert comtrade(tmp_path, SINE, start=start).clock_quality == quality


def test_a_bad_ratio_spoils_only_its_own_channel_and_a_repeated_name_needs_its_number(tmp_path):
    record = comtrade(tmp_path, SINE)
    assert record.channel("V #1").values[1] == SINE[1]
    with pytest.raises(RecordError, match="line 4: the ratio of 'V' must be positive"):
        record.channel("V #2")
    with pytest.raises(RecordError, match="2 channels are named 'V'; write 'V #2'"):
        record.channel("V")


@pytest.mark.parametrize("shown_by", ["numbers", "stamps"])
def test_lost_rows_are_a_gap_and_move_no_later_sample(tmp_path, shown_by):
    kept = np.r_[0:150, 190:400]
    columns = {"numbers": kept + 1} if shown_by == "numbers" else {"stamps": kept}
    rates = "1\n1000000," + ("400" if shown_by == "numbers" else "360")
    block = as_block(comtrade(tmp_path, SINE[kept], rates=rates, **columns), ["V #1"])
    assert (block.rate_hz, missing(block.samples[0])) == (1e6, [*range(150, 190)])
    np.testing.assert_array_equal(block.samples[0, kept], SINE[kept])


@pytest.mark.parametrize("between_us", [1, 20])
def test_the_timestamps_say_which_rate_holds_between_two_blocks(tmp_path, between_us):
    stamps = np.r_[0:600:20, 580 + between_us + np.arange(370)]
    record = comtrade(tmp_path, SINE, rates="2\n50000,30\n1000000,400", stamps=stamps)
    np.testing.assert_allclose(record.times_s, stamps / 1e6, atol=1e-12)


def blocks_at(times_s):
    record = from_columns("r", times_s, [Channel(name="V", unit="", values=1e3 * times_s)])
    return blocks_of(record, record.channels, [1.0])


def test_no_part_of_a_record_is_made_faster_than_it_was_sampled():
    fast, whole = blocks_at(np.r_[np.arange(1000) / 20e3, 0.04995 + np.arange(1, 261) / 2e3])
    assert (fast.rate_hz, fast.samples.shape[1]) == (20e3, 1000)
    assert (whole.rate_hz, whole.samples.shape[1]) == (pytest.approx(2e3), 360)


@given(st.lists(st.tuples(st.sampled_from([1e-6, 4e-6, 5e-5, 1e-3, 60.0]), st.integers(1, 300))))
def test_every_stretch_is_true_to_its_times_and_no_larger_than_the_record(parts):
    steps_s = np.concatenate([np.full(count, step_s) for step_s, count in [(5e-5, 200), *parts]])
    for block in blocks_at(np.cumsum(steps_s)):
        count = block.samples.shape[1]
        assert count <= 2 * steps_s.size + 2
        due = 1e3 * (block.time_ns / 1e9 + np.arange(count) / block.rate_hz)
        there = ~np.isnan(block.samples[0])
        np.testing.assert_allclose(block.samples[0, there], due[there], 1e-6, 400 / block.rate_hz)


def test_one_late_row_takes_no_memory():
    tracemalloc.start()
    (block,) = blocks_at(np.r_[np.arange(3600) / 20e3, 2400.0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (block.rate_hz, block.samples.shape[1], peak < 1e6) == (20e3, 3600, True)
