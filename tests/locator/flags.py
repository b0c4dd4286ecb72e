"""Flags made to order, on a line that a wave crosses in exactly 1 ms."""

import itertools
from dataclasses import asdict

from detectors import Arrival, Front
from detectors.protection.operations import Pickup, Trip
from locator import Flag, Line, Locator, Velocity
from locator.event import Action
from tests.support import EPOCH_NS

LINE = Line(name="test", length_km=298.0, velocity=Velocity(km_per_s=298_000.0))
_ids = itertools.count()


def flag(terminal, at_us, current=None, sigma_ns=100.0, stream="", **fields):
    """`current` is the polarity of a current front beside a rising voltage."""
    time_ns = EPOCH_NS + round(at_us * 1e3)
    same = {"time_ns": time_ns, "uncertainty_ns": sigma_ns, "mode": "alpha", "snr_db": 40.0}
    same["rise_ns"] = 100.0
    fronts = [Front(quantity="voltage", polarity=1, size=1e5, main_size=1e5, **same)]
    if current:
        fronts.append(
            Front(
                quantity="current", polarity=current, size=300.0, main_size=300.0 * current, **same
            )
        )
    fields = {"fired": ("gmr",), "over_threshold_db": 30.0, "rate_hz": 1.2e6} | fields
    arrival = Arrival(**asdict(fronts[0]), fronts=tuple(fronts), **fields)
    return Flag(id=str(next(_ids)), terminal=terminal, stream=stream, arrival=arrival)


def action(terminal, at_ms, trips=True, stream=""):
    time_ns = EPOCH_NS + round(at_ms * 1e6)
    own = {"pickups": (Pickup(terminal, "direction", time_ns, "forward"),)}
    own["trips"] = (Trip(terminal, "differential", time_ns, "A"),) * trips
    return Action(id=f"a{next(_ids)}", terminal=terminal, stream=stream, **own)


def fault(distance_km, at_us=0.0, **options):
    travel_us = distance_km / 0.298
    return [flag("A", at_us + travel_us, **options), flag("B", at_us + 1e3 - travel_us, **options)]


def outcome(flags, line=LINE):
    """The last revision of each event, in order of time."""
    locator = Locator(line)
    events = [event for item in flags for event in locator.feed(item)] + locator.finish()
    return sorted({event.id: event for event in events}.values(), key=lambda event: event.time_ns)
