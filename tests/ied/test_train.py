"""`ied train`, its model file, and the locator that uses it."""

import json
from pathlib import Path

import numpy as np
import pytest

from ied.settings.model_file import read_models, write_models
from sim_sources.emt.system import BUILT_IN
from tests.support import json_lines, run_ied

STORED = Path(__file__).with_name("model-v1.json")


def simulate(ied, folder, model, *options, system="E"):
    """The arguments that locate one fault on E2 with this model."""
    ied("simulate", system, "--line=E2", "-o", folder, "--distance-km=111", "--fault=BG", *options)
    with (folder / "line.toml").open("a") as file:
        file.write(f"\n[locator]\nmodel = {json.dumps(str(model))}\n")
    return folder / "line.toml", folder / "01_A.cfg", folder / "01_B.cfg"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.json"
    return path, run_ied(
        "train", "E", "--line=E2", "--faults=200", "--jobs=1", "-o", path, "--json"
    )


def test_it_shows_progress_and_scores_the_cases_that_it_held_back(trained):
    _, done = trained
    assert "simulating E2: 100%" in done.stderr
    assert "training E2: 100%" in done.stderr
    rows = json_lines(done.stdout)
    assert [row["test_cases"] for row in rows] == [12, 12, 12, 4]
    assert all(row["right_type"] == row["test_cases"] and row["mean_error_km"] < 6 for row in rows)
    assert all(12 <= row["hidden"] <= 23 for row in rows)


def test_the_live_locator_uses_the_model_that_the_settings_name(ied, tmp_path, trained):
    files = simulate(ied, tmp_path, trained[0], "--ohm=7")
    (event,) = json_lines(run_ied("replay", *files, "--json").stdout)
    (neural,) = [each for each in event["estimates"] if each["method"] == "neural"]
    assert event["fault_type"] == "BG"
    assert all(abs(e["distance_km"] - 111) < e["uncertainty_km"] < 25 for e in (event, neural))
    assert event["estimates"] == ied("locate", *files, "--json")[0]["estimates"]


@pytest.mark.parametrize("angle_deg", [-5.0, 25.0])
def test_a_model_holds_for_another_load_flow(ied, tmp_path, trained, angle_deg):
    text = BUILT_IN["E"].read_text()
    (system := tmp_path / "e.toml").write_text(other := text.replace("-40.0", str(angle_deg)))
    files = simulate(ied, tmp_path, trained[0], "--ohm=7", system=system)
    (event,) = ied("locate", *files, "--json")
    (neural,) = [each for each in event["estimates"] if each["method"] == "neural"]
    assert other != text and abs(neural["distance_km"] - 111) < neural["uncertainty_km"]


def test_it_says_when_the_inputs_are_outside_its_training(ied, tmp_path, trained):
    files = simulate(ied, tmp_path, trained[0], "--ohm=150")
    (event,) = ied("locate", *files, "--json")
    assert (event["method"], event["fault_type"]) == ("impedance_two_ended", "BG")
    assert abs(event["distance_km"] - 111) < event["uncertainty_km"]
    assert "neural" not in {each["method"] for each in event["estimates"]}
    assert "outside what the model was trained on" in " ".join(event["warnings"])


def test_a_model_of_version_1_opens_whole_and_gives_the_same_distance(tmp_path):
    write_models(tmp_path / "again.json", read_models(STORED))
    assert (
        json.loads((tmp_path / "again.json").read_text())["lines"]
        == json.loads(STORED.read_text())["lines"]
    )
    inputs = [528580, 209570, 515989, 1346, 2992, 692]
    inputs += [542397, 194047, 551080, 1483, 2155, 686]
    answer = read_models(STORED)["E2"].answer(np.array(inputs, float))
    assert answer.fault_type == "BG"
    assert answer.distance_km == pytest.approx(200.1884, abs=1e-3)


def test_it_trains_on_records(ied, tmp_path):
    ied("simulate", "E", "-o", tmp_path, "--count=25", "--fault=CA", "--ohm=5")
    arguments = ("train", tmp_path / "line.toml", tmp_path / "check.csv", "-o", tmp_path / "m.json")
    (row,) = ied(*arguments, "--json", "--quiet")
    assert (row["group"], row["right_type"]) == ("two_phases", 5)
    assert row["mean_error_km"] < 10
    assert "m.json: exists" in ied(*arguments, code=2)
    table = (tmp_path / "check.csv").read_text()
    (tmp_path / "check.csv").write_text(table.replace(",CA,", ",AN,", 1))
    assert "line 2: fault_type must be one of" in ied(*arguments, "--force", code=2)
    (tmp_path / "check.csv").write_text("\n".join(table.splitlines()[:4]))
    assert "the 10 cases that training needs" in ied(*arguments, "--force", code=2)
    assert list(read_models(tmp_path / "m.json")) == ["E1"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version":1', '"version":2', "reads version 1; got 2"),
        ('"format"', '"formed"', "is not a model"),
        ("}}}}", "", "is not a model"),
        ('"length_km":300.0', '"length_km":200.0', "was trained on 200 km"),
        ('"hidden":[[', '"hidden":[[1.0,', "13 weights a neuron"),
        ('"length_km":300.0', '"length_km":NaN', "finite"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(ied, tmp_path, old, new, cause):
    (tmp_path / "bad.json").write_text(STORED.read_text().replace(old, new))
    message = ied("locate", *simulate(ied, tmp_path, "bad.json"), code=2)
    assert "bad.json" in message
    assert cause in message


def test_what_cannot_be_trained_is_refused_before_any_work(ied, tmp_path):
    assert "ac line" in ied("train", "A", "-o", tmp_path / "m.json", code=2)
    assert "folder is missing" in ied("train", "E", "-o", tmp_path / "no/m.json", code=2)
