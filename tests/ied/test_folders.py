"""From each substation's folder to settings, events, a table and the store."""

import csv
import dataclasses
import shutil
import zipfile

import numpy as np
import pytest

from ied.settings.line import load_settings
from ied.testbench.verdicts import is_wrong
from sim_sources.emt.disturbances import Fault
from sim_sources.records.comtrade_write import write_comtrade
from tests.accuracy import rows_of
from tests.ied.rig import page_in, started, until
from tests.locator.scenes import blocks_of
from tests.support import IED, shared

SLOW = [(q + phase, unit) for q, unit in ("VV", "IA") for phase in "ABC"]
WAVE = [(f"TW{phase}", "pu") for phase in "ABC"]
DAY_NS = 86_400 * 10**9


def write(path, block, channels, later_ns=0, values=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    values = block.values() if values is None else values
    steps, time_ns = np.zeros(len(values), np.float32), block.time_ns + later_ns
    block = dataclasses.replace(block, samples=np.float32(values), steps=steps, time_ns=time_ns)
    write_comtrade(path, block, path.parent.name, channels, 50.0)


def write_fault(folder, day, km, kinds=("wave", "slow"), ends="AB"):
    """A high-pass wave recorder and a slow one, which keeps another time zone."""
    fault = Fault(type="BG", distance_km=km, ohm=10.0)
    fast, slow = (blocks_of(fault, "B", *each, 60.0)[1] for each in ((5e5, 0.003), (4e3, 0.075)))
    for end in ends:
        own, n = folder / end, "AB".index(end)
        if "wave" in kinds:
            changes = np.diff(fast[n].values()[:3], prepend=fast[n].values()[:3, :1]) / 2e5
            write(own / f"w{day}.cfg", fast[n], WAVE, day * DAY_NS, changes)
        if "slow" in kinds:
            write(own / f"s{day}.cfg", slow[n], SLOW, day * DAY_NS + DAY_NS // 8)


@pytest.fixture
def line(ied, tmp_path):
    write_fault(tmp_path, 0, 60.0)
    ied(
        "init", tmp_path / "A", tmp_path / "B", "--length-km=180", "-o", path := tmp_path / "l.toml"
    )
    return path, tmp_path / "A", tmp_path / "B"


def test_one_fault_is_one_event_with_the_waves_place_and_the_slow_records_type(ied, line):
    assert load_settings(line[0]).frequency_hz == 60
    (by_waves,) = ied("locate", line[0], *(each / "w0.cfg" for each in line[1:]), "--json")
    (by_phasors,) = ied("locate", line[0], *(each / "s0.cfg" for each in line[1:]), "--json")
    (event,) = ied("locate", *line, "--json")
    assert (by_waves["fault_type"], by_phasors["distance_km"]) == (None, None)
    assert (event["fault_type"], event["distance_km"]) == ("BG", by_waves["distance_km"])
    assert event["distance_km"] == pytest.approx(60, abs=1.5) and len(event["sources"]) == 4


def test_many_records_give_a_table_and_a_bad_file_is_named(ied, line, tmp_path, caplog):
    write_fault(tmp_path, 1, 120.0)
    write_fault(tmp_path, 2, 60.0, ends="A")
    (line[1] / "cut.cfg").write_text("station,1\n")
    (line[2] / "relay.CEV").write_text("")
    (line[2] / "notes.pdf").write_text("")
    with zipfile.ZipFile(line[2] / "=again.zip", "w") as archive:
        for name in ("w1.cfg", "w1.dat"):
            archive.write(line[2] / name, name)
    printed = ied("locate", *line, "--csv", table := tmp_path / "events.csv", "--quiet")
    rows = list(csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines()))
    assert [round(float(row["distance_km"]), -1) for row in rows[:2]] == [60, 120]
    assert [row["files"].count(";") + 1 for row in rows] == [4, 4, 2]
    assert len(printed.splitlines()) == 1 + len(rows)
    assert [any(name in m for m in caplog.messages) for name in ("cut.", ".CEV", ".pdf")] == [
        1,
        1,
        0,
    ]
    assert "no table of events" in ied(
        "locate", *line, "--csv", shutil.copy(line[0], table), code=2
    )


def test_a_record_that_is_given_twice_is_stored_once_and_more_records_revise_it(
    ied, line, tmp_path
):
    store = ("--store", tmp_path / "events.db")
    waves = [each / "w0.cfg" for each in line[1:]]
    for given, fault_type in ((waves[:1], None), (waves, None), (line[1:], "BG"), (waves, "BG")):
        ied("locate", line[0], *given, *store)
        (event,) = ied("events", *store, "--json")
        assert (event["number"], event["fault_type"]) == (1, fault_type)
    ied("locate", *line, *store)
    ied("events", *store, "--export", tmp_path / "out")
    assert len(list((tmp_path / "out").glob("*.cfg"))) == 4


def test_the_station_stores_what_appears_in_the_folders(ied, line, tmp_path):
    store = ("--store", tmp_path / "events.db")
    command = (*IED, "station", line[0], *store, "--web-port=0", "--watch", *line[1:])

    def stored(*types):
        until(lambda: [e["fault_type"] for e in ied("events", *store, "--json")] == [*types])

    with started(tmp_path / "log", *command):
        page_in(tmp_path / "log")
        until(store[1].exists)
        stored("BG")
        write_fault(tmp_path, 1, 120.0, kinds=["wave"])
        stored("BG", None)
        write_fault(tmp_path, 1, 120.0, kinds=["slow"])
        stored("BG", "BG")
    assert ied("events", *store, "--json")[1]["distance_km"] == pytest.approx(120, abs=1.5)


def test_init_picks_the_lines_own_channels_though_names_repeat(ied, tmp_path):
    _, blocks = blocks_of(Fault(type="BG", distance_km=60.0, ohm=10.0), "B", 4e3, 0.075, 60.0)
    for end, block, other in zip("AB", blocks, (1.9, 0.4), strict=True):
        volts, amperes = np.split(block.values(), 2)
        reactor = (np.roll(volts, -1, axis=0) - np.roll(volts, 1, axis=0)) / 50
        values = np.vstack([0 * volts, reactor, other * amperes, volts, amperes])
        write(tmp_path / end / "r.cfg", block, SLOW + SLOW[3:] + SLOW, values=values)
    write(
        tmp_path / "A" / "other.cfg",
        blocks[0],
        [("X" + n, u) for n, u in SLOW],
        0,
        3 * blocks[0].values(),
    )
    places = (tmp_path / "A", tmp_path / "B")
    ied("init", *places, "--length-km=180", "-o", path := tmp_path / "line.toml")
    for terminal in load_settings(path).terminals:
        assert (terminal.voltages[0], terminal.currents[0], terminal.recorders) == (
            "VA #2",
            "IA #3",
            [],
        )
    assert [event["fault_type"] for event in ied("locate", path, *places, "--json")] == ["BG"]
    assert "no header gives the line's length" in ied(
        "init", *places, "-o", path, "--force", code=2
    )


@pytest.mark.parametrize(
    ("name", "length", "method"),
    [
        ("2021-10-13", ["--length-km=94"], "two_ended"),
        ("2021-04-12", ["--length-km=40.6"], "two_ended"),
        ("2019-03-28", [], "impedance_two_ended"),
        ("2020-07-14", [], "impedance_two_ended"),
    ],
)
def test_real_folders_need_no_edit(ied, tmp_path, name, length, method):
    folder, path = shared(f"recorders/{name}"), tmp_path / "line.toml"
    ied("init", folder / "A", folder / "B", *length, "-o", path)
    event, *later = ied("locate", path, folder / "A", folder / "B", "--json")
    truth = rows_of(folder)[0]
    assert (event["method"], event["fault_type"]) == (method, truth["fault_type"])
    error_km = abs(event["distance_km"] - float(truth["distance_km"]))
    assert not is_wrong(True, event["status"], error_km, event["uncertainty_km"])
    assert all(each["follows"] == "reclose" for each in later)


def test_the_campaigns_files_in_two_folders_give_each_cases_events_once(ied, tmp_path):
    folder, places = shared("relay-campaign"), (tmp_path / "A", tmp_path / "B")
    for place in places:
        place.mkdir()
        for path in folder.glob(f"*_{place.name}.*"):
            (place / path.name).symlink_to(path)
    ied("init", *places, "-o", path := tmp_path / "line.toml")
    ours, theirs = load_settings(path), load_settings(folder / "full.toml")
    assert (ours.length_km, ours.velocity, ours.locator) == (265, theirs.velocity, theirs.locator)
    assert ours.impedance.x0_ohm_per_km == pytest.approx(theirs.impedance.x0_ohm_per_km, 1e-3)
    events = ied("locate", path, *places, "--json")
    for row in rows_of(folder):
        files = [
            str(place / row[key])
            for place, key in zip(places, ("record_a", "record_b"), strict=True)
        ]
        own = [e for e in events if [each["file"] for each in e["sources"]] == files]
        assert len(own) == 1 + row["record_a"].startswith("12-")
        assert (own[-1]["status"] == "external") == (row["distance_km"] == "external")
    assert len(events) == 22
