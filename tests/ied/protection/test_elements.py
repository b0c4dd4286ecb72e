"""Each element trips for what it should, and names the phases."""

import pytest

from detectors.protection.operations import Edge, Pickup
from detectors.protection.signals import in_order
from ied.common.errors import InputError
from ied.settings.line import load_settings
from sim_sources.emt.disturbances import Fault, Leak, Lightning, Trip
from sim_sources.fault_types import FAULT_TYPES
from tests.ied.protection.cases import Case, dc_line, on_line_side, only
from tests.support import LINE_TOML


@pytest.mark.parametrize("kind", FAULT_TYPES["ac"])
@pytest.mark.parametrize("rate_hz", [4e3, 2e5])
def test_the_differential_names_the_phases_at_both_ends(kind, rate_hz):
    fault = Fault(type=kind, distance_km=130.0, ohm=60.0, angle_deg=40.0)
    trips = Case(fault, rate_hz=rate_hz, after_s=0.02).trips(**only("differential"))
    for name in "AB":
        own = [trip for trip in trips if trip[0] == name]
        assert own[-1][2] == "".join(sorted(fault.phases))
        assert 0.4 < own[0][3] < 3


@pytest.mark.parametrize(("km", "trips"), [(10.0, True), (80.0, True), (140.0, False)])
@pytest.mark.parametrize("kind", ["AG", "BC"])
def test_the_distance_element_needs_no_channel_and_underreaches(km, kind, trips):
    found = Case(Fault(type=kind, distance_km=km)).trips(ends=1, **only("distance"))
    assert [trip[:3] for trip in found] == [("A", "distance", kind.rstrip("G"))] * trips


def test_the_reach_can_be_set():
    case = Case(Fault(type="BC", distance_km=80.0))
    assert case.trips(ends=1, distance={"reach": 0.4}) == [] != case.trips(ends=1)


@pytest.mark.parametrize(("behind", "senses"), [(None, "ff"), ("A", "rf"), ("B", "fr")])
def test_both_directional_elements_point_at_the_fault(behind, senses):
    played = Case(Fault(type="BG", distance_km=0.0 if behind else 50.0, behind=behind)).play()
    for element in ("direction", "wave_direction"):
        told = (each for own in played for each in own.told if isinstance(each, Pickup))
        assert "".join(each.direction[0] for each in told if each.element == element) == senses


def test_the_permissive_scheme_covers_the_whole_line_and_waits_for_the_channel():
    case = Case(Fault(type="CG", distance_km=178.0, ohm=20.0))
    prompt, slow = (case.trips(channel_delay_ms=ms, **only("permissive")) for ms in (0.0, 7.0))
    assert [trip[:3] for trip in prompt] == [(name, "permissive", "C") for name in "AB"]
    assert [trip[3] - 7 for trip in slow] == pytest.approx([trip[3] for trip in prompt], abs=0.05)


@pytest.mark.parametrize("permanent", [False, True])
def test_a_reclose_trips_only_onto_a_fault(permanent):
    sequel = Trip(after_s=0.04, dead_s=0.2, permanent=permanent)
    case = Case(Fault(type="AG", distance_km=30.0, trip=sequel), after_s=0.33)
    later = [trip for trip in case.trips() if trip[3] > 100]
    assert bool(later) == permanent
    assert not later or 240 < min(trip[3] for trip in later) < 250


@pytest.mark.parametrize("contacts", [False, True])
def test_closing_onto_a_fault_needs_no_other_terminal(contacts):
    sequel = Trip(after_s=0.04, dead_s=0.2, permanent=True)
    case = Case(Fault(type="ABC", distance_km=5.0, trip=sequel), on_line_side(), after_s=0.28)
    if contacts:
        case.poles = {0: 0, case.at(0, 45): 0b111, case.at(0, 230): 0}
    ((_, element, phases, ms),) = case.trips(ends=1, **only("closing"))
    assert (element, phases) == ("closing", "ABC")
    assert 240 < ms < 250


@pytest.mark.parametrize("element", ["differential", "current_differential"])
def test_a_fault_that_follows_an_external_one_trips_its_own_phase(element):
    second = Fault(type="BG", distance_km=90.0, ohm=10.0)
    first = Fault(type="AG", distance_km=0.0, behind="B", second=second, second_after_s=0.01)
    trips = Case(first).trips(**only(element))
    assert [trip[:3] for trip in trips] == [(name, element, "B") for name in "AB"]
    assert all(10 < trip[3] < 30 for trip in trips)


