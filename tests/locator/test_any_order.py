"""The final events depend on the messages alone, and not on how they reach the locator."""

import functools
import random
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ied.analysis import offline
from ied.testbench.blind import records
from ied.wire.messages import EventMessage
from tests.ied.station.store.entries import LAYOUT
from tests.ied.station.store.test_store import stored, write
from tests.locator.deliveries import facts, in_order, runs_of, standing
from tests.locator.flags import LINE, action, flag
from tests.saved_scenarios import FOLDER, load

KINDS = ("reclose", "clock", "tee", "lost", "second-fault", "swing", "lightning")
SCENARIOS = [
    name
    for kind in KINDS
    for name in sorted(path.stem for path in FOLDER.glob("*.json") if kind in path.stem)[:2]
]


def drawn(dice):
    """Waves at awkward intervals, of which each end may miss any, with B's clock perhaps out."""
    ahead_us, quality = dice.choice(
        [(0, 0), (0, 0), (18e6, 0), (-3.6e9, 0), (77.3e6, 15), (9e4, 0)]
    )
    at_us, messages, stream = 0.0, [], 0
    for _ in range(dice.randint(1, 7)):
        at_us += dice.choice([4e3, 6e4, 15e4, 249e3, 252e3, 4e5, 1e6, 2e6])
        stream += dice.random() < 0.1
        for terminal, own_us in (("A", at_us), ("B", at_us + ahead_us + dice.uniform(-999, 999))):
            options = {
                "stream": f"{terminal}{stream}",
                "clock_quality": quality * (terminal == "B"),
            }
            sent = [flag(terminal, own_us, **options)] * (dice.random() < 0.8)
            sent += [action(terminal, own_us / 1e3 + 1, stream=options["stream"])] * (
                dice.random() < 0.3
            )
            messages += [replace(each, block_sent_ns=round(1e3 * at_us)) for each in sent]
    return messages


@functools.cache
def sent_in(name):
    (settings, recordings, _), _ = records.given(load(name))
    sent = [offline.sent_together(offline.detect(settings, each)) for each in recordings]
    return settings.line(), settings.locator, [each for own in sent for each in own]


@given(st.integers(0, 2**32))
def test_flags_and_trips_give_the_same_events_in_any_order_and_across_restarts(seed):
    messages = drawn(dice := random.Random(seed))
    due = standing(in_order(LINE, None, messages))
    runs = runs_of(LINE, None, messages, dice)
    assert facts(standing(e for run in runs for e in run)) == facts(due)
    told = [each for event in due for each in event.flag_ids]
    assert sorted(told) == sorted(each.id for each in messages), "each is in just one event"


@pytest.mark.parametrize("name", SCENARIOS)
def test_so_do_all_the_messages_of_a_hard_scenario(name):
    line, settings, messages = sent_in(name)
    due = facts(standing(in_order(line, settings, messages)))
    for seed in range(3):
        runs = runs_of(line, settings, messages, random.Random(seed))
        assert facts(standing(e for run in runs for e in run)) == due


@pytest.mark.parametrize("journal", [True, False])
@given(seed=st.integers(0, 2**32))
def test_the_store_ends_with_those_events(tmp_path_factory, journal, seed):
    """With no journal, a new run cannot take back what the last one joined for want of a flag."""
    messages = drawn(dice := random.Random(seed))
    if not journal:
        messages = [
            each
            for n in range(3)
            for each in (flag("A", n * 1e6), flag("B", n * 1e6 + 100), action("A", n * 1e3 + 1))
        ]
        messages = [replace(each, block_sent_ns=each.time_ns) for each in messages]
    path = tmp_path_factory.mktemp("store") / "events.db"
    origins, sent = {}, []
    for n, run in enumerate(runs_of(LINE, None, messages, dice, journal)):
        origins = origins if journal else {}
        sent += [EventMessage.of(e, origin=origins.setdefault(e.id, str(n))) for e in run]
    write(path, [(each, LAYOUT) for each in sent])
    held = [e for e in stored(path) if "withdrawn" not in e["reasons"]]
    assert sorted((e["time_ns"], e["status"], tuple(e["flag_ids"])) for e in held) == sorted(
        (e.time_ns, e.status, e.flag_ids) for e in standing(in_order(LINE, None, messages))
    )
