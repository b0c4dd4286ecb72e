"""A plan with mistakes is refused before anything runs."""

import contextlib

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from ied import InputError
from ied.testbench.options import OPTIONS
from ied.testbench.plans.cases import Expect
from ied.testbench.plans.plan import load_plan
from tests.support import ROOT

MISTAKES = """
system = "B"
rate = 20000
expect = { trip_ms = "5", eror_km = 1 }
[[cases]]
fault_type = ["AG", "XG"]
distance_km = [10, 500]
ohm = -1
[[cases]]
behind = "Q"
trip_ms = 5
error_km = 3
[[cases]]
system = "Z"
[[cases]]
records = "check.csv"
[[cases]]
trip = "both"
dead_ms = 300
expect = { element = "zone9", poles = "Q", lockout = 1 }
[[cases]]
second_ms = 5
"""
CAUSES = [
    "rate: is not a known key; did you mean rate_hz?",
    "expect.trip_ms: should be a valid number",
    "expect.eror_km: is not a known key; did you mean error_km?",
    "cases[1].ohm: must be a number from 0",
    "cases[1].fault_type: must be one of AG,",
    "cases[1]: 500 km is beyond the end of the line",
    "cases[2].trip_ms: needs trip; a limit on the relay's time goes in expect",
    "cases[2].error_km: belongs in expect",
    "cases[2].behind: must be one of A, B",
    "Z: is neither a file nor a built-in system",
    "check.csv: No such file",
    "cases[5].trip: must be single-pole or three-pole",
    "cases[5].expect.lockout: should be a valid boolean",
    "cases[6]: second_ms: needs second",
]


@pytest.fixture
def refusal(ied, tmp_path):
    def run(text, *words):
        (path := tmp_path / "plan.toml").write_text(text)
        printed = ied("test", path, "-o", tmp_path / "results", *words, code=2)
        assert not (tmp_path / "results").exists()
        return printed

    return run


def test_every_mistake_is_named_with_its_place(refusal):
    lines = refusal(MISTAKES).splitlines()
    assert [cause for cause in CAUSES if not any(cause in line for line in lines)] == []
    assert sum("cases[5].expect" in line for line in lines) == 3
    assert not any("dead_ms: needs" in line for line in lines)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            f"[[cases]]\nohm = {[*range(400)]}\nseed = {[*range(10**3)]}",
            "400,000 cases, and the limit",
        ),
        (
            "[[cases]]\ncount = 60000\n[[cases]]\ncount = 40001",
            "cases[2]: brings the plan to 100,001",
        ),
        ("version = 2\n[[cases]]", "this release reads 1"),
        ("", "needs one [[cases]] table or more"),
        ("[[cases]]\nexpect = { trip = false, trip_ms = 3 }", "has no time or poles"),
        ("locate = false\n[[cases]]\nexpect = { error_km = 3 }", "cannot be judged with locate"),
        ("[protection]\nreach = 2\n[[cases]]", "protection.reach: is not a known key"),
        ('[relay]\ncontrol = "X"\npoints = { A.trip = 1 }\n[[cases]]', "the plan needs --lab"),
        ('[[cases]]\nbehind = "A"\nparallel = true', "behind: does not go with parallel"),
        ("[[cases]]\nafter_ms = 9000", "ms can follow a disturbance"),
    ],
)
def test_it_names_the_cause(refusal, text, cause):
    assert cause in refusal(f'system = "B"\n{text}\n')


@pytest.mark.parametrize(
    ("expect", "point"),
    [
        ('element = "zone1"', "A.zone1"),
        ("reclose = true", "A.close"),
        ('status = "external"', "status"),
    ],
)
def test_what_a_link_cannot_show_is_refused_and_never_passed(refusal, expect, point):
    text = f'system = "B"\n[[cases]]\nexpect = {{ {expect} }}\n'
    printed = refusal(text, "--lab", ROOT / "examples/gtnet.toml")
    assert f"cannot be judged, since the relay's points lack {point}" in printed


LEAVES = st.one_of(
    st.booleans(), st.integers(), st.floats(), st.sampled_from(["", "A", "AG", "external", "1"])
)
VALUES = LEAVES | st.lists(LEAVES | st.lists(LEAVES, max_size=2), max_size=2)
KEYS = [*OPTIONS, "seed", "name", "system", "record_a", "inception_ns", "expect"]


@settings(max_examples=300)
@given(
    st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3),
    st.dictionaries(st.sampled_from([*Expect.model_fields]), VALUES, max_size=1),
)
def test_any_values_give_cases_or_our_own_error(tmp_path_factory, case, expect):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_text(tomlkit.dumps({"system": "B", "expect": expect, "cases": [case]}))
    with contextlib.suppress(InputError):
        plan = load_plan(path)
        assert len(list(plan)) == len(plan) > 0
