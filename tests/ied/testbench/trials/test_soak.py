from collections import Counter, defaultdict
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ied.testbench.simulated import line_settings, load_system
from ied.testbench.trials import insulator
from ied.testbench.trials.chaos import InjectedFailure
from ied.testbench.trials.insulator import Alarm
from ied.testbench.trials.tally import Tally, Truth
from ied.testbench.trials.verdict import SoakRun, StoredAnswer, in_words, judge
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.drift import Drift
from sim_sources.emt.live import LiveLine
from tests.support import EPOCH_NS, json_lines, run_ied

RIGHT = StoredAnswer(EPOCH_NS, "located", 50.001, 0.01, "AG", flags=8, late=False, recorded_ends=2)
UNSURE = replace(RIGHT, status="undetermined", distance_km=None, uncertainty_km=None)


@pytest.mark.realtime
def test_a_short_soak():
    (verdict,) = json_lines(run_ied("soak", "--seconds=8", "--json", broker="mosquitto").stdout)
    assert [verdict["faults"][key] for key in ("applied", "located", "external")] == [4, 3, 1]
    assert (verdict["blocks"]["made"], len(verdict["memory"])) == (16_000, 6)
    assert verdict["error_m"]["max"] < 30


@pytest.mark.realtime
def test_a_short_soak_with_chaos():
    options = ("--seconds=14", "--every-s=1", "--chaos", "--json")
    done = run_ied("soak", *options, broker="mosquitto", code=None)  # a recovery's time may vary
    (verdict,) = json_lines(done.stdout)
    assert verdict["blows"]["kill"] >= 1
    assert not [each for each in verdict["failures"] if "recoveries" not in each], verdict
    assert done.returncode == (not verdict["passed"])


def judged(
    answers,
    behind=None,
    injections=None,
    used=10,
    growth_mb=0.0,
    stalls=(),
    name="it",
    faults=1,
    seconds=1800,
    protected=False,
):
    tally = Tally(line_settings(load_system("B")), 0.2 * protected)
    tally.truths = [
        Truth(Fault(type="AG", distance_km=50, behind=behind), EPOCH_NS, 100.0, 1.0, 8)
    ] * faults
    tally.blocks["A"] = 10
    watch = SimpleNamespace(
        counts=defaultdict(Counter, A=Counter(blocks=used)),
        memory=lambda: {name: {"peak_mb": 100, "growth_mb": growth_mb}},
        stalls=[{"at_s": at_s} for at_s in stalls],
        losses=[{"at_s": 50, "blocks": 10 - used}],
    )
    chaos = injections and SimpleNamespace(injections=injections, withheld=0, added=0)
    verdict = judge(SoakRun(seconds, tally, watch, chaos, 0, protected), answers)
    assert ("FAILED" in in_words(verdict)) == bool(verdict["failures"]) != verdict["passed"]
    return verdict["failures"]


@pytest.mark.parametrize(
    ("answers", "options", "failures"),
    [
        ([RIGHT], {}, []),
        ([], {}, ["1 missed", "1 lost"]),
        ([UNSURE], {}, ["1 missed"]),
        ([RIGHT, RIGHT], {}, ["1 doubled"]),
        ([RIGHT, replace(UNSURE, time_ns=EPOCH_NS + 10**9)], {}, ["1 false"]),
        ([replace(RIGHT, distance_km=50.1)], {}, ["1 wrong"]),
        ([replace(UNSURE, status="external")], {}, ["1 wrong"]),
        ([RIGHT], {"behind": "A"}, ["1 wrong"]),
        ([replace(RIGHT, flags=2)], {}, ["1 lost"]),
        ([replace(RIGHT, recorded_ends=1)], {}, ["1 events lack a record"]),
        ([RIGHT], {"used": 7}, ["3 blocks were lost in no stall"]),
        ([RIGHT], {"used": 7, "stalls": [49]}, []),
        ([RIGHT], {"growth_mb": 9.0}, ["it grew by 9.0 MB"]),
        (
            [UNSURE],
            {"injections": [InjectedFailure("kill", "broker", 99, 99, 102, blinds=True)]},
            [],
        ),
        (
            [UNSURE],
            {"injections": [InjectedFailure("kill", "B locator", 99, 99, 102)]},
            ["1 missed"],
        ),
        (
            [RIGHT],
            {"injections": [InjectedFailure("kill", "broker", 90, 90, 96)]},
            ["1 recoveries took over 5 s"],
        ),
        (
            [RIGHT],
            {"injections": [InjectedFailure("hang", "station", 80, 91, 92)]},
            ["1 hung processes were not started again within 10 s"],
        ),
    ],
)
def test_each_kind_of_failure_fails(answers, options, failures):
    assert judged(answers, **options) == failures


@pytest.mark.parametrize(("end_s", "failures"), [(100.1, ["1 trips missed"]), (100.3, [])])
def test_a_fault_that_still_burns_when_the_samples_return_must_trip(end_s, failures):
    injections = [InjectedFailure("drop", "A", 99, end_s, 102, blinds=True)]
    assert judged([RIGHT], injections=injections, protected=True) == failures


@pytest.mark.parametrize(
    ("name", "faults", "fails"),
    [("B locator", 300, False), ("B locator", 900, True), ("station", 300, True)],
)
def test_only_a_locator_that_is_still_filling_may_grow(name, faults, fails):
    found = judged([], growth_mb=12.0, name=name, faults=faults, seconds=599.9)
    assert (f"{name} grew by 12.0 MB" in found) == fails


FLASHOVER = Fault(type="AG", distance_km=50)


@pytest.mark.parametrize(
    ("flashover", "alarms", "failure"),
    [
        (None, [], None),
        (None, [Alarm(90.0, None, 50.0)], "alarmed falsely"),
        (FLASHOVER, [Alarm(90.0, None, 50.2)], None),
        (FLASHOVER, [Alarm(90.0, None, 50.4)], "alarmed falsely"),
        (FLASHOVER, [Alarm(101.0, None, 50.0)], "did not alarm before"),
        (FLASHOVER, [], "did not alarm before"),
    ],
)
def test_the_line_monitor_must_name_the_place_before_the_flashover(flashover, alarms, failure):
    tally = Tally(line_settings(load_system("B")))
    tally.truths = [Truth(FLASHOVER, EPOCH_NS, 100.0)]
    _, failures = insulator.judged(tally, flashover, alarms)
    assert [failure in each for each in failures] == [True] * bool(failure)


def test_the_frequency_drifts_with_no_step_between_blocks():
    system = load_system("B").with_recorder(rate_hz=20e3, snr_db=150.0, bits=24)
    line = LiveLine(system, [], np.random.default_rng(0), Drift(share=0.01, period_s=4.0))
    blocks = [block for name, block in line.blocks(EPOCH_NS, 20, 4.0) if name == "A"]
    volts = np.hstack([block.values()[:3] for block in blocks]).astype(float)
    angles = np.unwrap(np.angle(np.exp(2j * np.pi * np.arange(3) / 3) @ volts))
    hertz = np.diff(angles) * 20e3 / (2 * np.pi)
    wanted = 60 * (1 + 0.01 * np.sin(2 * np.pi * np.arange(hertz.size) / 80e3))
    assert np.abs(hertz - wanted).max() < 0.02
