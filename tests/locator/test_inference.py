"""The posterior and the decision, and what the power frequency's likelihoods make of a fault."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from locator import Locator, inference
from locator.cells import Peak
from locator.decision import decide
from locator.hypotheses import AC_TYPES, PLACED, Causes, Likelihood, bell
from locator.posterior import posterior_of
from locator.reasons import SENTENCES
from sim_sources.emt.disturbances import Fault, Load, Trip
from tests.locator.flags import LINE, action, fault, outcome
from tests.locator.scenes import event_of
from tests.support import ROOT

CAUSES = Causes.of(LINE)


def at(*places_km, sigma_km=1.0, floor=0.0):
    """A measurement that only an AG fault on the line explains."""

    def odds(cells):
        found = floor + sum(bell(cells.along_km - km, sigma_km) for km in places_km)
        return {None: np.where(CAUSES.on_line & (CAUSES.types == "AG"), found, 0.0)}

    return Likelihood(odds, [Peak(0, km, sigma_km) for km in places_km])


def decided(*likelihoods):
    return decide(posterior_of(LINE, likelihoods))


@given(st.floats(60, 240), st.floats(-3, 1))
def test_a_bell_of_any_width_gives_its_middle_and_its_95_in_100(km, exponent):
    posterior = posterior_of(LINE, [at(km, sigma_km=(sigma_km := 10**exponent))])
    position, uncertainty_km = posterior.cells.middle(posterior.chances.sum(axis=0))
    assert position.along_km == pytest.approx(km, abs=0.02 * sigma_km)
    assert uncertainty_km == pytest.approx(1.96 * sigma_km, rel=0.05)


def test_two_measurements_of_one_place_are_weighed_by_their_variances():
    found = decided(at(100), at(105, sigma_km=2))
    assert (found.status, found.fault_type) == ("located", "AG")
    assert found.position.along_km == pytest.approx(101, abs=0.05)


def test_of_two_that_disagree_the_one_that_is_more_often_wrong_gives_way():
    assert decided(at(100, floor=1e-7), at(150, floor=1e-4)).position.along_km == pytest.approx(
        100, abs=0.1
    )
    assert decided(at(100, floor=1e-5), at(150, floor=1e-5)).status == "undetermined"


def test_with_no_evidence_or_two_places_it_is_undetermined():
    assert (decided().status, decided().fault_type) == ("undetermined", None)
    assert (decided(at(40, 258)).status, decided(at(40, 258)).fault_type) == ("undetermined", "AG")


@given(st.lists(st.tuples(st.floats(0, 298), st.floats(0.05, 30)), max_size=4), st.randoms())
def test_the_order_of_the_likelihoods_does_not_matter(places, random):
    likelihoods = [at(km, sigma_km=sigma_km, floor=1e-5) for km, sigma_km in places]
    likelihoods.append(
        Likelihood(CAUSES.by_kind(**{kind: random.random() + 0.01 for kind in PLACED}))
    )
    first = posterior_of(LINE, likelihoods).chances
    random.shuffle(likelihoods)
    assert first.sum() == pytest.approx(1)
    np.testing.assert_allclose(posterior_of(LINE, likelihoods).chances, first, atol=1e-12)


def test_a_first_wave_alone_has_no_type_and_no_currents():
    (event,) = outcome(fault(100.0))
    assert (event.fault_type, event.fault_ohm, event.terminals) == (None, None, ())


@pytest.mark.parametrize("ends", [1, 2])
@pytest.mark.parametrize("fault_type", AC_TYPES[::3])
def test_the_phasors_alone_place_and_type_a_fault(fault_type, ends):
    event = event_of(Fault(type=fault_type, distance_km=70.0, ohm=5), ends=ends)
    assert (event.status, event.fault_type) == ("located", fault_type)
    assert abs(event.distance_km - 70) < event.uncertainty_km < (14, 5)[ends - 1]


@pytest.mark.parametrize("fault_type", ["AG", "BC", "BCG", "ABC"])
def test_the_resistance_counts_as_the_simulator_counts_it(fault_type):
    event = event_of(Fault(type=fault_type, distance_km=70.0, ohm=20))
    assert event.fault_ohm == pytest.approx(20, rel=0.05)


def test_each_terminal_has_its_current_and_its_clearing_time():
    trip = Trip(after_s=0.05)
    near, far = event_of(
        Fault(type="BG", distance_km=20.0, ohm=1, trip=trip), after_s=0.16
    ).terminals
    assert (near.terminal, far.terminal) == ("A", "B")
    assert near.fault_current_a > 2 * far.fault_current_a > 1_000
    assert all(50 <= each.cleared_ms < 80 for each in (near, far))
    burning = event_of(Fault(type="BG", distance_km=20.0, ohm=1), ends=1).terminals
    assert burning[0].fault_current_a == pytest.approx(near.fault_current_a, rel=0.02)
    assert (burning[0].cleared_ms, burning[1].fault_current_a) == (None, None)


def test_a_fault_behind_a_terminal_has_a_type_and_a_load_has_none():
    behind = event_of(Fault(type="CAG", distance_km=0.0, ohm=5, behind="B"))
    load = event_of(Load(terminal="B", mw=200))
    assert (behind.status, behind.fault_type, load.status) == ("external", "CAG", "external")
    assert "a fault behind B explains it" in behind.warnings
    assert (load.fault_type, load.terminals) == (None, ())


@pytest.mark.parametrize("ends", [1, 2])
@pytest.mark.parametrize("km", [40.0, 130.0])
def test_a_broken_conductor_has_its_own_type_and_its_place(km, ends):
    event = event_of(Fault(type="BO", distance_km=km), ends=ends)
    assert (event.fault_type, event.fault_ohm) == ("BO", None)
    if ends == 2 or event.status == "located":
        assert event.method == "charging_current"
        assert abs(event.distance_km - km) < event.uncertainty_km


def test_every_reason_has_a_sentence_and_is_used():
    paths = [path for path in (ROOT / "locator").rglob("*.py") if path.name != "reasons.py"]
    source = "".join(path.read_text() for path in paths)
    assert set(re.findall(r'reason\(\s*"(\w+)"', source)) <= SENTENCES.keys()
    unused = [c for c in SENTENCES if f'"{re.sub("^(follows|was)_", "", c)}"' not in source]
    assert unused == ["no_fault_wave"]


def test_pick_ups_and_trips_do_not_make_the_locator_infer_again(monkeypatch):
    locator = Locator(LINE)
    for each in fault(100.0):
        locator.feed(each)
    locator.finish()
    monkeypatch.setattr(inference, "event_of", None)
    (event,) = locator.feed(action("A", 1.0))
    assert (event.status, len(event.trips)) == ("located", 1)
