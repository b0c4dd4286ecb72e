"""What is promised on the collections in ../shared whose lines are unlike our simulator's."""

from statistics import mean

import pytest

from tests.field_accuracy import campaign, double_circuit, hvdc, recorders, tee
from tests.support import shared


@pytest.fixture(autouse=True)
def needs_the_records():
    shared("")


def checked(rows):
    rows = list(rows)
    assert rows
    assert [each.name for each in rows if each.wrong or each.wrong_type] == []
    return rows


def decided(rows):
    return sum(each.decided for each in rows)


def typed(rows):
    return sum(each.event.fault_type is not None for each in rows)


@pytest.mark.parametrize("ends", ["AB", "A", "B"])
@pytest.mark.parametrize("settings", ["line.toml", "full.toml", "init"])
def test_the_relays_campaign(settings, ends):
    rows = checked(campaign(settings, ends))
    if ends == "AB":
        assert mean(each.decided for each in rows) >= (1 if settings == "full.toml" else 0.85)
        assert mean(each.error_km for each in rows if each.error_km is not None) < 8
    else:
        assert decided(rows) >= {"A": 10, "B": 13}[ends] and typed(rows) >= 12


def test_the_recorders():
    rows = checked(recorders())
    assert all(each.decided for each in rows)
    assert [event for each in rows for event in each.others if event.fault_type] == []


@pytest.mark.parametrize("only", [None, "currents"])
def test_the_double_circuit(only):
    assert all(each.decided for each in checked(double_circuit(only)))


def test_the_double_circuit_by_voltages_alone():
    rows = checked(double_circuit("voltages", parallel_circuit=True))
    assert decided(rows) >= 1 and typed(rows) >= 5
    assert all(each.decided or "parallel_circuit" in each.event.reasons for each in rows)


@pytest.mark.parametrize("only", [None, "currents", "voltages"])
def test_the_tee(only):
    rows = checked(tee(only))
    assert all(each.decided and (each.error_km or 0) < 0.3 for each in rows)


@pytest.mark.parametrize(("sets", "least"), [(["AB", "AC", "BC"], 8), (["A", "B", "C"], 1)])
def test_the_tee_with_terminals_missing(sets, least):
    rows = checked(row for ends in sets for row in tee(ends=ends))
    assert decided(rows) >= least and typed(rows) == len(rows)


def test_the_hvdc_lines():
    assert decided(checked(hvdc("AB"))) >= 3
    # One end alone decides none today, but it must have seen the fault.
    alone = checked([*hvdc("A"), *hvdc("B")])
    assert sum("no_wave" not in each.event.reasons for each in alone) >= len(alone) - 1
