"""What a relay's points mean for a case."""

import pytest

from ied import load_settings
from ied.testbench.plans.plan import load_plan
from ied.testbench.plans.shots import Shot
from ied.testbench.plans.trial import Trial
from tests.support import ROOT

SIGNALS = {"trip", "A.trip", "armed", "fault_type", "distance_km"}


def after(*heard, line=None):
    case = next(iter(load_plan("smoke")))
    trial = Trial(case, Shot(line or case.settings, {}, {"A": -0.5}), SIGNALS)
    for at_s, levels in heard:
        trial.hear(levels, at_s)
    return trial


@pytest.mark.parametrize(
    ("levels", "valid", "trouble"),
    [
        ({"armed": 1}, SIGNALS, ""),
        ({"armed": 0}, SIGNALS, "the relay was disarmed"),
        ({"armed": 1}, {"armed"}, "the relay's A.trip was not valid when the fault began"),
    ],
)
def test_a_relay_that_could_not_trip_does_not_pass_for_secure(levels, valid, trouble):
    (trial := after((-0.4, levels))).check_ready(valid)
    assert trial.observed(0.1).trouble == trouble


@pytest.mark.parametrize(("at_s", "is_false"), [(-0.45, False), (-0.1, True)])
def test_a_trip_in_the_run_up_is_false_once_the_relay_has_settled(at_s, is_false):
    observed = after((at_s, {"A.trip": 1}), (at_s + 0.02, {"A.trip": 0})).observed(0.1)
    assert (bool(observed.trouble), observed.trips_ms) == (is_false, {"A": None})


def test_a_revision_takes_a_distance_back_and_a_reset_does_not():
    located = (0.1, {"distance_km": 30.0, "fault_type": 1})
    reset, revised = ({"distance_km": -1, "fault_type": code} for code in (0, 1))
    assert after(located, (0.4, reset)).answer().distance_km == 30
    assert after(located, (0.2, revised)).answer().distance_km is None
    assert after((-0.5, located[1]), located).answer().distance_km is None
    never_resets_itself = load_settings(ROOT / "examples/closed-loop.toml")
    assert after(located, (0.4, reset), line=never_resets_itself).answer().distance_km is None
