"""The first answer is a short cut, so it must give what the elements and the arbiter would."""

import itertools
import random
from dataclasses import replace

import pytest

from detectors import Front
from locator import Locator, Velocity, locator
from locator.route import Route, Section
from tests.locator.flags import LINE, fault, flag

CABLE = Section(name="cable", length_km=30.0, km_per_s=150_000.0)
LINES = {
    "ac": LINE,
    "dc": replace(LINE, dc=True),
    "parallel": replace(LINE, parallel_circuit=True),
    "delays": replace(LINE, delays_ns=(3e3, 20e3)),
    "dispersive": replace(LINE, velocity=Velocity(km_per_s=298_000.0, dispersion=0.01)),
    "mixed": replace(LINE, route=Route(sections=(CABLE, Section(name="air", length_km=268.0)))),
}
KINDS = list(itertools.product(("voltage", "current"), ("alpha", "beta")))


def drawn_flag(dice, terminal, at_us):
    """Mostly that of a clear fault ahead, but now and then with each thing that can be amiss."""

    def rarely(odd, usual):
        return odd if dice.random() < 0.1 else usual

    made = flag(
        terminal,
        at_us,
        over_threshold_db=rarely(3.0, 30.0),
        clock_quality=rarely(dice.choice([5, 7, 15]), 0),
        since_gap_ns=rarely(dice.choice([10**5, 10**7]), None),
        rate_hz=rarely(dice.choice([5e3, 3e4]), 1.2e6),
    )
    fronts, backwards = [], rarely(-1, 1)
    for quantity, mode in dice.sample(KINDS, dice.choice([1, 2, 4, 4])):
        polarity = 1 if quantity == "voltage" else -backwards
        size = dice.uniform(0.1, 1) * (1e5 if quantity == "voltage" else 300)
        fronts.append(
            Front(
                time_ns=made.time_ns + bool(fronts) * round(dice.gauss(0, rarely(2e4, 100))),
                uncertainty_ns=rarely(3e4, 100.0),
                rise_ns=rarely(4e5, 2e3),
                quantity=quantity,
                mode=mode,
                polarity=polarity,
                size=size,
                main_size=polarity * size,
                snr_db=rarely(12.0, 40.0),
            )
        )
    first = {name: getattr(fronts[0], name) for name in Front.__slots__}
    return replace(made, arrival=replace(made.arrival, **first, fronts=tuple(fronts)))


def drawn_flags(dice):
    """A few waves, some of them from beyond a terminal, in the order in which they come."""
    at_us, flags = 0.0, []
    for _ in range(dice.randint(1, 4)):
        at_us += dice.choice([3e3, 6e4, 3e5, 1e6, 7.7e6])
        lag_us = dice.uniform(-1100, 1100)
        ends = [drawn_flag(dice, "A", at_us), drawn_flag(dice, "B", at_us + lag_us)]
        flags += [
            (round(1e3 * at_us), each) for each in dice.sample(ends, dice.choice([1, 2, 2, 2]))
        ]
    return flags


def published(line, flags):
    own = Locator(line)
    events = [e for now_ns, each in flags for e in own.feed(each, now_ns)]
    return events + own.finish()


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_the_events_are_those_of_the_arbiter_alone(line, monkeypatch):
    cases, answers = [drawn_flags(random.Random(seed)) for seed in range(150)], []
    real = locator.first_answer
    monkeypatch.setattr(locator, "first_answer", lambda *a: answers.append(real(*a)) or answers[-1])
    short = [published(line, flags) for flags in cases]
    assert sum(map(bool, answers)) > 20 and answers.count(None) > 20
    monkeypatch.setattr(locator, "can_answer_first", lambda *_: False)
    assert short == [published(line, flags) for flags in cases]


def test_a_held_flag_times_out_alone():
    own, (first, _) = Locator(LINE), fault(100.0)
    assert own.feed(first, 0) + own.tick(own.deadline_ns() - 1) == []
    (event,) = own.tick(own.deadline_ns())
    assert (event.status, event.flag_ids, own.deadline_ns()) == ("undetermined", (first.id,), None)
