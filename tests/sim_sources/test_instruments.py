"""Tables as oscilloscopes, loggers, MATLAB and simulators save them."""

import gzip
import zipfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from sim_sources import RecordError, read_record
from sim_sources.block import CLOCK_FAILED
from sim_sources.records import number_table

TIMES_S = (np.arange(300) - 100) / 1.2e6 + 7e-9
VOLTS = np.round(1e3 * np.cos(np.arange(300) / 40 + np.c_[0:2]), 2)


def rows(form, scale=1.0):
    table = enumerate(zip(TIMES_S * scale, *VOLTS, strict=True))
    return "".join(form.format(n=n, t=t, a=a, b=b) + "\r\n" for n, (t, a, b) in table)


def read(tmp_path, text, name="r.csv", **options):
    (tmp_path / name).write_bytes(text.encode())
    return read_record(tmp_path / name, **options)


def is_whole(record):
    assert record.start_ns == pytest.approx(1e9 * TIMES_S[0], abs=1)
    assert record.rate_hz == pytest.approx(1.2e6, rel=1e-6)
    np.testing.assert_allclose([channel.values for channel in record.channels], VOLTS)
    return [(channel.name, channel.unit) for channel in record.channels]


PLAIN = rows("{t:.9e},{a},{b}")


@pytest.mark.parametrize(
    ("label", "scale"),
    [
        *((each, 1) for each in ("TIME (S)", "tout", "in s", "Время, с", "Seconds", "whenever")),
        *(
            (each, 1e3)
            for each in ("Zeit [ms]", "Temps/ms", "t_ms", "時間(ms)", "Idő (MS)", "TimeMs")
        ),
        *((each, 1e6) for each in ("Tiempo en µs", "Elapsed time (microseconds)", "Wakati (us)")),
    ],
)
def test_the_time_column_in_any_case_language_or_unit_form(tmp_path, label, scale):
    record = read(tmp_path, f'"{label}",VA,VB\n' + rows("{t:.9e},{a},{b}", scale))
    assert is_whole(record) == [("VA", ""), ("VB", "")]


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        ("x-axis,1,2\nsecond,Volt,Volt\n" + PLAIN, [("1", "Volt"), ("2", "Volt")]),
        ("Achse,1,2\nsecond,Volt,Volt\n" + PLAIN, [("1", "Volt"), ("2", "Volt")]),
        ('t,"VA\n(kV)",VB\n' + PLAIN, [("VA", "kV"), ("VB", "")]),
        ("in s,C1 in V,C2 in V\n" + PLAIN, [("C1 in V", "V"), ("C2 in V", "V")]),
        (PLAIN, [("2", ""), ("3", "")]),
        ("t VA VB\n" + rows("  {t:.9e}   {a}  {b}"), [("VA", ""), ("VB", "")]),
        ("# time,VA,VB\n" + PLAIN, [("VA", ""), ("VB", "")]),
        ("time,A,B\n" + rows("{t:.9e} s,{a} kV,{b}kV"), [("A", "kV"), ("B", "kV")]),
        (
            "Model,MSO54\nSample Interval,8.333e-07\nRecord Length,300\n\nTIME,CH1,CH2\n" + PLAIN,
            [("CH1", ""), ("CH2", "")],
        ),
        (
            f"X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,{TIMES_S[0]},8.333333e-07\n"
            + rows("{n},{a},{b},"),
            [("CH1", "Volt"), ("CH2", "Volt")],
        ),
        (
            '"Model","DL"\n"TraceName","U1","U2"\n"BlockSize",300,300\n'
            '"Time","09:26:11.178","09:26:11.178"\n"VUnit","V","A"\n'
            f'"HResolution",8.333333E-04,8.333333E-04\n"HOffset",{1e3 * TIMES_S[0]},0\n'
            '"HUnit","ms","ms"\n' + rows(",{a},{b}"),
            [("U1", "V"), ("U2", "A")],
        ),
        (
            f"Sample rate: 1.2 MHz\nt0 = {TIMES_S[0]}\nVA;VB\n" + rows("{a};{b}").replace(".", ","),
            [("VA", ""), ("VB", "")],
        ),
    ],
    ids=range(12),
)
def test_an_instruments_own_layout(tmp_path, text, channels):
    assert is_whole(read(tmp_path, text)) == channels


def test_a_step_with_no_start_is_no_clock(tmp_path):
    record = read(tmp_path, "dt,1e-6\nVA,VB\n" + rows("{a},{b}"))
    assert (record.rate_hz, record.clock_quality) == (1e6, CLOCK_FAILED)


def test_sample_numbers_are_no_times_and_the_settings_can_name_the_column(tmp_path):
    text = "n,VA,VB,clock\n" + rows("{n},{a},{b},{t:.9e}", 1e6)
    with pytest.raises(RecordError, match="has no time column"):
        read(tmp_path, text)
    for column in ("CLOCK", 4):
        record = read(tmp_path, text, time_column=column, time_unit="us")
        assert (record.rate_hz, record.channel("VB").values[0]) == (1.2e6, VOLTS[1, 0])


