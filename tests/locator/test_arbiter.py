"""The rule of docs/arbiter.md, on evidence made to order."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from locator import Estimate
from locator.arbiter import rule
from locator.evidence import Evidence, Hypotheses, Strength
from locator.reasons import SENTENCES, Reason
from tests.locator.flags import LINE
from tests.support import ROOT

PLACES = Hypotheses.of(LINE)
INSIDE = Evidence(strength=Strength.PROOF, allows=PLACES.on_line)


def says(allows, strength):
    return Evidence(strength=strength, allows=allows, because=Reason("test", str(strength)))


def estimate(km, unsure_km, method="two_ended"):
    mode = "phasors" if method in ("takagi", "impedance_two_ended") else "alpha"
    return Estimate(
        method=method, distance_km=km, uncertainty_km=unsure_km, quantity="mixed", mode=mode
    )


def places(km, unsure_km, strength=Strength.FAIR, method="two_ended"):
    found = estimate(km, unsure_km, method)
    checks = method in ("impedance_two_ended", "unsynchronised")
    return Evidence(strength=strength, estimate=found, listed=(found,), checks_clocks=checks)


def answer(*evidence, method="auto"):
    found = rule(LINE, [INSIDE, *evidence], method).estimate
    return found and (found.distance_km, found.uncertainty_km)


def test_current_that_enters_outranks_one_ends_direction():
    behind = says(PLACES.behind[1], Strength.FAIR)
    assert rule(LINE, [behind, places(100, 1)]).status == "external"
    ruling = rule(LINE, [behind, places(100, 1), INSIDE])
    assert (ruling.status, ruling.reasons) == ("located", (behind.because,))


def test_equals_that_contradict_each_other_leave_it_open_whatever_is_weaker():
    equals = [says(PLACES.behind[0], Strength.FAIR), says(PLACES.on_line, Strength.FAIR)]
    weaker = says(PLACES.on_line, Strength.WEAK)
    assert rule(LINE, [*equals, weaker, places(100, 1)]).status == "undetermined"


def test_a_distance_alone_does_not_put_a_fault_on_the_line():
    assert rule(LINE, [places(100, 1, Strength.STRONG)]).status == "undetermined"


def test_estimates_that_agree_are_combined():
    assert answer(places(100, 2), places(102, 2)) == (101, 1.4142)
    assert answer(places(100, 0.1), places(102, 5, method="takagi")) == (100, 0.1)


def test_equals_that_disagree_widen_the_answer_until_it_is_none():
    assert answer(places(100, 1), places(110, 2)) == (100, 10)
    assert answer(places(100, 1), places(150, 2)) is None


def test_a_weaker_estimate_that_disagrees_is_only_a_warning():
    ruling = rule(LINE, [INSIDE, places(100, 1), places(150, 0.5, Strength.WEAK, "takagi")])
    assert ruling.estimate == estimate(100, 1)
    assert [each.code for each in ruling.reasons] == ["disagree"]


def test_a_weaker_estimate_must_agree_as_an_independent_one_would():
    lead = places(100, 2.4, method="impedance_two_ended")
    assert answer(lead, places(102.8, 0.6, Strength.WEAK)) == (100, 2.4)
    assert answer(lead, places(101, 0.6, Strength.WEAK)) == pytest.approx((100.64, 1.44))


def test_the_phasors_choose_among_the_echoes_only_if_they_are_sharp_enough():
    echoes = Evidence(rivals=(estimate(40, 0.2, "one_ended"), estimate(258, 0.2, "one_ended")))
    # An echo from another line may lie there by chance, so two thirds of their doubt stay.
    assert answer(echoes, places(45, 36, method="takagi")) == (40, 24)
    assert answer(echoes, places(45, 140, method="takagi")) is None


def test_an_echo_that_is_hardly_sharper_than_the_phasors_does_not_replace_them():
    echoes = Evidence(rivals=(estimate(42, 2, "one_ended"),))
    assert answer(echoes, places(40, 2.5, method="impedance_two_ended")) == (40, 2.5)


def test_nothing_stands_in_for_a_method_that_is_named():
    both = (places(100, 1), places(103, 5, Strength.WEAK, "takagi"))
    assert answer(*both, method="takagi") == (103, 5)
    assert answer(*both, method="neural") is None


groups = [PLACES.on_line, PLACES.off_line, PLACES.between, PLACES.parallel, *PLACES.behind]
strengths = st.sampled_from(Strength)
evidence = st.builds(says, st.sampled_from(groups), strengths) | st.builds(
    places, st.integers(0, 298), st.floats(0.01, 40), strengths
)


@given(
    st.lists(evidence, max_size=6, unique_by=lambda e: e.estimate and e.estimate.uncertainty_km),
    st.lists(st.builds(says, st.sampled_from(groups), strengths), min_size=1, max_size=4),
    st.randoms(),
)
def test_the_order_of_the_evidence_does_not_matter(some, more, random):
    first = rule(LINE, pieces := some + more)
    random.shuffle(pieces)
    second = rule(LINE, pieces)
    assert (second.status, second.left) == (first.status, first.left)
    if first.estimate:
        assert second.estimate.distance_km == pytest.approx(first.estimate.distance_km, abs=1e-3)


@given(st.floats(0.01, 20), st.floats(0.01, 200), st.floats(-1, 1), strengths, strengths)
def test_an_estimate_that_agrees_never_makes_the_answer_less_certain(
    first_km, second_km, share, strength, other
):
    first = places(149, first_km, max(strength, other))
    second = places(149 + 0.99 * share * first_km, second_km, min(strength, other), "takagi")
    assert answer(first, second)[1] <= round(first_km, 4) + 1e-4


def test_every_reason_has_a_sentence_and_is_used():
    paths = [path for path in (ROOT / "locator").rglob("*.py") if path.name != "reasons.py"]
    source = "".join(path.read_text() for path in paths)
    assert set(re.findall(r'reason\(\s*"(\w+)"', source)) <= SENTENCES.keys()
    unused = [code for code in SENTENCES if f'"{code.removeprefix("follows_")}"' not in source]
    assert unused == []


def test_both_ends_phasors_widen_waves_that_they_dispute():
    phasors = places(106, 5, Strength.WEAK, "impedance_two_ended")
    assert answer(places(100, 0.3, Strength.STRONG), phasors) == (100, 6)
    assert answer(places(106, 2, method="impedance_two_ended"), places(150, 1, Strength.WEAK)) == (
        106,
        2,
    )


def test_one_check_that_disputes_the_waves_is_outvoted_by_another_that_bears_them_out():
    waves = places(100, 0.3, Strength.STRONG)
    echoes = places(106, 0.5, Strength.ASSUMED, "unsynchronised")
    phasors = places(101, 2, Strength.FAIR, "impedance_two_ended")
    assert answer(waves, echoes) == (100, 6.5)
    assert answer(waves, echoes, phasors) == (100, 0.3)


def test_echoes_that_only_check_give_no_distance():
    assert answer(places(106, 0.5, Strength.ASSUMED, "unsynchronised")) is None


def test_a_check_that_firmly_disputes_the_waves_lies_wholly_within_the_answer():
    phasors = places(110, 2, Strength.FAIR, "impedance_two_ended")
    assert answer(places(100, 0.3, Strength.STRONG), phasors) == (100, 12)


def test_a_check_that_is_too_vague_to_locate_disputes_nothing_nearby():
    phasors = places(150, 40, Strength.FAIR, "impedance_two_ended")
    assert answer(places(100, 0.3, Strength.STRONG), phasors) == (100, 0.3)


def test_an_estimate_that_is_too_wide_counts_only_as_far_as_it_lies_on_the_line():
    assert answer(places(4, 40)) == (22, 22)
    assert answer(places(40, 40)) is None


def test_a_stronger_estimate_that_is_too_wide_does_not_spoil_one_that_would_do():
    waves, wide = places(100, 15, Strength.WEAK), places(104, 40, method="impedance_two_ended")
    assert answer(wide) is None
    assert answer(waves, wide) == answer(waves) == (100, 15)


@pytest.mark.parametrize(("phasors_km", "unsure_km"), [(2.5, 3.5), (1.0, 0.3)])
def test_the_phasors_side_against_the_echoes_only_if_they_rule_them_out(phasors_km, unsure_km):
    echoes = places(103, 0.5, Strength.ASSUMED, "unsynchronised")
    phasors = places(100, phasors_km, method="impedance_two_ended")
    assert answer(places(100, 0.3, Strength.STRONG), echoes, phasors) == (100, unsure_km)


def test_a_chosen_echo_reaches_back_to_the_estimate_that_chose_it():
    echoes = Evidence(rivals=(estimate(114, 0.2, "one_ended"),))
    assert answer(echoes, places(100, 10, method="takagi")) == (114, 14)