def test_a_slow_leak_does_not_block_the_trip_of_its_flashover():
    fault = Fault(type="AG", distance_km=60.0, ohm=5.0, leak=Leak(lasts_s=1.5, ohm=400.0))
    trips = Case(fault, after_s=1.53, rate_hz=4e3).trips()
    assert {trip[0] for trip in trips if 0 < trip[3] < 3} == {"A", "B"}


@pytest.mark.parametrize("kind", FAULT_TYPES["dc"])
def test_a_dc_fault_trips_its_pole_by_its_own_terminal_and_by_the_differential(kind):
    case = Case(Fault(type=kind, distance_km=120.0, ohm=80.0), "A", 0.008, 0.01, rate_hz=5e5)
    ((*own, ms),) = case.trips(ends=1, rocov={"reactor_mh": 50})
    assert (own, 0.4 < ms < 1.4) == (["A", "rocov", kind.rstrip("G")], True)
    both = case.trips(**only("differential"))
    assert [trip[:3] for trip in both] == [(n, "differential", kind.rstrip("G")) for n in "AB"]


@pytest.mark.parametrize(("length_km", "rate_hz"), [(500, 5e4), (500, 96e3), (40, 96e3), (90, 5e5)])
def test_rocov_serves_on_sampled_values_and_on_a_short_line(length_km, rate_hz):
    def trips(disturbance):
        case = Case(disturbance, dc_line(length_km), 0.01, 0.01, rate_hz=rate_hz)
        return case.trips(ends=1, rocov={"reactor_mh": 50})

    for kind in FAULT_TYPES["dc"]:
        ((*own, ms),) = trips(Fault(type=kind, distance_km=0.6 * length_km, ohm=20.0))
        assert (own, ms < 4) == (["A", "rocov", kind.rstrip("G")], True)
    assert trips(Fault(type="PN", distance_km=0.0, behind="B")) == []
    assert trips(Lightning(distance_km=0.3 * length_km, phase="P", peak_ka=-7.0)) == []


@pytest.mark.parametrize("delay_ms", [0.0, 5.0])
def test_a_phases_trip_signal_rises_with_the_earliest_element(delay_ms):
    for played in Case(Fault(type="BG", distance_km=20.0)).play(channel_delay_ms=delay_ms):
        edges = in_order(each for each in played.told if isinstance(each, Edge))
        own = [(edge.time_ns, edge.on) for edge in edges if edge.signal == "trip B"]
        assert len({trip.element for trip in played.trips()}) > 1
        assert own == [(played.trips()[0].time_ns, True)]


def test_a_terminals_known_delay_is_taken_out():
    case = Case(Fault(type="AG", distance_km=60.0))
    prompt = case.trips(**only("differential"))
    case.change(1, time_ns=case.blocks[1].time_ns + 3_000_000)
    assert case.trips(**only("differential")) == []
    case.document["terminals"][1]["delay_ns"] = 3e6
    late = case.trips(**only("differential"))
    assert [trip[3] for trip in late] == pytest.approx([prompt[0][3], prompt[1][3] + 3])


def test_an_element_that_lacks_its_inputs_says_so():
    case = Case(Fault(type="AG", distance_km=60.0))
    assert case.warnings() == ""
    del case.document["impedance"]
    assert (
        "at A: distance, zone1, zone2, zone3, pilot, weak_infeed cannot run without [imp"
        in case.warnings()
    )
    del case.document["terminals"][1]["voltages"]
    case.change(1, samples=case.blocks[1].samples[3:], steps=case.blocks[1].steps[3:])
    assert (
        "at A: differential, permissive, pilot, weak_infeed cannot run without three volt"
        in case.warnings()
    )
    assert (
        "without 4000 samples a second"
        in Case(Fault(type="AG", distance_km=6), rate_hz=3e3).warnings()
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[protection]\nreach = 0.5", "protection.reach: is not a known key"),
        ("[protection.distance]\nreach = 1.2", "protection.distance.reach: should be less than"),
        ('[protection.recloser]\nfirst = "C"', "protection.recloser.first: must be one of"),
        ("[protection.recloser]\ndead_ms = 5", "protection.recloser.dead_ms: should be greater"),
    ],
)
def test_bad_settings_name_their_cause(tmp_path, text, cause):
    (path := tmp_path / "line.toml").write_text(f"{LINE_TOML}\n{text}\n")
    with pytest.raises(InputError, match=cause):
        load_settings(path)
