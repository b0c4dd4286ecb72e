"""The commands on a line of three terminals."""

import csv
import socket
import tomllib
from xml.etree import ElementTree

import pytest
import tomlkit

from ied.cli.main import main
from ied.common.errors import InputError
from ied.lab.goose import values_of
from ied.lab.trip import TripLogic
from ied.settings.line import load_settings
from ied.testbench.simulated import line_toml as toml_of
from ied.testbench.simulated import load_system
from ied.wire.messages import EventMessage
from sim_sources.emt.system import BUILT_IN
from tests.ied.lab.test_loop import bridge, check
from tests.support import LINE_TOML, json_lines, run_ied

TEE_TOML = toml_of(load_system("tee"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Six faults, on all three legs."""
    made = tmp_path_factory.mktemp("tee")
    options = [
        "--count=6",
        "--seed=2",
        "--rate-hz=5e5",
        "--after-ms=4",
        "--before-ms=20",
        "--quiet",
    ]
    assert main(["simulate", "tee", "-o", str(made), *options]) == 0
    assert {row["section"] for row in truths(made)} == {"A-tee", "B-tee", "C-tee"}
    return made


def truths(folder):
    return list(csv.DictReader((folder / "check.csv").read_text().splitlines()))


def paths_of(folder, row):
    return [folder / row[f"record_{end}"] for end in "abc"]


def is_right(event, row, within_km=0.1):
    near = abs(event["distance_km"] - float(row["distance_km"])) < within_km
    return near and event["section"] == row["section"]


def written(tmp_path, text):
    (path := tmp_path / "line.toml").write_text(text)
    return path


def test_locate_takes_a_record_for_each_terminal_or_a_dash(ied, folder):
    for row in truths(folder):
        (event,) = ied("locate", folder / "line.toml", *paths_of(folder, row), "--json")
        assert is_right(event, row)
    row = next(row for row in truths(folder) if row["section"] == "B-tee")
    a, b, c = paths_of(folder, row)
    assert "on section B-tee, or at the junction tee" in ied(
        "locate", folder / "line.toml", a, "-", c
    )
    assert "is record 4, on a line of 3" in ied("locate", folder / "line.toml", a, b, c, a, code=2)
    assert "is given for A and C" in ied("locate", folder / "line.toml", a, b, a, code=2)


@pytest.mark.realtime
def test_replay_through_a_broker(folder):
    row = truths(folder)[0]
    done = run_ied(
        "replay", folder / "line.toml", *paths_of(folder, row), "--json", broker="mosquitto"
    )
    (event,) = json_lines(done.stdout)
    assert is_right(event, row)


def test_init_writes_the_legs(ied, folder, tmp_path):
    row, path = truths(folder)[0], tmp_path / "line.toml"
    ied("init", "--length-km", "80,55,30", *paths_of(folder, row), "-o", path)
    (event,) = ied("locate", path, *paths_of(folder, row), "--json")
    assert is_right(event, row, event["uncertainty_km"] * 2)
    again = ("init", *paths_of(folder, row), "-o", path, "--force")
    assert "one for each leg; got 2" in ied(*again, "--length-km=80,55", code=2)
    ied(*again, "--length-km=165")
    assert path.read_text().count("length_km = 55.0  # set it") == 3


def test_a_calibration_finds_the_speed_and_the_delays_and_helps_other_faults(ied, folder, tmp_path):
    document = tomllib.loads(TEE_TOML)
    true_km_per_s = document["velocity"]["km_per_s"]
    document["velocity"] = {"km_per_s": 1.012 * true_km_per_s}
    document["terminals"][2]["delay_ns"] = 3000.0
    path, tuned = written(tmp_path, tomlkit.dumps(document)), tmp_path / "tuned.toml"
    (folder / "known.csv").write_text(
        "\n".join((folder / "check.csv").read_text().splitlines()[:5])
    )
    (report,) = ied("calibrate", path, folder / "known.csv", "-o", tuned, "--json")
    assert report["velocity"]["km_per_s"] == pytest.approx(true_km_per_s, rel=1e-3)
    assert abs(report["delays_ns"]["C"]) < 300
    for row in truths(folder)[4:]:
        before, after = (
            ied("locate", p, *paths_of(folder, row), "--json")[0] for p in (path, tuned)
        )
        assert is_right(after, row, min(0.1, after["uncertainty_km"]))
        assert not is_right(before, row)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("90,A-tee", "90 km is not in 'A-tee', which runs from 0 to 80"),
        ("90,", "section must be one of"),
    ],
)
def test_a_known_fault_must_be_in_its_section(ied, folder, tmp_path, cells, cause):
    table = folder / "bad.csv"
    table.write_text(
        f"record_a,record_b,record_c,distance_km,section\n01_A.cfg,01_B.cfg,,{cells}\n"
    )
    assert cause in ied(
        "calibrate", folder / "line.toml", table, "-o", tmp_path / "out.toml", code=2
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('from = "C"', 'from = "c"', "sections: the terminal 'C' is on no section"),
        ('from = "C"\nto = "tee"', 'from = "C"\nto = "B"', "the terminal 'B' is on 2 sections"),
        ('from = "C"\nto = "tee"', 'from = "C"\nto = "Tee"', "'C-tee' is not joined"),
        ('from = "C"\n', "", "'C-tee' needs from and to"),
        ('from = "C"', 'form = "C"', "did you mean from"),
        ('"C-tee"', '"B-tee"', "two are named 'B-tee'"),
        ("165.0", "135.0", "add up to 165 km"),
        ("[velocity]", '[locator]\nmethod = "one_ended"\n[velocity]', "a teed line takes auto"),
    ],
)
def test_a_line_that_is_no_tree_is_refused_with_the_reason(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_settings(written(tmp_path, TEE_TOML.replace(old, new)))


def test_a_system_that_is_no_tree_is_refused(ied, tmp_path):
    path = written(tmp_path, BUILT_IN["TEE"].read_text().replace('from = "C"', 'from = "A"'))
    assert "must make one tree" in ied("simulate", path, "-o", tmp_path / "out", code=2)
    assert "needs --section" in ied("simulate", "tee", "-o", tmp_path, "--distance-km=9", code=2)


def test_sections_that_name_their_ends_make_a_chain_in_any_order(tmp_path):
    sections = (
        'sections = [{name = "far", from = "B", to = "x", length_km = 30},'
        ' {name = "near", from = "x", to = "A", length_km = 150}]'
    )
    line = load_settings(written(tmp_path, LINE_TOML.replace("length_km = 180.0", sections))).line()
    assert (line.teed, line.length_km) == (False, 180)
    assert [section.name for section in line.route.sections] == ["near", "far"]


def test_a_tower_list_names_each_towers_section(ied, folder, tmp_path):
    path = written(tmp_path, f'towers = "towers.csv"\n{TEE_TOML}')
    towers = "tower,distance_km,section\nA1,0,A-tee\nJ,80,A-tee\nB1,135,B-tee\nC1,110,C-tee\n"
    (tmp_path / "towers.csv").write_text(towers)
    row = next(row for row in truths(folder) if row["section"] == "C-tee")
    assert "span J to C1" in ied("locate", path, *paths_of(folder, row))


def test_goose_keeps_its_order_and_adds_the_third_flag_and_the_section(ied, folder, tmp_path):
    path = written(tmp_path, f'{TEE_TOML}\n[goose]\ninterface = "lo"\n')
    row = next(row for row in truths(folder) if row["section"] == "C-tee")
    (event,) = ied("locate", path, *paths_of(folder, row), "--json")
    logic = TripLogic(load_settings(path))
    logic.flagged(2)
    logic.heard(EventMessage.model_validate(event))
    values = tuple(each.value for each in values_of(logic.signals))
    assert (values[:3], values[5], values[7:9]) == (
        (False, False, False),
        event["distance_km"],
        (True, 3),
    )
    ied("bridge", path, "--icd", tmp_path / "tee.icd")
    members = [
        each.get("doName")
        for each in ElementTree.parse(tmp_path / "tee.icd").iterfind(".//{*}FCDA")
    ]
    assert (len(members), members[7:9]) == (len(values), ["Ind4", "IntIn2"])


@pytest.mark.realtime
def test_the_loop_closes_over_gtnet(tmp_path):
    with socket.socket() as one, socket.socket() as other:
        for own in (one, other):
            own.bind(("127.0.0.1", 0))
        listen, remote = (f"127.0.0.1:{own.getsockname()[1]}" for own in (one, other))
    points = [f"{end}.{q}{phase}" for end in "ABC" for q in "VI" for phase in "ABC"]
    outputs = ["C.flag", "trip", "fault_type", "distance_km", "section"]
    link = {"listen": listen, "remote": remote, "prefix": True, "samples_per_packet": 15}
    link |= {"rate_hz": 6000.0, "points": [*points, "reset"], "outputs": outputs}
    path = written(tmp_path, tomlkit.dumps(tomllib.loads(TEE_TOML) | {"gtnet": [link]}))
    with bridge(tmp_path, path):
        done = run_ied("simulate", "tee", "--lab", path, "--json", "--every-s=1", "--seconds=3")
    check(json_lines(done.stdout), 3)
