"""A user's own trigger, locating element and protection element."""

import subprocess
import sys

import pytest

from detectors.protection.elements import AC_ELEMENTS
from tests.ied.rig import api, running, until
from tests.support import IED, ROOT, json_lines, run_ied

OWN = '''
import numpy as np
from pydantic import BaseModel
from detectors import Front
from locator import Estimate

class Steps:
    """The first sample at which phase A's voltage jumps."""
    class Settings(BaseModel):
        volts: float = 2e4
    def __init__(self, settings, stream):
        self.volts, self.period_ns, self.last = settings.volts, 1e9 / stream.rate_hz, None
    def feed(self, samples, time_ns):
        steps = np.diff(samples[0], prepend=samples[0, 0] if self.last is None else self.last)
        self.last = samples[0, -1]
        for n in np.flatnonzero(np.abs(steps) > self.volts):
            yield Front(
                time_ns=time_ns + round(n * self.period_ns), uncertainty_ns=self.period_ns,
                rise_ns=0.0, quantity="voltage", mode="alpha", polarity=int(np.sign(steps[n])),
                size=abs(steps[n]), main_size=steps[n], snr_db=40.0,
            )

class Lag:
    def __init__(self, settings, line):
        self.line = line
    def locate(self, arrivals, measurements):
        if all(arrivals):
            km = self.line.distance_km(arrivals[1].time_ns - arrivals[0].time_ns) + 1
            return Estimate(method="", distance_km=km, uncertainty_km=2, quantity="", mode="")

class Sum:
    """A bare differential, whose pick-up follows from the line's data."""
    def __init__(self, settings, stream):
        self.pickup_a = 0.5 * 1e3 * stream.nominal_kv / abs(stream.z1_ohm)
    def compare(self, frames, time_ns):
        over = np.abs(sum(own[3:] for own in frames.values())) > self.pickup_a
        for phase, row in zip("ABC", over):
            yield from ((n, phase) for n in np.flatnonzero(row))

class Broken:
    def __init__(self, settings, where):
        pass
    def feed(self, *_):
        return [(10**9, "A")]
    def locate(self, *_):
        return 1 / 0
'''
POINTS = """
[ied.triggers]
steps = own:Steps
[ied.locating_elements]
lag = own:Lag
no_place = own:Broken
[ied.protection_elements]
sum = own:Sum
no_trip = own:Broken
absent = nowhere:Nothing
"""
OVERCURRENT = "[protection]\n[plugins.overcurrent]\npickup_a = 1500\n"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The example by pip, and a package of the other kinds."""
    site = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site]
    subprocess.run([*command, ROOT / "examples" / "plugin"], check=True, timeout=240)
    (site / "own.py").write_text(OWN)
    (info := site / "own-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: own\nVersion: 1\n")
    (info / "entry_points.txt").write_text(POINTS)
    words = ("--fault=AG", "--distance-km=40", "--ohm=1", "--angle-deg=90", "--before-ms=50")
    run_ied("simulate", "B", *words, "--after-ms=20", "-o", site)
    return site


@pytest.fixture
def line_with(installed, tmp_path, monkeypatch):
    """The arguments of `ied locate`, with more in the settings."""
    monkeypatch.setenv("PYTHONPATH", str(installed))

    def write(text):
        (path := tmp_path / "line.toml").write_text(
            f"{(installed / 'line.toml').read_text()}\n{text}"
        )
        return [path, installed / "01_A.cfg", installed / "01_B.cfg"]

    return write


def located(arguments, *options):
    (event,) = json_lines(run_ied("locate", *arguments, *options, "--json").stdout)
    return event


def own_trips(event):
    return [trip for trip in event.get("trips", ()) if trip["element"] == "overcurrent"]


def test_the_example_trips_from_files_and_in_the_service(line_with, tmp_path):
    arguments = line_with(OVERCURRENT)
    (trip,) = own_trips(event := located(arguments, "--block-ms=0.13"))
    assert (trip["terminal"], trip["phases"]) == ("A", "A")
    assert 1e6 < trip["time_ns"] - event["time_ns"] < 5e6
    with running(tmp_path, arguments[:1], "mosquitto", line="B") as rig:
        run_ied("replay", *arguments, "--broker", rig.url)
        (live,) = until(lambda: own_trips(api(rig.page, "events/1")))
    assert live == trip | {"time_ns": pytest.approx(trip["time_ns"], abs=1)}


def test_an_element_can_compare_the_terminals_frames(line_with, tmp_path):
    def trips(event):
        own = (trip for trip in event.get("trips", ()) if trip["element"] == "sum")
        return sorted(
            (t["terminal"], t["phases"], round(t["time_ns"] - event["time_ns"], -3)) for t in own
        )

    off = "".join(f"{name}.enabled = false\n" for name in AC_ELEMENTS)
    arguments = line_with(f"[protection]\n{off}[plugins.sum]\n")
    expected = trips(located(arguments, "--block-ms=0.13"))
    assert [(end, phases, 0 < ns < 3e6) for end, phases, ns in expected] == [
        (end, "A", True) for end in "AB"
    ]
    with running(tmp_path, arguments[:1], "mosquitto", line="B") as rig:
        run_ied("replay", *arguments, "--broker", rig.url)
        until(lambda: len(trips(api(rig.page, "events/1"))) == 2)
        live = trips(api(rig.page, "events/1"))
    assert [ns for *_, ns in live] == pytest.approx([ns for *_, ns in expected], abs=2e3)


def test_a_trigger_takes_the_detectors_place_and_an_estimate_leads_only_if_chosen(line_with):
    listed = located(line_with("[plugins.steps]\n[plugins.lag]\n"))
    estimates = {each["method"]: each for each in listed["estimates"]}
    assert (listed["method"], listed["distance_km"]) == ("two_ended", pytest.approx(40, abs=0.3))
    assert estimates["lag"]["distance_km"] == pytest.approx(41, abs=0.3)
    deaf = located(line_with("[plugins.steps]\nvolts = 1e9\n"))
    assert "two_ended" not in [each["method"] for each in deaf["estimates"]]
    chosen = located(line_with('[locator]\nmethod = "plugin"\n[plugins.lag]\n'))
    assert (chosen["method"], chosen["distance_km"]) == ("lag", pytest.approx(41, abs=0.3))


def test_plugins_run_in_the_studies(line_with, tmp_path):
    (extra := tmp_path / "extra.toml").write_text('[locator]\nmethod = "plugin"\n[plugins.lag]\n')
    words = ("--with", extra, "--jobs=1", "-o", tmp_path, "--quiet")
    run_ied("study", "B-fast", "--faults=1", *words)
    assert ",lag," in (tmp_path / "faults.csv").read_text()
    extra.write_text(OVERCURRENT.replace("1500", "0.001"))
    rows = run_ied("study", "protection", "--scenarios=4", "--faults=1", *words, "--json").stdout
    whole = next(row for row in json_lines(rows) if row["group"] == "all")
    assert whole["false_trips"] > 0 and whole["false_by"] == f"overcurrent {whole['false_trips']}"
    assert ",overcurrent," in (tmp_path / "scenarios.csv").read_text()


def test_one_that_fails_is_named_and_the_rest_goes_on(line_with):
    arguments = line_with("[protection]\n[plugins.no_trip]\n[plugins.no_place]\n")
    done = subprocess.run([*IED, "locate", *arguments, "--json"], capture_output=True, text=True)
    (event,) = json_lines(done.stdout)
    assert (event["status"], bool(event["trips"])) == ("located", True)
    for words in ("no_place failed: ZeroDivisionError", "no_trip failed, and is out of service"):
        assert words in " ".join(event["warnings"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[plugins."os:system"]', "no installed package registers 'os:system'; there are absent,"),
        ("[plugins.absent]", "nowhere:Nothing cannot be loaded"),
        ("[plugins.overcurrent]\npickup_a = 1", "a protection element needs [protection]"),
        (OVERCURRENT + "hold = 1", "plugins.overcurrent.hold: is not a known key"),
        (OVERCURRENT + "hold_ms = 9", "plugins.overcurrent.hold_ms: should be less than"),
        ('[locator]\nmethod = "plugin"', "plugin needs one locating element"),
    ],
)
def test_bad_settings_name_their_cause(line_with, text, cause):
    assert cause in run_ied("locate", *line_with(text), code=2).stderr
