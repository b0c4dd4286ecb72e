"""What a reader does on the page while events come, against one station."""

import itertools
import time
from types import SimpleNamespace

import pytest

from detectors.protection.operations import Trip
from ied.station.store import findings
from ied.station.store.event_report import EventReport
from ied.station.web.single_file import single_file
from tests.ied.rig import api, page_in, started, until
from tests.ied.station.store.entries import LAYOUT, event
from tests.ied.station.store.test_store import write
from tests.support import EPOCH_NS, IED, LINE_TOML

# The second phase comes from another element, and the last trip adds nothing.
TRIPS = tuple(
    Trip("A", element, EPOCH_NS + 10**9 + after_us * 1000, phases)
    for element, after_us, phases in (
        ("differential", 670, "AC"),
        ("distance", 1920, "BC"),
        ("differential", 2500, "ABC"),
    )
)


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    (folder / "line.toml").write_text(LINE_TOML)
    store, numbers = folder / "events.db", itertools.count(1)

    def add(**changes):
        write(store, [event(number := next(numbers), **changes)])
        return number

    write(store, [event(next(numbers)) for _ in range(30)])
    command = [*IED, "station", "line.toml", "--store=events.db", "--web-port=0"]
    with started(folder / "log", *command, cwd=folder):
        page = page_in(folder / "log")
        yield SimpleNamespace(
            page=page, store=store, add=add, finding=lambda n: api(page, f"events/{n}")["finding"]
        )


def shows(browser, number):
    browser.evaluate("refresh()")
    return browser.inner_text("#event h2").startswith(f"Event {number} ")


def says(browser, words):
    browser.locator("#finding output", has_text=words).wait_for()


def test_the_latest_fault_has_its_time_and_fits_a_phone(browser, station):
    browser.set_viewport_size({"width": 390, "height": 800})
    browser.goto(station.page)
    for km in (0.0, 95.123, 180.0):
        station.add(distance_km=km, uncertainty_km=0.013, fault_type="ABG")
        browser.evaluate("refresh()")
        for each in (".latest", "#drawing .fault"):
            box = browser.evaluate("(each) => $(each).getBoundingClientRect().toJSON()", each)
            assert 31 <= box["left"] < box["right"] <= 359
    assert browser.evaluate("document.documentElement.scrollWidth") == 390
    number = station.add(status="undetermined")
    station.add(time_ns=EPOCH_NS - 10**15)
    browser.evaluate("refresh()")
    when = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(EPOCH_NS // 10**9 + number))
    wanted = f"Latest: AG · undetermined · {when} UTC · event {number}"
    assert browser.inner_text(".latest") == wanted
    assert browser.locator("#drawing .bolt").count() == 0


def test_a_click_pins_the_event_in_sight_and_follow_leaves_an_older_page(browser, station):
    seen, held = station.add(), []
    browser.goto(station.page)
    assert shows(browser, seen)
    browser.route("**/view", lambda route: held.append(route), times=1)
    coming = station.add()
    browser.evaluate("void refresh()")
    until(lambda: browser.wait_for_timeout(10) or held)
    browser.click("#finding [name=note]")
    held[0].continue_()
    assert shows(browser, seen)
    assert f"found at event {seen}, " in browser.inner_text("#finding")
    browser.click("#older")
    browser.click("#list >> text=/^2$/")
    assert shows(browser, 2)
    browser.click("#follow")
    assert shows(browser, coming)


def test_the_form_loses_nothing_and_calls_only_stored_text_stored(browser, station):
    number = station.add()
    browser.goto(station.page)
    assert shows(browser, number)
    km, note = (browser.locator(f"#finding [name={name}]") for name in ("distance_km", "note"))
    km.press_sequentially("1,234")
    km.press("Enter")
    says(browser, "expected 1.234 or 1234")
    assert station.finding(number) is None
    km.clear()
    km.press_sequentially("1,5")
    km.press("Enter")
    says(browser, "The finding is stored.")
    assert station.finding(number)["distance_km"] == 1.5

    note.fill("two discs")
    says(browser, "not saved")
    findings.record(station.store, number, {"cause": "kite"}, amend=True)
    browser.click("#list tbody tr:nth-child(2)")
    assert shows(browser, number - 1)
    assert note.input_value() == ""
    browser.reload()
    browser.click(f"#finding >> text=event {number}")
    assert shows(browser, number)
    assert note.input_value() == "two discs"
    assert browser.input_value("#finding [name=cause]") == "kite"

    held = []
    browser.route("**/finding", lambda route: held.append(route), times=1)
    browser.click("button:text-is('Save')")
    note.fill("two discs broken")
    until(lambda: browser.wait_for_timeout(10) or held)[0].continue_()
    browser.locator(".found", has_text="two discs").wait_for()
    assert note.input_value() == "two discs broken"
    says(browser, "not saved")
    note.fill("two discs")

    before = station.finding(number) | {"recorded": ""}
    browser.click("button:text-is('Remove')")
    says(browser, "The finding is removed.")
    assert station.finding(number) is None
    browser.click("text=Undo the removal")
    says(browser, "stored again")
    assert station.finding(number) | {"recorded": ""} == before
    findings.remove(station.store, number)
    browser.evaluate("refresh()")
    assert browser.inner_text("#finding output") == ""


def test_the_bridges_state_shows_for_as_long_as_it_is_known(browser, station):
    browser.goto(station.page)
    assert shows(browser, station.add())
    assert browser.is_hidden("#bridge")
    lines = api(station.page, "lines")
    bridge = lines["lines"][0]["bridge"] = {"alarms": ["<b>late</b>"]}
    browser.route("**/api/lines", lambda r: r.fulfill(json=lines) if bridge else r.abort())
    for online, state, word in ((False, "armed", "offline"), (True, "disarmed", "disarmed")):
        bridge |= {"online": online, "state": state}
        browser.evaluate("refresh()")
        assert browser.inner_text("#bridge .pill") == word
    assert "<b>late</b>" in browser.inner_text("#bridge")
    bridge.clear()
    browser.evaluate("refresh()")
    assert browser.inner_text("#bridge .pill") == "unknown"


def test_every_phase_that_tripped_is_named_and_a_withheld_trip_is_none(browser, tmp_path, ied):
    write(tmp_path / "events.db", [event(1, trips=TRIPS)])
    words = "A: ABC by differential, at +0.67 ms (AC first, then B by distance, at +1.92 ms)"
    assert words in ied("events")
    assert words in ied("events", 1)
    (facts,) = ied("events", "--json")
    facts["trips"] += [trip | {"terminal": "B", "withheld": True} for trip in facts["trips"]]
    report = tmp_path / "fault.html"
    report.write_text(single_file(EventReport(facts, LAYOUT, ())), encoding="utf-8")
    browser.goto(report.as_uri())
    what = "ABC by differential (87L) (AC first, then B by distance (21), 1.25 ms later)"
    assert browser.inner_text(".trips").splitlines() == [
        f"A tripped {what}",
        f"B did not trip: the bridge was disarmed, and withheld {what}",
    ]


def test_a_map_of_any_size_has_a_round_scale(browser, station):
    browser.goto(station.page)
    scales = """() => Array.from({ length: 60 }, (_, n) => {
        const route = [{ kind: "route", paths: [[[45, 0], [45 + 0.002 * 1.15 ** n, 0]]] }];
        return mapOf(route, route, 330).querySelector("text").textContent;
    })"""
    digits = {text.removesuffix(" km").strip("0.") for text in browser.evaluate(scales)}
    assert digits == {"1", "2", "5"}
