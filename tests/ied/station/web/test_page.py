"""The page in Chromium."""

import json
import re
import time
import zipfile

import pytest

from locator import Estimate
from sim_sources import read_record
from tests.accuracy import records_of, rows_of
from tests.ied.rig import api, fetch, logged, page_in, started, until
from tests.ied.station.store.entries import event
from tests.ied.station.store.test_store import write
from tests.ied.station.test_coordinates import surveyed
from tests.support import IED, LINE_TOML, run_ied, shared

NAMES = ["</script><script>alert(1)</script>", "=1+1", "../a/#"]


def named(path, line, terminal="A"):
    text = LINE_TOML.replace('"test"', json.dumps(line))
    path.write_text(text.replace('name = "A"', f"name = {json.dumps(terminal)}"))
    return path


def spans_us(browser):
    return browser.evaluate("state.charts.map((plot) => plot.scales.x.max - plot.scales.x.min)")


def test_the_demo_takes_a_fault_from_the_page_and_shows_it(browser, tmp_path):
    with started(tmp_path / "log", *IED, "demo", "--seconds=120", "--web-port=0", "--seed=1"):
        browser.goto(page_in(tmp_path / "log"))
        browser.select_option("[name=fault_type]", "BC")
        browser.fill("[name=distance_km]", "77.7")
        browser.click("text=/^Apply$/")
        browser.locator(".verdict", has_text="BC · 77.").wait_for()
        browser.get_by_text("evidence: phasors").wait_for()
        until(lambda: len(spans_us(browser)) == 4)
        assert float(browser.inner_text(".verdict").split()[2]) == pytest.approx(77.7, abs=0.03)
        assert "BC 77." in browser.text_content("#drawing")
        for card in browser.locator(".terminal").all():
            card.get_by_text("armed").wait_for()
            card.get_by_text("gmr voltage").wait_for()
            assert "1.2 MHz · clock locked" in card.inner_text()
        assert browser.locator(".lattice .front").count() == 2
        assert browser.locator(".lattice .ray").count() > 4
        assert "two_ended" in browser.inner_text(".estimates")

        before = spans_us(browser)

        def spans_after_a_drag():
            """A revision that redraws the charts in mid-drag swallows the drag."""
            box = browser.locator(".waveform .u-over").first.bounding_box()
            if box and spans_us(browser) == pytest.approx(before):
                browser.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 40)
                browser.mouse.down()
                browser.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 40, steps=3)
                browser.mouse.up()
                browser.wait_for_timeout(300)
            return spans_us(browser)

        until(lambda: spans_after_a_drag() == pytest.approx([before[0] / 10] * 4, rel=0.1))
        number = int(browser.url.rpartition("event=")[2])
        zoomed = spans_us(browser)
        browser.evaluate("(n) => { delete state.drawn.event; return showChosen(n); }", number)
        assert spans_us(browser) == pytest.approx(zoomed)

        with browser.expect_download() as download:
            browser.click(".files >> text=zip")
        with zipfile.ZipFile(download.value.path()) as files:
            files.extractall(tmp_path / "files")
        assert read_record(next((tmp_path / "files").glob("*-B.cfg"))).rate_hz == 1.2e6

        browser.locator(".bar", has_text="from 77 to 78 km").click()
        browser.get_by_text("77 to 78 km ✕").wait_for()
        assert browser.locator("#list tbody tr").count() == 1
    browser.get_by_text("The service does not answer").wait_for()
    assert browser.locator(".terminal .pill").all_inner_texts() == ["unknown", "unknown"]


