"""Lines with a third terminal or a tap."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from locator import Line, Locator, Route, Section, Velocity
from locator.graph import Position
from sim_sources.emt.disturbances import Fault, Load
from tests.locator.flags import flag, outcome
from tests.locator.scenes import event_of, rows


def teed(terminals="ABC", km_per_s=298_000.0, **sections):
    """A section's name is that of its two ends. It has a length, or a length and a speed."""
    own = [Section(name, *([v] if isinstance(v, int) else v)) for name, v in sections.items()]
    return Line(
        name="tee",
        length_km=sum(section.length_km for section in own),
        velocity=Velocity(km_per_s=km_per_s),
        terminals=tuple(terminals),
        route=Route(tuple(own), joins=tuple(map(tuple, sections))),
    )


TEE = teed(Aj=100, Bj=60, Cj=40)
SIX = teed("ABCDEF", Aj=70, Bj=20, jk=50, Ck=30, kl=15, Dl=45, El=(8, 170_000.0), Fl=25)


def waves(line, section, km, km_per_s=298_000.0, late_us=None, **options):
    graph = line.graph()
    at = graph.to(graph.place(section, km))
    return [
        flag(
            name,
            1e6 * abs(at - graph.to_node(n)) @ line.stretches() / km_per_s
            + (late_us or {}).get(name, 0),
            **options,
        )
        for n, name in enumerate(line.terminals)
    ]


@given(
    st.sampled_from([TEE, SIX]),
    st.integers(0, 99),
    st.floats(0.2, 0.8),
    st.floats(-0.015, 0.015),
    st.randoms(),
)
def test_a_fault_is_on_its_leg_whatever_the_speed_and_the_order(line, choice, share, off, random):
    graph = line.graph()
    branch = graph.branches[number := choice % len(graph.branches)]
    km = graph.distance_km(Position(number, share * branch.length_km))
    flags = waves(line, branch.name, km, 298_000.0 * (1 + off))
    random.shuffle(flags)
    (event,) = outcome(flags, line)
    assert (event.status, event.section) == ("located", branch.name)
    assert abs(event.distance_km - km) <= event.uncertainty_km < 2
    assert len(event.flag_ids) == len(line.terminals)


def test_the_terminals_beyond_the_junction_measure_the_speed():
    line = teed(Aj=100, Bj=150, Cj=10)
    (event,) = outcome(waves(line, "Aj", 10.0, km_per_s=293_500.0), line)
    (from_two,) = outcome(waves(line, "Aj", 10.0, km_per_s=293_500.0)[:2], line)
    assert abs(event.distance_km - 10) < 0.2 < 1.5 < abs(from_two.distance_km - 10)


def test_two_terminals_answer_at_once_and_the_third_settles_a_fault_on_its_leg():
    locator, (a, b, c) = Locator(TEE), waves(TEE, "Cj", 125.0)
    assert locator.feed(a) == []
    (first,) = locator.feed(b)
    assert (first.status, first.candidates[0].distance_km) == (
        "undetermined",
        pytest.approx(100, abs=0.01),
    )
    assert "it may be on section Cj, or at the junction j, 100.0 km from A" in first.warnings
    (second,) = locator.feed(c)
    assert (second.id, second.section) == (first.id, "Cj")
    assert second.distance_km == pytest.approx(125, abs=0.01)


def test_a_silent_terminal_does_not_hide_a_fault_between_the_others():
    (event,) = outcome(waves(TEE, "Bj", 130.0)[:2], TEE)
    assert (event.section, event.reasons) == ("Bj", ("silent",))
    assert event.distance_km == pytest.approx(130, abs=0.01)


@pytest.mark.parametrize(("tap_km", "status"), [(3, "located"), (40, "undetermined")])
def test_a_fault_on_a_tap_shows_at_its_junction_and_the_answer_reaches_its_end(tap_km, status):
    line = teed("AB", Aj=100, Bj=60, jt=tap_km)
    (event,) = outcome(waves(line, "jt", 100.0 + tap_km), line)
    assert (event.status, "hidden_leg" in event.reasons) == (status, True)
    assert status != "located" or abs(event.distance_km - 101.5) + 1.4 < event.uncertainty_km < 2


