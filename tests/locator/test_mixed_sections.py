"""Impedance on a line of overhead and cable sections, at a rate that is too low for the waves."""

import numpy as np
import pytest
from pydantic import ValidationError

from ied.analysis import offline
from ied.settings.line import LineSettings
from ied.testbench.simulated import impedance_table, load_system, settings_document
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import System
from tests.support import EPOCH_NS

MODE = {"l_mh_per_km": 0.17, "c_nf_per_km": 180.0}
CABLE = {"positive": MODE | {"r_ohm_per_km": 0.03}, "zero": MODE | {"r_ohm_per_km": 0.15}}


def system():
    """50 km overhead, 20 km of cable, and 30 km overhead."""
    table = load_system("B").model_dump(exclude_unset=True, by_alias=True)
    tower = table["sections"][0]["type"]
    table["types"]["cable"] = CABLE
    pieces = ((tower, 50.0), ("cable", 20.0), (tower, 30.0))
    table["sections"] = [{"type": kind, "length_km": km} for kind, km in pieces]
    table["longest_step_us"] = 10.0
    return System.model_validate(table).with_recorder(rate_hz=4e3, snr_db=60.0)


def document():
    """With the four series values alone, as a user has them."""
    own = system()
    tower, cable = (
        {key: value for key, value in impedance_table(own, s.type).items() if key[0] != "b"}
        for s in own.sections[:2]
    )
    found = settings_document(own) | {"impedance": tower}
    found["sections"][1]["impedance"] = cable
    return found


def event_of(km, settings=None, ends=(0, 1)):
    settings, own = LineSettings.model_validate(settings or document()), system()
    waves = Simulator(own).run(Fault(type="AG", distance_km=km, ohm=3.0), 0.075, oversampling=3)
    blocks = record(own, waves, 0.07, np.random.default_rng(0), EPOCH_NS)
    recordings = [offline.Recording(settings.terminals[end], blocks[end]) for end in ends]
    (event,) = offline.locate(settings, recordings)
    return event


@pytest.mark.parametrize(("km", "section"), [(21.0, 0), (60.0, 1), (88.0, 2)])
def test_two_ends_find_the_section_and_the_place(km, section):
    event = event_of(km, document() | {"locator": {"method": "impedance_two_ended"}})
    found = next(e for e in event.estimates if e.method == "impedance_two_ended")
    assert abs(found.distance_km - km) < min(1.0, found.uncertainty_km)
    # A kilometre of cable has a sixth of the ohms, so a place in it is far less sure.
    assert (found.uncertainty_km > 5) == (section == 1)


@pytest.mark.parametrize(("end", "near_km", "beyond_km"), [(0, 21.0, 88.0), (1, 88.0, 21.0)])
def test_one_end_reaches_past_the_cable_but_is_less_sure_there(end, near_km, beyond_km):
    near, beyond = (event_of(km, ends=[end]).estimates[0] for km in (near_km, beyond_km))
    assert near.distance_km == pytest.approx(near_km, abs=1.5)
    assert beyond.distance_km == pytest.approx(beyond_km, abs=1.5)
    assert near.uncertainty_km < beyond.uncertainty_km < 12


def test_one_end_cannot_place_a_fault_within_the_cable():
    assert event_of(60.0, ends=[0]).status == "undetermined"


def test_a_cable_with_no_impedance_of_its_own_gives_no_distance():
    settings = document()
    del settings["sections"][1]["impedance"]
    event = event_of(21.0, settings)
    assert event.status == "undetermined" and "line_and_cable" in event.reasons


def test_a_section_that_is_left_with_no_impedance_is_refused():
    settings = document()
    del settings["impedance"]
    with pytest.raises(ValidationError, match="has no impedance, and there is no"):
        LineSettings.model_validate(settings)
