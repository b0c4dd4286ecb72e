"""The quick reader against Python's own `float`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim_sources.records import whole_numbers
from sim_sources.records.whole_numbers import whole_columns

fields = st.from_regex(r" {0,2}[+-]?[0-9]{1,15}", fullmatch=True)
tables = st.integers(1, 5).flatmap(
    lambda width: st.lists(st.lists(fields, min_size=width, max_size=width), min_size=1)
)


def plainly(data, rows):
    return np.array([list(map(float, line.split(b","))) for line in data.splitlines()[:rows]]).T


@given(tables, st.sampled_from(["\n", "\r\n"]), st.integers(0, 2), st.integers(1, 99))
def test_it_reads_the_same_in_any_pieces(monkeypatch, table, newline, endings, piece):
    monkeypatch.setattr(whole_numbers, "PIECE", piece)
    data = (newline.join(map(",".join, table)) + ["", newline, newline + "\x1a"][endings]).encode()
    for rows in (1, len(table)):
        np.testing.assert_array_equal(whole_columns(data, rows), plainly(data, rows))
    assert whole_columns(data, len(table) + 1) is None


@settings(max_examples=1500)
@given(st.integers(0, 30), st.integers(0, 2), st.text(" \t\r\n,+-.e07x\0", max_size=2))
def test_damage_is_declined_or_read_as_python_reads_it(at, cut, put):
    sound = b"1, -20,+3\r\n2,5,-678\r\n3,0,9\r\n"
    data = sound[:at] + put.encode() + sound[at + cut :]
    if (found := whole_columns(data, 3)) is not None:
        np.testing.assert_array_equal(found, plainly(data.rstrip(b"\r\n\0"), 3))


@pytest.mark.parametrize("data", [b"", b"1,2.5\n", b"1,\n", b"1,2 3\n", b"1," + b"9" * 16])
def test_other_tables_are_declined(data):
    assert whole_columns(data, 1) is None
