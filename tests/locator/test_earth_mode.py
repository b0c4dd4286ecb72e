"""The earth mode's delay, and what it and the polarities make of one end's echoes."""

import json
from dataclasses import replace

import pytest

from detectors import EarthFront
from ied.wire.block_codec import MalformedError
from ied.wire.messages import FlagMessage, decode
from ied.wire.payloads import flag_payload
from locator import Flag, Route, Section
from locator.echoes import earth_mode
from tests.locator.lines import arrivals_of, finding_of, followed, ringing


def is_at(finding, km):
    found = finding.offers[0]
    return (
        found.share > 0.5 and abs(found.estimate.distance_km - km) <= found.estimate.uncertainty_km
    )


@pytest.mark.parametrize("shape", [None, ringing])
@pytest.mark.parametrize("soil", [50.0, 3000.0])
@pytest.mark.parametrize(("name", "kind", "km"), [("A", "NG", 110.0), ("C", "BG", 52.0)])
def test_the_earth_mode_bounds_the_distance_from_either_end(name, kind, km, soil, shape):
    line, ends = arrivals_of(name, kind, km, soil=soil, shape=shape)
    for end, arrival in enumerate(ends):
        found = earth_mode.estimate(line, end, arrival)
        assert (found.method, found.terminal) == ("earth_mode", "AB"[end])
        assert abs(found.distance_km - km) <= found.uncertainty_km
    ratio = ends[1].earth.delay_ns / ends[0].earth.delay_ns
    assert ratio == pytest.approx((line.length_km - km) / km, rel=0.5)


def test_one_pole_shows_the_earth_mode_as_a_second_step():
    one, both = (arrivals_of("A", "PG", 300.0, only=only)[1][0].earth for only in ("VP", "V"))
    assert one.delay_ns == pytest.approx(both.delay_ns, rel=0.2)


def test_a_sharp_second_step_in_one_pole_is_no_earth_mode():
    assert arrivals_of("A", "PN", 300.0, only="VP", shape=followed(90, 0.6))[1][0].earth is None


@pytest.mark.parametrize(("name", "kind"), [("A", "PN"), ("C", "BC"), ("C", "ABC")])
def test_a_fault_without_earth_has_no_earth_mode(name, kind):
    line, ends = arrivals_of(name, kind, 52.0)
    assert [earth_mode.estimate(line, end, ends[end]) for end in (0, 1)] == [None, None]


def test_the_size_of_the_blocks_does_not_show():
    whole, cut = (arrivals_of("C", "BG", 52.0, block=block)[1][0].earth for block in (None, 37))
    assert whole is not None
    assert cut == whole


def test_a_reach_that_lies_beyond_the_far_end_gives_no_place_on_the_line():
    line, ends = arrivals_of("C", "AG", 5.0, length_km=20.0)
    arrival = replace(ends[0], earth=EarthFront("current", 3e3, 9e4, 8e4, 0.6, 0.02))
    assert earth_mode.reach_km(line, arrival)[0] > line.length_km
    assert earth_mode.estimate(line, 0, arrival) is None


def test_a_line_with_cable_gets_no_estimate():
    line, ends = arrivals_of("C", "BG", 52.0)
    route = Route((Section("line", 140.0), Section("cable", 5.0, 150_000.0)))
    assert earth_mode.estimate(replace(line, route=route), 0, ends[0]) is None


def without_repeats(line, arrival, km):
    """As on a long real line, where nothing but t₃ and t₄ stands above the noise."""
    dues_ns = [2 * line.travel_ns(way) for way in (km, line.length_km - km)]
    traces = [
        replace(
            t, echoes=tuple(e for e in t.echoes if min(abs(e.delay_ns - d) for d in dues_ns) < 2e4)
        )
        for t in arrival.traces
    ]
    return replace(arrival, traces=tuple(traces))


def test_the_earth_mode_tells_a_place_from_its_mirror_image():
    line, (arrival, _) = arrivals_of("C", "AG", 20.0, only="V")
    arrival = without_repeats(line, arrival, 20.0)
    assert is_at(finding_of(line, 0, arrival), 20.0)
    assert not finding_of(line, 0, arrival, earthed=False).is_sure
    assert not finding_of(line, 0, replace(arrival, earth=None)).is_sure


def test_the_polarity_of_a_repeat_tells_a_place_from_its_mirror_image():
    line, ends = arrivals_of("A", "PN", 130.0, only="IP", ohm=300.0)
    assert is_at(finding_of(line, 0, ends[0]), 130.0)
    assert is_at(finding_of(line, 1, ends[1]), 130.0)
    assert not finding_of(line, 0, without_repeats(line, ends[0], 130.0)).is_sure


@pytest.mark.parametrize(("after_us", "share"), [(40, -0.4), (70, -0.5), (150, -0.5), (150, 0.5)])
def test_a_second_front_in_one_pole_is_not_taken_for_an_echo(after_us, share):
    shape = followed(after_us, share)
    line, ends = arrivals_of("A", "PG", 310.0, length_km=1100.0, only="VP", shape=shape)
    assert is_at(finding_of(line, 0, ends[0]), 310.0)


def test_a_near_fault_is_still_located_from_one_pole():
    line, ends = arrivals_of("A", "PG", 24.0, only="VP")
    assert is_at(finding_of(line, 0, ends[0]), 24.0)


def test_a_wave_larger_than_the_first_gives_no_wrong_place():
    line, ends = arrivals_of("A", "PG", 310.0, length_km=1100.0, shape=followed(700, 1.5))
    assert is_at(found := finding_of(line, 0, ends[0]), 310.0) or not found.is_sure


@pytest.mark.parametrize("km", [21.0, 47.0, 90.0])
@pytest.mark.parametrize("only", ["V", "I", "VI"])
def test_a_fault_beyond_the_far_end_is_not_put_on_the_line(only, km):
    line, ends = arrivals_of("C", "AG", km, only=only, behind="B")
    assert not finding_of(line, 0, ends[0]).is_sure


def test_the_earth_mode_crosses_the_wire_and_may_be_missing():
    flag = Flag(id="1", terminal="A", arrival=arrivals_of("C", "BG", 52.0)[1][0])
    document = json.loads(payload := flag_payload("test", flag))
    assert decode(FlagMessage, payload).flag() == flag
    document["arrival"]["earth"]["delay_ns"] = 0.0
    with pytest.raises(MalformedError, match="earth mode"):
        decode(FlagMessage, json.dumps(document).encode())
    del document["arrival"]["earth"]
    assert decode(FlagMessage, json.dumps(document).encode()).arrival.earth is None