def test_odd_names_stay_text_in_the_page_the_exports_and_the_metrics(
    browser, tmp_path, records, ied
):
    paths = [
        named(tmp_path / f"{n}.toml", name, "<img src=x onerror=alert(1)>")
        for n, name in enumerate(NAMES)
    ]
    with started(tmp_path / "log", *IED, "run", *paths, "--web-port=0"):
        page = page_in(tmp_path / "log")
        url = logged(tmp_path / "log", r"(mqtt://\S+)")
        for n, (path, name) in enumerate(zip(paths, NAMES, strict=True), 1):
            run_ied("replay", path, *records(30.0 * n), "--broker", url)
            browser.goto(page)
            browser.select_option("#line", name)
            browser.locator("#event h2", has_text=f"Event {n} · {name}").wait_for()
            assert "from <img src=x" in browser.inner_text(".verdict")
            assert browser.locator("img").count() == 0
            assert browser.is_hidden("#fault")
            assert [event["number"] for event in api(page, "events", line=name)["events"]] == [n]
        assert b",'=1+1," in fetch(f"{page}api/events.csv")[1]
        assert b'line="../a/#"' in fetch(f"{page}metrics")[1]
        until(lambda: len(api(page, "events/3")["files"]) == 8)
    ied("events", "--export", out := tmp_path / "deep/out")
    assert len(list(out.parent.rglob("event-00000[123]*"))) == len(list(out.iterdir())) == 18


def test_a_report_is_one_file_with_the_same_view(browser, tmp_path, records, ied):
    path = named(tmp_path / "line.toml", NAMES[0])
    ied("locate", path, *records(61.3), "--report", report := tmp_path / "out.html")
    browser.goto(report.as_uri())
    assert NAMES[0] in browser.inner_text("h2")
    assert "61.3" in browser.inner_text(".verdict")
    assert (browser.locator(".waveform").count(), browser.locator(".front").count()) == (4, 2)
    with browser.expect_download() as download:
        browser.click(".files >> text=txt")
    assert "km from A" in download.value.path().read_text()
    assert "ends in .html" in ied("locate", path, *records(61.3), "--report", path, code=2)

    # Clocks three hours apart, no common clock, one end, and an external fault.
    for name, fronts in (
        ("2021-01-17", 2),
        ("2024-03-11", 2),
        ("2024-05-29", 1),
        ("2023-03-14", 2),
    ):
        folder = shared(f"field/{name}")
        ied(
            "locate",
            folder / "line.toml",
            *records_of(folder, rows_of(folder)[0]),
            "--report",
            report,
        )
        browser.goto(report.as_uri())
        assert browser.locator(".front").count() == fronts, name


def test_the_demo_runs_a_teed_line_and_the_page_draws_the_fault_on_its_leg(browser, tmp_path):
    demo = ("demo", "--system=tee", "--seconds=120", "--web-port=0", "--seed=1")
    with started(tmp_path / "log", *IED, *demo):
        browser.goto(page_in(tmp_path / "log"))
        browser.select_option("[name=fault_type]", "BC")
        browser.select_option("[name=section]", "C-tee")
        browser.fill("[name=distance_km]", "97,5")
        browser.click("text=/^Apply$/")
        browser.locator(".verdict", has_text="BC · 97.").wait_for()
        until(lambda: len(spans_us(browser)) == 6)
        assert (
            browser.locator(".terminal").count() == browser.locator(".lattice .front").count() == 3
        )
        legs = {
            name: browser.locator("#drawing text", has_text=name) for name in ("B-tee", "C-tee")
        }
        heights = {name: float(label.get_attribute("y")) for name, label in legs.items()}
        bolt_y = float(browser.get_attribute("#drawing circle.bolt", "cy"))
        assert min(heights, key=lambda name: abs(heights[name] - bolt_y)) == "C-tee"

        with browser.expect_download() as download:
            browser.click(".files >> text=txt")
        report = download.value.path().read_text()
        assert re.search(r"97\.\d+ km from A, 72\.\d+ km from B, 12\.\d+ km from C", report)
        assert "-C.cfg" in report


