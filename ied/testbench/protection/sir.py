"""SIR diagrams, after the model of IEC 60255-121: the operating time against the fault's place.

The source to line impedance ratio (SIR) is that of each source to the distance element's reach.
"""

import itertools
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from detectors.protection.ac import EARTH_REACH, REACH
from ied.analysis import offline
from ied.analysis.recordings import Recording
from ied.testbench.extra_settings import ExtraSettings
from ied.testbench.simulated import settings_document
from ied.testbench.simulators import simulator_of
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.recorder import record
from sim_sources.emt.system import System

# By the line's length in km.
RATIOS = {100.0: (0.2, 0.5, 1.0, 2.0, 5.0, 10.0), 20.0: (5.0, 10.0, 30.0, 50.0)}
PLACES_PERCENT = (0, 50, 80, 90, 95, 105, 110)
TYPES, ANGLES_DEG = ("AG", "BC", "BCG", "ABC"), (0.0, 30.0, 60.0, 90.0)
# A 400 kV line's round figures, and a CVT whose reactor tunes it to 50 Hz.
X1_OHM_PER_KM = 0.3
CVT = {"c1_nf": 5.0, "c2_nf": 95.0, "henry": 101.3, "ohm": 2e3, "ratio": 200.0, "burden_ohm": 40.0}
RATE_HZ, BEFORE_S, AFTER_S = 10_000.0, 0.05, 0.03
# What the two rows of a diagram show.
ROWS = {"distance_ms": "distance element", "trip_ms": "first trip"}


class SirCase(NamedTuple):
    length_km: float
    sir: float
    cvt: bool
    reach_percent: int
    fault_type: str
    inception_deg: float


def cases() -> list[SirCase]:
    lines = [(km, sir) for km, ratios in RATIOS.items() for sir in ratios]
    rest = list(itertools.product((False, True), PLACES_PERCENT, TYPES, ANGLES_DEG))
    return [SirCase._make(line + own) for line in lines for own in rest]


def row_of(task: tuple[SirCase, int, ExtraSettings]) -> dict[str, Any]:
    """The times are those at the first terminal, from the fault's start."""
    case, seed, extra = task
    system = _system(case)
    settings = extra.over(settings_document(system) | {"protection": {}})
    assert settings.protection
    own = settings.protection.distance
    reach = own.earth_reach or EARTH_REACH if case.fault_type == "AG" else own.reach or REACH
    km = min(case.length_km * reach * case.reach_percent / 100, case.length_km)
    fault = Fault(type=case.fault_type, distance_km=km, angle_deg=case.inception_deg)
    waves = simulator_of(system).run(fault, AFTER_S, not_before_s=1.0)
    blocks = record(system, waves, BEFORE_S, np.random.default_rng(seed))
    recordings = [Recording(*each) for each in zip(settings.terminals, blocks, strict=True)]
    trips = offline.protect(settings, recordings)[0].trips()
    firsts = {"trip_ms": trips, "distance_ms": [t for t in trips if t.element == "distance"]}
    return case._asdict() | {
        key: round(own[0].time_ns / 1e6 - 1e3 * waves.fault_s, 2) if own else None
        for key, own in firsts.items()
    }


def _system(case: SirCase) -> System:
    ohm = case.sir * REACH * case.length_km * X1_OHM_PER_KM
    source = {"r1_ohm": ohm / 12, "x1_ohm": ohm, "r0_ohm": ohm / 4, "x0_ohm": 3 * ohm}
    modes = {
        "positive": {"r_ohm_per_km": 0.025, "x_ohm_per_km": X1_OHM_PER_KM, "b_us_per_km": 3.8},
        "zero": {"r_ohm_per_km": 0.25, "x_ohm_per_km": 1.0, "b_us_per_km": 2.5},
    }
    terminals = [
        {"name": name, "capacitance_nf": 5.0, "source": source | {"angle_deg": degrees}}
        for name, degrees in (("A", 0.0), ("B", -10.0))
    ]
    line = {"name": "sir", "kind": "ac", "nominal_kv": 400.0, "frequency_hz": 50.0}
    return System.model_validate(
        line
        | {"types": {"tower": modes}, "sections": [{"type": "tower", "length_km": case.length_km}]}
        | {"terminals": terminals, "longest_step_us": 10.0}
        | {"recorder": {"rate_hz": RATE_HZ, "cvt": CVT if case.cvt else None}}
    )


def summary(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each line and ratio, with and without a CVT together."""
    found = []
    for (km, sir), group in itertools.groupby(rows, lambda row: (row["length_km"], row["sir"])):
        own = list(group)
        within = [row["distance_ms"] for row in own if row["reach_percent"] < 100]
        times_ms = [row["trip_ms"] for row in own if row["trip_ms"] is not None]
        by_distance = [ms for ms in within if ms is not None]
        beyond = [row["distance_ms"] for row in own if row["reach_percent"] > 100]
        found.append(
            {"length_km": km, "sir": sir, "faults": len(own), "tripped": len(times_ms)}
            | {"median_ms": _median(times_ms), "longest_ms": max(times_ms, default=None)}
            | {"within_reach": len(within), "by_distance": len(by_distance)}
            | {"distance_median_ms": _median(by_distance)}
            | {"overreached": sum(ms is not None for ms in beyond)}
        )
    return found


def _median(times_ms: Sequence[float]) -> float | None:
    return round(statistics.median(times_ms), 2) if times_ms else None


def plot(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """A line is the mean, and its band runs from the least time to the greatest."""
    figure = Figure(figsize=(15, 7), layout="constrained")
    columns = list(itertools.product(RATIOS, (False, True)))
    grid = figure.subplots(len(ROWS), len(columns), sharex=True, sharey="row", squeeze=False)
    for panels, (key, name) in zip(grid, ROWS.items(), strict=True):
        for axes, (km, cvt) in zip(panels, columns, strict=True):
            for sir in RATIOS[km]:
                own = [r for r in rows if (r["length_km"], r["cvt"], r["sir"]) == (km, cvt, sir)]
                times = [_times(own, key, percent) for percent in PLACES_PERCENT]
                (line,) = axes.plot(
                    PLACES_PERCENT, [*map(np.mean, times)], ".-", label=f"SIR {sir:g}"
                )
                band = ([*map(edge, times)] for edge in (min, max))
                axes.fill_between(PLACES_PERCENT, *band, color=line.get_color(), alpha=0.12)
            axes.set(
                title=f"{name}, {km:g} km{', CVT' * cvt}", xlabel="% of the reach", ylabel="ms"
            )
            axes.legend(fontsize="small")
    figure.savefig(path, dpi=100)


def _times(rows: Sequence[dict[str, Any]], key: str, percent: int) -> list[float]:
    own = [row[key] for row in rows if row["reach_percent"] == percent and row[key] is not None]
    return own or [np.nan]
