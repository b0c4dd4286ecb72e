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


@pytest.mark.parametrize("ends", ["AB", "A", "B"])
@pytest.mark.parametrize("settings", ["line.toml", "full.toml", "init"])
def test_the_relays_campaign(settings, ends):
    rows = checked(campaign(settings, ends))
    if ends == "AB":
        assert mean(each.decided for each in rows) >= (1 if settings == "full.toml" else 0.85)
        assert mean(each.error_km for each in rows if each.error_km is not None) < 8


def test_the_recorders():
    rows = checked(recorders())
    assert all(each.decided for each in rows)
    assert [event for each in rows for event in each.others if event.fault_type] == []


@pytest.mark.parametrize("only", [None, "currents"])
def test_the_double_circuit(only):
    assert all(each.decided for each in checked(double_circuit(only)))


def test_the_double_circuit_by_voltages_alone():
    events = [each.event for each in checked(double_circuit("voltages", parallel_circuit=True))]
    assert all(e.status == "external" or "parallel_circuit" in e.reasons for e in events)


@pytest.mark.parametrize("only", [None, "currents", "voltages"])
def test_the_tee(only):
    rows = checked(tee(only))
    assert all(each.decided and (each.error_km or 0) < 0.3 for each in rows)


@pytest.mark.parametrize("ends", ["AB", "AC", "BC", "A", "B", "C"])
def test_the_tee_with_terminals_missing(ends):
    checked(tee(ends=ends))


@pytest.mark.parametrize("ends", ["AB", "A", "B"])
def test_the_hvdc_lines(ends):
    checked(hvdc(ends))