def test_a_report_shows_the_trips_and_the_protections_signals(browser, tmp_path, ied):
    words = ("--fault=BG", "--distance-km=40", "--trip=single-pole", "--rate-hz=500000")
    ied("simulate", "B", *words, "--ohm=1", "--before-ms=60", "-o", tmp_path)
    (path := tmp_path / "line.toml").write_text(path.read_text() + "\n[protection]\n")
    records = [tmp_path / f"01_{end}.cfg" for end in "AB"]
    ied("locate", path, *records, "--report", report := tmp_path / "fault.html")
    browser.goto(report.as_uri())
    assert "A tripped B by differential" in browser.inner_text(".trips")
    assert [browser.locator(kind).count() for kind in (".waveform", ".signals")] == [8, 2]
    assert "trip B" in report.read_text()
    # The path ends at the fault: in zone 1 from A, and further up the line from B.
    ends = """plane => {
        const {x, y} = [...plane.querySelector(".locus").points].at(-25);
        const within = [...plane.querySelectorAll(".zone")].map((z) => z.isPointInFill({x, y}));
        const {y1, y2} = plane.querySelector(".conductor");
        return [...within, (180 * (y1.baseVal.value - y)) / (y1.baseVal.value - y2.baseVal.value)];
    }"""
    at_a, at_b = (plane.evaluate(ends) for plane in browser.locator(".plane").all())
    assert at_a == [True, True, False, pytest.approx(40, abs=4)]
    assert at_b == [False, True, False, pytest.approx(140, abs=8)]
    assert "zone2 (21)" in browser.locator(".plane").first.text_content()


def test_a_report_of_many_events_has_a_table_and_each_devices_answer(browser, tmp_path, ied):
    folder, places = shared("relay-campaign"), (tmp_path / "A", tmp_path / "B")
    for place in places:
        place.mkdir()
        for path in folder.glob(f"0[1-4]*_{place.name}.*"):
            (place / f"<b>{path.name}").symlink_to(path)
    ied("locate", folder / "full.toml", *places, "--report", report := tmp_path / "all.html")
    browser.goto(report.as_uri())
    assert browser.locator("#events tbody tr").count() == 5
    browser.click("#events >> text=2019-10-15 16:43:55")
    assert "A: CG at 220.049 km" in browser.inner_text(".devices")
    assert re.match(r"CG · 2\d\d ± ", browser.inner_text(".verdict"))
    # Each end has two records in which the relay's signals move: at the onset, and later.
    assert (browser.locator(".signals").count(), browser.locator("main b").count()) == (4, 0)
    assert '"name": "TRIP"' in report.read_text()


def test_findings_the_route_the_advice_and_the_monitor(browser, tmp_path, line_toml, records, ied):
    line_toml.write_text(surveyed(line_toml).read_text().replace("287160.0", "290000.0"))
    place = Estimate(
        method="two_ended", distance_km=99.0, uncertainty_km=0.05, quantity="", mode=""
    )
    spark = {"status": "external", "reasons": ("no_fault_wave",), "estimates": (place,)}
    sparks = [event(n, time_ns=time.time_ns() - n * 10**10, **spark) for n in range(1, 6)]
    write(tmp_path / "events.db", sparks)
    for km in (20.0, 150.0, 61.3):
        ied("locate", line_toml, *records(km), "--store")
    for number, km in ((6, 20), (7, 150)):
        ied("events", number, f"--found-km={km}")
    with started(tmp_path / "log", *IED, "station", line_toml, "--web-port=0"):
        browser.goto(page_in(tmp_path / "log"))
        browser.get_by_text(
            "An insulator may be failing. Waves that were no fault: 5 from 99.00"
        ).wait_for()
        browser.fill("#finding [name=distance_km]", "613")
        browser.click("text=Save")
        browser.get_by_text("distance_km: expected 0 to 180 km").wait_for()
        browser.fill("#finding [name=distance_km]", "61.3")
        browser.fill("#finding [name=cause]", "<b>kite</b>")
        browser.click("text=Save")
        browser.locator(".found", has_text="61.300 km from A · 20").wait_for()
        browser.get_by_text("A calibration would help. On 3 stored events").wait_for()
        assert "<b>kite</b>" in browser.inner_text(".found")
        assert "<T153>" in browser.locator(".route svg").last.text_content()
        near = browser.locator(".route svg").last
        fault, found = (
            near.locator(f".map-{kind}").bounding_box() for kind in ("fault", "finding")
        )
        assert fault["y"] > found["y"] + 10, "the located place is to the south"
        browser.click("text=Remove")
        browser.get_by_text("The finding is removed.").wait_for()
        until(lambda: not browser.inner_text(".found"))
