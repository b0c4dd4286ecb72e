"""The accuracy that is promised on the records in ../shared."""

from statistics import mean

import pytest

from ied.testbench.verdicts import is_wrong
from tests.accuracy import score, tuned
from tests.support import shared


def errors_m(scored):
    for row, event, error_m in scored:
        assert event.status == ("external" if row["distance_km"] == "external" else "located")
        assert error_m is None or error_m <= 1e3 * event.uncertainty_km
    return [error_m for _, _, error_m in scored if error_m is not None]


def test_hvdc(tmp_path):
    folder = shared("cases/hvdc-500")
    scored = score(folder, tuned(folder, folder / "known.csv", tmp_path))
    clear = errors_m([item for item in scored if float(item[0]["snr_db"]) >= 40])
    assert mean(clear) <= 10
    assert max(clear) <= 40
    assert max(errors_m(scored)) <= 200


def test_hvdc_from_one_end(tmp_path):
    folder = shared("cases/hvdc-500")
    scored = score(folder, tuned(folder, folder / "known.csv", tmp_path), ends=1)
    assert max(errors_m([item for item in scored if float(item[0]["snr_db"]) >= 60])) <= 150


@pytest.mark.parametrize("name", ["cases/ac-400-tower", "field/2021-01-17", "field/2021-10-23"])
def test_one_end_sees_the_fault_and_is_not_misled_by_its_echoes(name):
    for row, event, error_m in score(shared(name), ends=1):
        inside, error_km = row["distance_km"] != "external", error_m and error_m / 1e3
        assert event.flag_ids and not is_wrong(inside, event.status, error_km, event.uncertainty_km)


def test_untransposed_line(tmp_path):
    folder = shared("cases/ac-400-tower")
    errors = errors_m(score(folder, tuned(folder, folder / "known.csv", tmp_path)))
    assert mean(errors) <= 75
    assert max(errors) <= 200


@pytest.mark.parametrize(
    ("name", "within_m"),
    [
        ("cases/ac-230", 150),
        ("cases/ac-230-20khz", 7500),
        ("field/2016-09-28", 11_000),
        ("field/2020-06-22", 600),
        ("field/2021-01-17", 600),
        ("field/2021-07-05", 1003),
        ("field/2025-10-17", 1000),
        ("field/2023-11-17", 2000),
        ("field/2024-03-11", 1000),
        ("field/2024-05-29", 1000),
    ],
)
def test_with_no_calibration(name, within_m):
    scored = score(shared(name))
    assert all(event.status == "located" for _, event, _ in scored)
    assert max(error_m for _, _, error_m in scored) <= within_m


@pytest.mark.parametrize("name", ["ac-230", "ac-230-20khz", "ac-400-tower", "hvdc-500"])
def test_the_type_of_every_simulated_fault(name):
    scored = score(shared("cases") / name)
    assert [event.fault_type for _, event, _ in scored] == [r["fault_type"] for r, _, _ in scored]


@pytest.mark.parametrize(
    "name", ["2016-09-28", "2023-03-14", "2023-11-17", "2024-03-11", "2024-05-29", "2025-10-17"]
)
def test_the_type_of_field_faults_with_currents(name):
    ((row, event, _),) = score(shared("field") / name)
    assert event.fault_type == row["fault_type"]


@pytest.mark.parametrize("name", ["2020-06-22", "2021-01-17", "2021-07-05"])
def test_high_pass_voltages_alone_give_no_type(name):
    ((_, event, _),) = score(shared("field") / name)
    assert event.fault_type is None


def test_calibrated_on_an_external_fault(tmp_path):
    folder = shared("field/2023-11-17")
    settings = tuned(folder, shared("field/2023-03-14/check.csv"), tmp_path)
    assert errors_m(score(folder, settings))[0] <= 1000


@pytest.mark.parametrize(
    ("name", "status", "warning"),
    [
        ("2021-10-23", "external", ""),
        ("2023-03-14", "external", ""),
        ("2021-01-17", "located", "3 h behind"),
        ("2016-09-28", "located", "too slow"),
        ("2024-03-11", "located", "clock at B has failed"),
        ("2024-05-29", "located", "only A"),
    ],
)
def test_field_verdicts(name, status, warning):
    ((_, event, _),) = score(shared("field") / name)
    assert event.status == status
    assert warning in " ".join(event.warnings)
