import itertools
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from locator import Locator, LocatorSettings, Velocity
from locator.fronts.xor_clock import ClockState, XorClock
from tests.locator.flags import LINE, fault, flag, outcome
from tests.support import EPOCH_NS

MS = 10**6


@given(st.lists(st.floats(5, 293), min_size=1, max_size=5), st.randoms())
def test_order_delay_and_repeats_change_nothing(distances, random):
    flags = [f for n, km in enumerate(distances) for f in fault(km, at_us=n * 150e3)]
    flags += random.sample(flags, 2)
    random.shuffle(flags)
    locator, events, now_ns = Locator(LINE), [], 0
    for item in flags:
        now_ns += random.choice([0, MS, 900 * MS])
        events += locator.tick(now_ns) + locator.feed(item, now_ns)
    final = sorted({e.id: e for e in events + locator.finish()}.values(), key=lambda e: e.time_ns)
    assert [event.distance_km for event in final] == pytest.approx(distances, abs=0.05)
    assert locator.repeats == 2


def test_it_answers_on_the_second_flag_with_the_time_of_the_fault():
    locator, (first, second) = Locator(LINE), fault(100.0, at_us=50)
    assert locator.feed(first) == []
    (event,) = locator.feed(second)
    assert (event.status, event.method) == ("located", "two_ended")
    assert event.time_ns == pytest.approx(EPOCH_NS + 50_000, abs=2, rel=0)
    # With no calibration: 2 % of the speed, 0.5 % of the length, and 1 µs between the sensors.
    due_km = (0.02 * 49, 0.005 * 149, 0.149)
    assert event.uncertainty_km == pytest.approx(sum(km**2 for km in due_km) ** 0.5, rel=0.01)


@pytest.mark.parametrize(
    ("late_us", "widened"), [((0, 100), True), ((0, 0, 0, 100), False), ((0, 0, 100, 100), True)]
)
def test_fronts_that_disagree_widen_the_answer_unless_three_outvote_one(late_us, widened):
    flags, kinds = [], list(itertools.product(("voltage", "current"), ("alpha", "beta")))
    for item, sent_late in zip(fault(100.0), (0, 1), strict=True):
        (front,) = item.arrival.fronts
        fronts = tuple(
            replace(
                front,
                time_ns=front.time_ns + sent_late * us * 1000,
                uncertainty_ns=200.0 if us else 100.0,
                polarity=1 if quantity == "voltage" else -1,
                main_size=1.0 if quantity == "voltage" else -1.0,
                quantity=quantity,
                mode=mode,
            )
            for us, (quantity, mode) in zip(late_us, kinds, strict=False)
        )
        flags.append(replace(item, arrival=replace(item.arrival, fronts=fronts)))
    (event,) = outcome(flags)
    assert event.distance_km == pytest.approx(100, abs=0.01)
    assert (event.uncertainty_km > 14, "modes_disagree" in event.reasons) == (widened, widened)


def test_a_silent_end_times_out_and_a_late_flag_revises_the_event():
    locator, (first, second) = Locator(LINE), fault(100.0)
    locator.feed(first, 0)
    assert locator.deadline_ns() == 500 * MS
    assert locator.tick(499 * MS) == []
    (alone,) = locator.tick(500 * MS)
    assert (alone.status, alone.distance_km, locator.deadline_ns()) == ("undetermined", None, None)
    (revised,) = locator.feed(second, 9000 * MS)
    assert (revised.id, revised.revision, revised.status) == (alone.id, 1, "located")


def test_the_xor_clock_counts_only_while_one_flag_is_set():
    clock, states = XorClock(deadline_ns=10), []
    for step in (lambda: clock.flag(False), clock.time_out, lambda: clock.flag(True)):
        step()
        states.append((clock.state, clock.due(10)))
    assert states == [
        (ClockState.COUNTING, True),
        (ClockState.TIMED_OUT, False),
        (ClockState.STOPPED, False),
    ]


@pytest.mark.parametrize("hours", [-3, 1, 5.5, 12])
def test_time_zones_are_corrected_with_a_warning(hours):
    (event,) = outcome([flag("A", 300), flag("B", 700 + hours * 3.6e9)])
    assert event.distance_km == pytest.approx(89.4, abs=0.01)
    assert f"{abs(hours):g} h" in event.warnings[0]


@pytest.mark.parametrize(
    ("lag_us", "currents", "status"),
    [
        (1000, (1, -1), "external"),
        (1015, (1, -1), "external"),
        (-985, (-1, 1), "external"),
        (1000, (None, None), "external"),
        (1000, (1, None), "external"),
        (997, (-1, -1), "undetermined"),  # or a fault behind A, with its CTs reversed
        (940, (-1, -1), "located"),
        (970, (None, None), "located"),
        (1015, (-1, -1), "undetermined"),
        (1100, (1, -1), "undetermined"),
        (400, (1, 1), "undetermined"),
        (400, (1, -1), "undetermined"),
    ],
)
def test_times_and_polarities_decide_together(lag_us, currents, status):
    (event,) = outcome([flag("A", 0, currents[0]), flag("B", lag_us, currents[1])])
    assert event.status == status
    assert (event.distance_km is None) == (status != "located")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"clock_quality": 15}, "clock at B has failed"),
        ({"clock_quality": 7}, "clocks are too uncertain"),
        ({"rate_hz": 3840.0}, "too slow"),
        ({"sigma_ns": 2e5}, "fronts are too uncertain"),
        ({"since_gap_ns": 600_000}, "lost samples"),
    ],
)
def test_weak_evidence_is_undetermined_and_says_why(options, cause):
    (event,) = outcome([flag("A", 300), flag("B", 700, **options)])
    assert (event.status, event.distance_km) == ("undetermined", None)
    assert cause in " ".join(event.warnings)


