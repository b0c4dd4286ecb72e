"""Saved scenarios that are each hard in one way. Any answer that is no worse passes."""

import functools

import pytest

from ied.testbench.blind.study import played
from tests.saved_scenarios import FOLDER, MARKS, expected, load

NAMES = sorted(path.stem for path in FOLDER.glob("*.json"))


@functools.cache
def score_of(name):
    result, _ = played(load(name))
    assert not result.refusal
    return result.score


@pytest.mark.parametrize("name", NAMES)
def test_the_scenario_is_not_wrong_and_stays_decided(name):
    score, due = score_of(name), expected(name)
    assert [mark for mark in MARKS if getattr(score, mark) and mark not in due["fails"]] == []
    assert score.decided or not due["decided"]


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="once mended, take it out of `fails`")
@pytest.mark.parametrize(("name", "mark"), [(n, m) for n in NAMES for m in expected(n)["fails"]])
def test_a_known_failure(name, mark):
    assert not getattr(score_of(name), mark)