@pytest.mark.parametrize("end", "ABC")
def test_a_wave_that_enters_at_one_terminal_is_external(end):
    km = TEE.graph().to_node("ABC".index(end)).sum()
    entering, leaving = (waves(TEE, f"{end}j", km, current=sign) for sign in (1, -1))
    flags = [a if a.terminal == end else b for a, b in zip(entering, leaving, strict=True)]
    assert [event.status for event in outcome(flags, TEE)] == ["external"]


@pytest.mark.parametrize("end", "ABC")
@pytest.mark.parametrize("seconds", [18, -3600])
def test_the_one_clock_that_is_whole_seconds_out_is_corrected(end, seconds):
    (right,) = outcome(waves(TEE, "Cj", 125.0), TEE)
    (event,) = outcome(waves(TEE, "Cj", 125.0, late_us={end: seconds * 1e6}), TEE)
    assert event.distance_km == pytest.approx(125, abs=0.01)
    assert abs(event.time_ns - right.time_ns) <= 1
    assert [warning[:14] for warning in event.warnings] == [f"the clock at {end}"]


def test_times_that_fit_no_place_give_none():
    (event,) = outcome(
        waves(TEE, "Aj", 30.0, late_us={"B": 40, "C": -40}), teed(Aj=100, Bj=60, Cj=60)
    )
    assert event.status == "undetermined"


@pytest.mark.parametrize(("section", "km"), [("A-tee", 31.0), ("B-tee", 117.0), ("C-tee", 92.0)])
def test_the_phasors_alone_find_the_leg(section, km):
    event = event_of(
        Fault(type="BG", section=section, distance_km=km, ohm=25.0), name="tee", ends=3
    )
    assert (event.section, event.fault_type, event.method) == (section, "BG", "impedance_two_ended")
    assert event.distance_km == pytest.approx(km, abs=0.3)


@pytest.mark.parametrize(
    "outside", [Fault(type="AB", distance_km=5.0, behind="C"), Load(terminal="B", mw=200.0)]
)
@pytest.mark.parametrize("only", ["", "currents"])
def test_the_currents_of_all_terminals_balance(outside, only):
    assert event_of(outside, name="tee", ends=3, only=only).status == "external"


@pytest.mark.parametrize(("section", "km", "found"), [("A-tee", 31.0, 31.0), ("B-tee", 90.0, None)])
def test_one_terminal_reaches_only_to_the_junction(section, km, found):
    event = event_of(Fault(type="BC", section=section, distance_km=km, ohm=1.0), name="tee", ends=1)
    assert event.distance_km == (found and pytest.approx(found, abs=0.5))


def test_a_reversed_terminal_is_named_and_no_fault_is_put_on_the_line():
    def spoil(a, b, c):
        return a, rows(b, gains=[1, 1, 1, -1, -1, -1]), c

    event = event_of(Fault(type="AG", distance_km=5.0, behind="A"), name="tee", ends=3, spoil=spoil)
    assert (event.status, "power_differs" in event.reasons) == ("external", True)


def test_a_span_is_found_among_the_towers_of_its_own_leg():
    towers = ((0.0, "a0"), (100.0, "j"), (110.0, "b1"), (112.0, "c1"), (120.0, "b2"))
    route = replace(TEE.route, towers=towers, tower_sections=("Aj", "Aj", "Bj", "Cj", "Bj"))
    spans = [
        outcome(waves(TEE, section, km), replace(TEE, route=route))[0].span
        for section, km in (("Bj", 115.0), ("Cj", 111.0), ("Cj", 115.0))
    ]
    assert [span and (span.from_tower, span.to_tower) for span in spans] == [
        ("b1", "b2"),
        ("j", "c1"),
        None,
    ]