def test_a_gap_long_before_does_no_harm():
    (event,) = outcome([flag("A", 300), flag("B", 700, since_gap_ns=1_500_000)])
    assert event.status == "located"


def test_precursors_and_reflections_make_no_second_event():
    weak = [flag("A", -900, over_threshold_db=2.0), flag("B", -800, over_threshold_db=3.0)]
    (event,) = outcome([flag("A", -80e3), *weak, *fault(100.0), flag("B", 2000), flag("A", 60e3)])
    assert event.distance_km == pytest.approx(100.0, abs=0.01)
    assert len(event.flag_ids) == 7


def test_ends_whose_clocks_cannot_be_compared_make_one_event():
    (event,) = outcome([flag("A", 0), flag("B", 77.3e6, clock_quality=15)])
    assert (event.status, event.reasons[0]) == ("undetermined", "clock_failed")


@pytest.mark.parametrize("apart_us", [40e3, 77.3e6])
def test_unrelated_lone_flags_on_locked_clocks_stay_apart(apart_us):
    first, second = outcome([flag("A", 0), flag("B", apart_us)])
    assert (len(first.flag_ids), len(second.flag_ids)) == (1, 1)
    assert first.reasons == second.reasons == ("one_end", "inside_or_outside", "unrelated_wave")
    assert f"{apart_us / 1e6:g} s apart" in first.warnings[2]


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(1, "1 s ahead"), (-18, "18 s behind"), (37, "37 s ahead"), (-10_782, "3 h -18 s behind")],
)
def test_whole_seconds_are_corrected_with_a_warning(seconds, words):
    flags = [flag("A", 300), flag("B", 700 + seconds * 1e6)]
    for order in (flags, flags[::-1]):
        (event,) = outcome(order)
        assert event.distance_km == pytest.approx(89.4, abs=0.01)
        assert words in event.warnings[0]


def test_flags_that_really_come_whole_seconds_apart_are_no_pair():
    locator = Locator(LINE, LocatorSettings(time_out_ms=5000))
    assert locator.feed(flag("A", 300), 0) + locator.feed(flag("B", 700 + 2e6), 2000 * MS) == []
    assert [event.status for event in locator.finish()] == ["undetermined"] * 2


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
def test_a_backlog_of_faults_that_lie_whole_seconds_apart_keeps_them_apart(order):
    """They reach the locator together, but their blocks were sent two seconds apart."""
    flags = [replace(f, block_sent_ns=f.time_ns) for f in fault(100.0) + fault(200.0, at_us=2e6)]
    events = outcome([flags[n] for n in order])
    assert [event.distance_km for event in events] == pytest.approx([100, 200], abs=0.01)
    assert not any("clock_corrected" in event.reasons for event in events)


def test_a_shared_clock_counts_whatever_its_stated_quality():
    locator = Locator(LINE, LocatorSettings(shared_clock=True))
    (event,) = [e for each in fault(100.0, clock_quality=15) for e in locator.feed(each)]
    assert (event.distance_km, event.warnings) == (pytest.approx(100, abs=0.01), ())


def test_a_record_played_twice_is_two_events():
    assert len(outcome(fault(50.0, stream="one") + fault(50.0, stream="two"))) == 2


def test_known_delays_are_taken_off():
    (event,) = outcome([flag("A", 300), flag("B", 720)], replace(LINE, delays_ns=(5e3, 25e3)))
    assert event.distance_km == pytest.approx(89.4, abs=0.01)


def test_a_storm_of_lone_flags_loses_none():
    assert len(outcome([flag("A", n * 1e6) for n in range(300)])) == 300


@given(st.floats(0, 298), st.floats(-0.05, 0.05), st.floats(0.2, 1))
def test_the_velocity_function_inverts(distance_km, dispersion, exponent):
    velocity = Velocity(km_per_s=290_000.0, dispersion=dispersion, exponent=exponent)
    line = replace(LINE, velocity=velocity)
    assert line.distance_km(line.lag_ns(distance_km)) == pytest.approx(distance_km, abs=1e-5)


def test_a_flag_of_another_terminal_is_refused():
    with pytest.raises(ValueError, match="'C'"):
        Locator(LINE).feed(flag("C", 0))


@pytest.mark.parametrize(("other_hz", "status"), [(6_400.0, "located"), (8_000.0, "undetermined")])
def test_slow_recorders_time_a_wave_only_if_they_are_alike(other_hz, status):
    (event,) = outcome([flag("A", 400, rate_hz=6_400.0), flag("B", 600, rate_hz=other_hz)])
    assert (event.status, "too_slow" in event.reasons) == (status, status == "undetermined")
