"""The first answer is a short cut, so it must give what the inference would."""

import itertools
import random
from dataclasses import replace

import pytest

from detectors import Front
from locator import Locator, Velocity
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


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_a_first_answer_is_what_the_inference_makes_of_the_same_flags(line):
    answered = doubted = 0
    for dice in map(random.Random, range(300)):
        own = Locator(line)
        own.feed(drawn_flag(dice, "A", 0.0))
        events = own.feed(drawn_flag(dice, "B", dice.uniform(-1100, 1100)))
        if events and (later := own.finish()):
            (first,), (last,) = events, later
            answered += 1
            # Near a terminal the inference also allows for a clock that is out.
            if last.status == "undetermined":
                doubted += 1
                continue
            same = ("status", "id", "flag_ids", "estimates", "method")
            assert [getattr(first, key) for key in same] == [getattr(last, key) for key in same]
            assert abs(first.distance_km - last.distance_km) < 0.25 * first.uncertainty_km
            assert 0.5 < first.uncertainty_km / last.uncertainty_km < 1.3
    assert 10 * doubted < answered and 30 < answered < 280


def test_a_held_flag_times_out_alone():
    own, (first, _) = Locator(LINE), fault(100.0)
    assert own.feed(first, 0) + own.tick(own.deadline_ns() - 1) == []
    (event,) = own.tick(own.deadline_ns())
    assert (event.status, event.flag_ids, own.deadline_ns()) == ("undetermined", (first.id,), None)