def test_a_unit_may_change_from_row_to_row_but_not_its_kind(tmp_path):
    record = read(tmp_path, "t,V\n0 s,1.5 kV\n1 ms,900 V\n2 ms,2\n")
    assert (record.rate_hz, record.channel("V").values.tolist()) == (1000, [1.5, 0.9, 2])
    with pytest.raises(RecordError, match="line 3: 'V' must be a number; got '9 A'"):
        read(tmp_path, "t,V\n0 s,1.5 kV\n1 ms,9 A\n2 ms,2\n")


@pytest.mark.parametrize("form", [".6f", ".5f", ".2e", ".3e"])
def test_times_with_few_digits_give_the_true_rate_and_start(tmp_path, form):
    times_s = (np.arange(4000) - 1440) / 1.2e6 + 3e-7
    record = read(tmp_path, "t,V\n" + "".join(f"{t:{form}},1\n" for t in times_s))
    assert record.times_s.size == times_s.size
    np.testing.assert_allclose(record.start_ns / 1e9 + record.times_s, times_s, atol=5e-7)


def test_two_rows_at_one_instant_are_one_sample(tmp_path):
    lines = PLAIN.splitlines(keepends=True)
    is_whole(read(tmp_path, "".join(["t,A,B\n", *lines[:150], lines[149], *lines[150:]])))


def test_times_that_go_back_are_refused(tmp_path):
    with pytest.raises(RecordError, match="sample 301 is before"):
        read(tmp_path, "t,A,B\n" + PLAIN + PLAIN)


def test_an_over_range_cell_is_clipped_at_a_crest_and_missing_elsewhere(tmp_path):
    lines = PLAIN.splitlines()
    for n, word in ((251, "∞"), (60, "+Inf"), (70, "OVER"), (80, "9.9E+37")):
        lines[n] = f"{TIMES_S[n]:.9e},{word},1"
    values = read(tmp_path, "\n".join(["t,A,B", *lines])).channel("A").values
    assert np.flatnonzero(np.isnan(values)).tolist() == [60, 70, 80]
    assert values[251] == VOLTS[0, 252]


def test_a_column_that_holds_no_numbers_spoils_only_itself(tmp_path):
    record = read(tmp_path, "t,A,day\n" + rows("{t:.9e},{a},14/03/26"))
    assert record.channel("A").values[0] == VOLTS[0, 0]
    with pytest.raises(RecordError, match="'day' must be a number; got '14/03/26'"):
        record.channel("day")


@given(st.integers(1, 9000), st.sampled_from([",", ";", "\t"]), st.integers(1, 299))
def test_a_table_reads_the_same_in_any_pieces(tmp_path, monkeypatch, piece, delimiter, odd):
    monkeypatch.setattr(number_table, "PIECE", piece + 40)
    lines = PLAIN.splitlines()
    lines[odd] += " V"
    is_whole(read(tmp_path, "\n".join(["t,A,B (V)", *lines]).replace(",", delimiter)))
    lines[odd] += "x"
    with pytest.raises(RecordError, match=f"line {odd + 2}: "):
        read(tmp_path, "\n".join(["t,A,B (V)", *lines]).replace(",", delimiter))


def test_a_table_as_text_zipped_or_gzipped(tmp_path):
    text = "t\tA\tB\n" + PLAIN.replace(",", "\t")
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        archive.writestr("scope/r.CSV", text)
        archive.writestr("readme.txt", "the second run")
    (tmp_path / "r.csv.gz").write_bytes(gzip.compress(text.encode()))
    is_whole(read(tmp_path, text, "r.txt"))
    is_whole(read_record(tmp_path / "r.zip"))
    is_whole(read_record(tmp_path / "r.csv.gz"))


@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"VA": VOLTS[0], "VB": VOLTS[1], "t": TIMES_S, "note": "x"}, ["VA", "VB"]),
        ({"out": {"time": TIMES_S, "values": VOLTS.T}}, ["out.values 1", "out.values 2"]),
        ({"ans": np.vstack([TIMES_S, VOLTS])}, ["ans 2", "ans 3"]),
        ({"A": VOLTS[0], "B": VOLTS[1], "Tstart": TIMES_S[0], "Tinterval": 1 / 1.2e6}, ["A", "B"]),
    ],
)
def test_a_matlab_file(tmp_path, variables, names):
    scipy.io.savemat(tmp_path / "r.mat", variables, do_compression=True)
    assert [name for name, _ in is_whole(read_record(tmp_path / "r.mat"))] == names


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("r.psout", "", r"legacy format \(\.out\)"),
        ("r.CEV", "", "as COMTRADE"),
        ("r.mat", "MATLAB 7.3 MAT-file", "-v7"),
        ("r.mat", "MATLAB 5.0 MAT-file" + "x" * 200, "not a readable .mat"),
    ],
)
def test_a_format_that_is_not_read_says_what_to_do(tmp_path, name, text, advice):
    with pytest.raises(RecordError, match=advice):
        read(tmp_path, text, name)


def test_thousands_may_be_marked_by_a_space_and_not_by_a_point(tmp_path):
    assert read(tmp_path, "t;V\n0,1;176 745\n0,2;9\n").channel("V").values[0] == 176_745
    with pytest.raises(RecordError, match=r"'176\.745' is ambiguous"):
        read(tmp_path, "t;V\n0,1;176.745\n0,2;9\n")
