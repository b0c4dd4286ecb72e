"""A failing insulator in a soak, and what the line monitor makes of it."""

import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import aiohttp
import numpy as np

from ied.testbench.trials.tally import Tally
from sim_sources.emt.disturbances import Discharge, Disturbance, Fault
from sim_sources.emt.live import random_faults
from sim_sources.emt.system import System

# Its sparks grow from the first share of the line's rated voltage over 400 Ω to the second, which
# is from 17 to 170 A at 230 kV. Each varies by the factor, and comes within the angle of a peak.
FIRST_SHARE, LAST_SHARE, SURGE_OHM = 0.03, 0.3, 400.0
SCATTER, OFF_PEAK_DEG = 1.5, 30.0
# A span or so, which a crew can see from one tower.
NAMED_WITHIN_KM = 0.3


@dataclass(frozen=True, slots=True)
class Alarm:
    """When the soak first saw it, by the steady clock."""

    seen_s: float
    section: str | None
    distance_km: float


def flashover_on(system: System, rng: np.random.Generator) -> Fault:
    fault = next(random_faults(system, rng))
    return replace(fault, type=f"{rng.choice(list(system.phases))}G", ohm=10.0, angle_deg=90.0)


def with_sparks(
    system: System, flashover: Fault, faults: Iterator[Fault], count: int, rng: np.random.Generator
) -> Iterator[Disturbance]:
    """`count` in all: sparks and the other faults in turn, and last the flashover."""
    rated_a = 1e3 * system.nominal_kv / SURGE_OHM
    for share, sparks in zip(
        np.geomspace(FIRST_SHARE, LAST_SHARE, max(0, count - 1)), itertools.cycle((True, False))
    ):
        if not sparks:
            yield next(faults)
            continue
        yield Discharge(
            distance_km=flashover.distance_km,
            section=flashover.section,
            phase=flashover.phases,
            peak_a=round(rated_a * share * SCATTER ** rng.uniform(-1, 1), 1),
            angle_deg=round(rng.choice([90, 270]) + OFF_PEAK_DEG * rng.uniform(-1, 1), 1),
        )
    yield flashover


async def alarms_at(session: aiohttp.ClientSession, url: str) -> list[Alarm]:
    """None while the station is away."""
    try:
        async with session.get(f"{url}api/lines") as response:
            places = (await response.json())["lines"][0]["monitor"]["places"]
    except (aiohttp.ClientError, TimeoutError):
        return []
    return [Alarm(time.monotonic(), p["section"], p["distance_km"]) for p in places if p["alarm"]]


def judged(
    tally: Tally, flashover: Fault | None, alarms: Sequence[Alarm]
) -> tuple[dict[str, Any], list[str]]:
    """The figures, and the failures."""
    errors_km = [
        tally.error_km(flashover, each.section, each.distance_km) if flashover else np.inf
        for each in alarms
    ]
    stray = [each for each, km in zip(alarms, errors_km, strict=True) if km > NAMED_WITHIN_KM]
    failures = [f"the line monitor alarmed falsely, at {each.distance_km} km" for each in stray[:1]]
    figures: dict[str, Any] = {"sparks": len(tally.sparks_ns), "alarmed": bool(alarms)}
    if flashover:
        flashed_s = next((t.applied_s for t in tally.truths if t.fault is flashover), np.inf)
        if not (alarms and alarms[0].seen_s < flashed_s):
            failures.append("the line monitor did not alarm before the flashover")
        elif flashed_s < np.inf:
            figures["error_m"] = round(1e3 * max(errors_km), 1)
            figures["before_flashover_s"] = round(flashed_s - alarms[0].seen_s, 1)
    return figures, failures
