"""The posterior, the decision, and the likelihood of the power frequency."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from locator import verdict
from locator.decision import decide
from locator.hypotheses import AC_TYPES, Cause, Likelihood, Peak
from locator.likelihoods import power_frequency
from locator.posterior import posterior_of
from sim_sources.emt.disturbances import Fault, Load
from tests import both_locators
from tests.locator.flags import LINE
from tests.locator.scenes import event_of
from tests.support import shared


def bell(km, sigma_km, is_meant=lambda cause: cause == Cause("line", 0, "AG")):
    def log(cause, along_km):
        return -(((along_km - km) / sigma_km) ** 2) / 2 if is_meant(cause) else -1e4

    return Likelihood("test", log, [Peak(0, km, sigma_km)])


def decided(*likelihoods):
    return decide(LINE, posterior_of(LINE, likelihoods))


def inferred(disturbance, **options):
    with both_locators.LOCATORS["inference"]():
        return event_of(disturbance, **options)


@given(st.floats(60, 240), st.floats(-3, 1))
def test_a_bell_of_any_width_gives_its_middle_and_its_95_in_100(km, exponent):
    found = decided(bell(km, sigma_km := 10**exponent))
    assert (found.status, found.fault_type) == ("located", "AG")
    assert found.position.along_km == pytest.approx(km, abs=0.02 * sigma_km)
    assert found.uncertainty_km == pytest.approx(1.96 * sigma_km, rel=0.1)


def test_two_measurements_of_one_place_are_weighed_by_their_variances():
    assert decided(bell(100, 1), bell(105, 2)).position.along_km == pytest.approx(101, abs=0.05)


def test_with_no_evidence_or_two_places_it_is_undetermined():
    near, far = bell(40, 0.1), bell(258, 0.1)
    mirrored = Likelihood(
        "test", lambda *at: np.logaddexp(near.log(*at), far.log(*at)), [*near.peaks, *far.peaks]
    )
    assert (decided().status, decided().fault_type) == ("undetermined", None)
    assert (decided(mirrored).status, decided(mirrored).fault_type) == ("undetermined", "AG")


@pytest.mark.parametrize("ends", [1, 2])
@pytest.mark.parametrize("fault_type", AC_TYPES[::3])
def test_the_phasors_alone_place_and_type_a_fault(fault_type, ends):
    event = inferred(Fault(type=fault_type, distance_km=70.0, ohm=5), ends=ends)
    assert (event.status, event.fault_type) == ("located", fault_type)
    assert abs(event.distance_km - 70) < event.uncertainty_km < (18, 6)[ends - 1]


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_the_resistance_counts_as_the_simulator_counts_it(monkeypatch, fault_type):
    seen = []
    real = verdict.event_of
    monkeypatch.setattr(
        verdict, "event_of", lambda own, waves: seen.append(own) or real(own, waves)
    )
    event_of(Fault(type=fault_type, distance_km=70.0, ohm=20))
    fault_ohm = power_frequency.likelihood_of(seen[-1]).fault_ohm[Cause("line", 0, fault_type)]
    assert fault_ohm == pytest.approx(20, rel=0.1)


def test_a_fault_behind_a_terminal_has_a_type_and_a_load_has_none():
    behind = inferred(Fault(type="CAG", distance_km=0.0, ohm=5, behind="B"))
    load = inferred(Load(terminal="B", mw=200))
    assert (behind.status, behind.fault_type) == ("external", "CAG")
    assert (load.status, load.fault_type) == ("external", None)


@pytest.mark.parametrize("folder", ["broken", "inverter", "tapped"])
def test_todays_grid_from_both_ends(folder):
    shared("grid")
    cases = [c for c in both_locators.shared_cases() if c.group == f"grid/{folder}, all ends"]
    marks = [both_locators.scored_case(each)[1]["inference"] for each in cases]
    assert len(marks) >= 3
    assert all(own["decided"] and not (own["wrong"] or own["mistyped"]) for own in marks)
