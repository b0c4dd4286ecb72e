"""What the end of a fault says of its place, from one terminal's currents."""

from dataclasses import replace

import pytest

from sim_sources.emt.disturbances import Fault, Trip
from tests.locator.scenes import event_of

TRIPPED = Fault(type="AG", distance_km=60.0, ohm=10.0, trip=Trip())
ELSEWHERE = replace(TRIPPED, behind="B", distance_km=0.0)
ALONE = {"ends": 1, "only": "currents", "after_s": 0.16}


@pytest.mark.parametrize(("in_service", "status"), [(False, "undetermined"), (True, "external")])
def test_a_fault_that_ends_on_a_closed_line_is_external_only_in_service(in_service, status):
    event = event_of(ELSEWHERE, locator={"in_service": in_service}, **ALONE)
    assert (event.status, "cleared_elsewhere" in event.reasons) == (status, in_service)


def test_a_fault_for_which_the_line_opens_is_not_external():
    event = event_of(TRIPPED, locator={"in_service": True}, **ALONE)
    assert (event.status, event.fault_type) == ("undetermined", "AG")


def test_a_trip_at_both_ends_puts_the_fault_on_the_line():
    assert "tripped" in event_of(TRIPPED, only="currents", after_s=0.16).reasons
