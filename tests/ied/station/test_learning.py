"""`ied calibrate --store`, and the page's advice."""

import pytest

from ied.settings.line import load_settings
from ied.station.learning.advice import Adviser
from ied.station.store.database import reading
from sim_sources.emt.disturbances import Fault
from tests.learning_gain import Trial


def gain(trial):
    before_km, after_km = trial.errors_km(7)
    return before_km / after_km


def advice(trial, path):
    with reading(trial.folder / "events.db") as database:
        return Adviser(load_settings(path)).advice(database)


@pytest.mark.parametrize(("name", "factor"), [("B", 0.99), ("tee", 1.01)])
def test_ten_external_faults_bring_the_error_down_tenfold(tmp_path, name, factor):
    trial = Trial(tmp_path, name, factor)
    trial.store_external(10)
    typed, report = trial.path.read_text(), trial.calibrate()
    assert gain(trial) > 10
    assert report["gain"]["before_km"] > 10 * report["gain"]["left_out_km"]
    assert (advice(trial, trial.path)["events"], advice(trial, trial.tuned)) == (10, None)
    assert trial.path.read_text() == typed


def test_energisations_give_the_speed_by_their_echo(tmp_path):
    trial = Trial(tmp_path, "B", 1.01)
    trial.store_energisations(3)
    trial.calibrate()
    assert gain(trial) > 5


def test_findings_calibrate_and_a_mistyped_one_is_named_and_set_aside(ied, tmp_path):
    trial = Trial(tmp_path, "B", 0.99)
    assert "no store" in ied("calibrate", trial.path, "--store", "-o", trial.tuned, code=2)
    trial.store(Fault(type="AG", distance_km=20.0))
    assert "--found-km" in ied("calibrate", trial.path, "--store", "-o", trial.tuned, code=2)
    ied("events", 1, "--found-km=20")
    for km, typed_km in ((55.0, 55), (143.0, 14.3), (110.0, 110), (165.0, 165)):
        trial.store(Fault(type="BC", distance_km=km, ohm=5.0))
        ied("events", trial.count, f"--found-km={typed_km}")
    report = trial.calibrate()
    assert [words.partition(":")[0] for words in report["set_aside"]] == ["event 3"]
    assert gain(trial) > 10
