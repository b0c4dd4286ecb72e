"""What is promised on the collections in ../shared whose lines are unlike our simulator's."""

from statistics import mean

import pytest

from tests.field_accuracy import campaign, double_circuit, grid, hvdc, public, recorders, tee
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
def test_the_relays_campaign(request, settings, ends):
    if (settings, ends) == ("init", "A"):
        reason = "the headers do not state the series capacitor, and 01-90 hardly shows it"
        request.applymarker(pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason))
    rows = checked(campaign(settings, ends))
    if ends == "AB":
        assert mean(each.decided for each in rows) >= (1 if settings == "full.toml" else 0.85)
        assert mean(each.error_km for each in rows if each.error_km is not None) < 8
    else:
        assert decided(rows) >= {"A": 10, "B": 12}[ends] and typed(rows) >= 12


def test_the_recorders():
    rows = checked(recorders())
    assert decided(rows) >= len(rows) - 1
    assert [event for each in rows for event in each.others if event.fault_type] == []


@pytest.mark.parametrize(("only", "least"), [(None, 6), ("currents", 5)])
def test_the_double_circuit(only, least):
    assert decided(checked(double_circuit(only))) >= least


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
    assert decided(rows) >= least and typed(rows) >= len(rows) - 1


def test_the_hvdc_lines():
    assert decided(checked(hvdc("AB"))) >= 3
    # One end alone decides none today, but it must have seen the fault.
    alone = checked([*hvdc("A"), *hvdc("B")])
    assert sum("no_wave" not in each.event.reasons for each in alone) >= len(alone) - 1


def test_todays_grid_from_both_ends():
    rows = checked(grid())
    assert decided(rows) >= 0.95 * len(rows) and not any(each.others for each in rows)
    assert all(each.event.fault_type for each in rows if not each.external)


def test_todays_grid_from_one_end():
    rows = checked([*grid("A"), *grid("B")])
    assert decided(rows) >= 0.6 * len(rows) and not any(each.others for each in rows)


def test_the_public_records():
    rows = checked(public())
    assert decided(rows) >= 20
    for each in rows:
        # Only two of the faults were closed onto again, which is over a second later.
        again = [e for e in each.others if e.fault_type and e.time_ns - each.event.time_ns < 1e9]
        assert again == [] and "opened" not in each.event.reasons
