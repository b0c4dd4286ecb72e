"""What a soak comes to. It is judged by what the store holds at the end."""

import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from detectors.protection.operations import Trip
from ied.common.printing import table
from ied.common.times import iso_time
from ied.station.store import queries
from ied.testbench.trials import insulator
from ied.testbench.trials.chaos import SPOILING, Chaos, InjectedFailure
from ied.testbench.trials.tally import Tally, Truth
from ied.testbench.trials.watch import FATES, ServiceMonitor
from ied.testbench.verdicts import is_wrong
from locator.reviser import MOST_SEQUENCES
from sim_sources.emt.disturbances import Fault

RECOVERY_S, RESTART_S = 5.0, 10.0
# Below this length a run is all warm-up, and its memory is only reported.
MOST_GROWTH_MB, WARM_AFTER_S = 5.0, 600.0
# A locator keeps its latest sequences, and the flags of each take up to this much.
SEQUENCE_MB = 0.1
# A fault that began this long before an injected failure was still being measured.
MEASURING_S = 0.2
# Blocks that are lost this soon after a stall are put down to it.
AFTER_STALL_S = 5.0
# A trip that comes later than this has had to wait for the samples.
PROMPT_MS = 20.0
MOST_LISTED = 20


@dataclass(frozen=True, slots=True)
class StoredAnswer:
    time_ns: int
    status: str
    distance_km: float | None
    uncertainty_km: float | None
    fault_type: str | None
    flags: int
    late: bool
    recorded_ends: int
    section: str | None = None
    trips: tuple[Trip, ...] = ()


@dataclass(frozen=True, slots=True)
class SoakRun:
    seconds: float
    tally: Tally
    watch: ServiceMonitor
    chaos: Chaos | None
    unsent: int
    protected: bool = False
    flashover: Fault | None = None
    """The fault of an insulator that sparked before it."""
    alarms: Sequence[insulator.Alarm] = ()


def stored_answers(database: sqlite3.Connection, line: str, since_ns: int) -> list[StoredAnswer]:
    keys = ("time_ns", "status", "distance_km", "uncertainty_km", "fault_type", "section")
    return [
        StoredAnswer(
            **{key: event[key] for key in keys},
            flags=len(event["flag_ids"]),
            late=event["late"],
            trips=tuple(Trip(**trip) for trip in event.get("trips", ())),
            recorded_ends=len(queries.recorded_terminals(database, event["number"])),
        )
        for event in queries.events(database, queries.Filter(line=line, since_ns=since_ns))
    ]


def judge(
    run: SoakRun, answers: Sequence[StoredAnswer], troubles: Sequence[str] = ()
) -> dict[str, Any]:
    faults, errors_m, findings = _faults(run, answers)
    blocks, memory = _blocks(run), run.watch.memory()
    failures = [*troubles] + [
        f"{faults[kind]} {kind}"
        for kind in ("missed", "false", "wrong", "lost", "doubled")
        if faults[kind]
    ]
    trips, trips_ms = _trips(run, answers, findings) if run.protected else ({}, [])
    failures += [f"{trips[kind]} trips {kind}" for kind in ("false", "missed") if trips.get(kind)]
    monitor, monitor_failures = insulator.judged(run.tally, run.flashover, run.alarms)
    failures += monitor_failures
    if not faults["applied"]:
        failures.append("no fault was applied")
    injections = run.chaos.injections if run.chaos else []
    recoveries_s = [
        injection.recovered_s - injection.end_s for injection in injections if injection.recovered_s
    ]
    if slow := len(injections) - sum(seconds <= RECOVERY_S for seconds in recoveries_s):
        failures.append(f"{slow} recoveries took over {RECOVERY_S:g} s")
    hangs_s = [each.end_s - each.start_s for each in injections if each.kind == "hang"]
    if slow := sum(seconds > RESTART_S for seconds in hangs_s):
        failures.append(f"{slow} hung processes were not started again within {RESTART_S:g} s")
    if not run.chaos and blocks["lost"] > blocks["lost_in_stalls"]:
        failures.append(f"{blocks['lost'] - blocks['lost_in_stalls']} blocks were lost in no stall")
    if faults["without_records"]:
        failures.append(f"{faults['without_records']} events lack a record")
    disturbances = faults["applied"] + len(run.tally.sparks_ns)
    failures += [
        f"{name} grew by {growth_mb} MB"
        for name, figures in memory.items()
        if round(run.seconds) >= WARM_AFTER_S
        and (growth_mb := figures["growth_mb"] or 0) > _most_growth_mb(name, disturbances)
    ]
    latencies_ms = [t.latency_ms for t in run.tally.truths if t.latency_ms is not None]
    return {
        "passed": not failures,
        "failures": failures,
        "seconds": round(run.seconds, 1),
        "faults": faults,
        "error_m": _percentiles(errors_m),
        "latency_ms": _percentiles(latencies_ms),
        "trips": trips,
        "trip_ms": _percentiles(trips_ms),
        "monitor": monitor,
        "blocks": blocks,
        "memory": memory,
        "blows": dict(Counter(injection.kind for injection in injections)),
        "recovery_s": _percentiles(recoveries_s),
        "hang_s": _percentiles(hangs_s),
        "stalls": [] if run.chaos else run.watch.stalls,
        "losses": [] if run.chaos else run.watch.losses,
        "findings": findings[:MOST_LISTED],
    }


def _faults(
    run: SoakRun, answers: Sequence[StoredAnswer]
) -> tuple[dict[str, int], list[float], list[str]]:
    kinds = ("located", "external", "blinded", "missed", "false", "wrong", "lost", "doubled")
    counts = dict.fromkeys(("applied", *kinds, "typed", "late", "without_records"), 0)
    errors_m, findings = [], []
    by_truth: dict[int, list[StoredAnswer]] = defaultdict(list)
    for answer in answers:
        if truth := run.tally.truth_at(answer.time_ns):
            by_truth[truth.time_ns].append(answer)
        elif (
            answer.status == "located"
            or answer.fault_type
            or not run.tally.is_spark(answer.time_ns)
        ):
            counts["false"] += 1
            findings.append(f"false: {answer.status} at {iso_time(answer.time_ns)}")
    for truth in run.tally.truths:
        own = by_truth[truth.time_ns]
        outcomes = [_outcome(run.tally, truth, own, _blinded(run, truth))]
        outcomes += ["doubled"] * (len(own) > 1)
        outcomes += ["lost"] * (truth.flags_heard > sum(answer.flags for answer in own))
        for outcome in ("applied", *outcomes):
            counts[outcome] += 1
        if own:
            counts["typed"] += own[0].fault_type == truth.fault.type
            counts["late"] += own[0].late
            lacks = own[0].recorded_ends < len(run.tally.blocks)
            counts["without_records"] += lacks and not _blinded(run, truth)
        if outcomes[0] == "located":
            errors_m += [
                1e3 * _error_km(run.tally, truth, answer)
                for answer in own
                if answer.status == "located"
            ]
        if bad := [each for each in outcomes if each not in ("located", "external", "blinded")]:
            findings.append(
                f"{' and '.join(bad)}: {truth.fault} at {iso_time(truth.time_ns)}: {own}"
            )
    return counts, errors_m, findings


def _trips(
    run: SoakRun, answers: Sequence[StoredAnswer], findings: list[str]
) -> tuple[dict[str, int], list[float]]:
    """The counts, and the samples' time from each fault's start to its last terminal's trip."""
    counts, times_ms = dict.fromkeys(("tripped", "late", "blinded", "missed", "false"), 0), []
    firsts_ns: dict[int, dict[str, int]] = defaultdict(dict)
    for trip in sorted((t for answer in answers for t in answer.trips), key=lambda t: t.time_ns):
        truth = run.tally.truth_at(trip.time_ns)
        if truth and truth.fault.on_line and trip.time_ns >= truth.time_ns:
            firsts_ns[truth.time_ns].setdefault(trip.terminal, trip.time_ns)
        else:
            counts["false"] += 1
            findings.append(f"false trip: {trip} at {iso_time(trip.time_ns)}")
    for truth in (each for each in run.tally.truths if each.fault.on_line):
        if len(own := firsts_ns[truth.time_ns]) == len(run.tally.blocks):
            counts["tripped"] += 1
            times_ms.append((max(own.values()) - truth.time_ns) / 1e6)
            counts["late"] += times_ms[-1] > PROMPT_MS
        elif _burnt_out_unseen(run, truth):
            counts["blinded"] += 1
        else:
            counts["missed"] += 1
            findings.append(f"missed trip: {truth.fault} at {iso_time(truth.time_ns)}")
    return counts, times_ms


def _burnt_out_unseen(run: SoakRun, truth: Truth) -> bool:
    """Whether it was too near its end when the samples returned."""
    for each in _met(run, truth):
        returned_s = each.end_s if each.kind in SPOILING else each.recovered_s or math.inf
        if each.blinds and truth.applied_s + run.tally.longer_s < returned_s:
            return True
    return False


def _error_km(tally: Tally, truth: Truth, answer: StoredAnswer) -> float:
    return tally.error_km(truth.fault, answer.section, answer.distance_km or 0.0)


def _outcome(tally: Tally, truth: Truth, answers: Sequence[StoredAnswer], blinded: bool) -> str:
    decided, inside = [a for a in answers if a.status != "undetermined"], not truth.fault.behind
    for answer in decided:
        error_km = (
            _error_km(tally, truth, answer) if inside and answer.status == "located" else None
        )
        if is_wrong(inside, answer.status, error_km, answer.uncertainty_km):
            return "wrong"
    return decided[0].status if decided else "blinded" if blinded else "missed"


def _blinded(run: SoakRun, truth: Truth) -> bool:
    """Whether chaos had taken the fault's samples away."""
    return any(each.blinds for each in _met(run, truth))


def _met(run: SoakRun, truth: Truth) -> list[InjectedFailure]:
    """Return the injected failures that were under way while this fault was measured."""
    return [
        each
        for each in (run.chaos.injections if run.chaos else ())
        if each.start_s - MEASURING_S < truth.applied_s < (each.recovered_s or each.end_s)
    ]


def _blocks(run: SoakRun) -> dict[str, int]:
    """Each block that was made, and each repeat, is under one of the heads after `lost`."""
    counts = sum((run.watch.counts[name] for name in run.tally.blocks), Counter[str]())
    made, withheld = sum(run.tally.blocks.values()), run.chaos.withheld if run.chaos else 0
    lost = made - counts["blocks"]
    fates = {"withheld": withheld, "unsent": run.unsent} | {fate: counts[fate] for fate in FATES}
    fates["in_broker_or_dead_process"] = (
        lost + (run.chaos.added if run.chaos else 0) - sum(fates.values())
    )
    in_stalls = sum(
        loss["blocks"]
        for loss in run.watch.losses
        if any(abs(loss["at_s"] - stall["at_s"]) < AFTER_STALL_S for stall in run.watch.stalls)
    )
    return {"made": made, "lost_in_stalls": 0 if run.chaos else in_stalls, "lost": lost} | fates


def _most_growth_mb(name: str, faults: int) -> float:
    """Growth counts from the first third, when a locator may still have room for more sequences."""
    if not name.endswith("locator"):
        return MOST_GROWTH_MB
    filled = max(0.0, min(faults, MOST_SEQUENCES) - faults / 3)
    return MOST_GROWTH_MB + SEQUENCE_MB * filled


def _percentiles(values: Sequence[float]) -> dict[str, float]:
    shares = {"p50": 50, "p95": 95, "p99": 99, "max": 100} if values else {}
    return {name: round(float(np.percentile(values, share)), 2) for name, share in shares.items()}


def in_words(verdict: dict[str, Any]) -> str:
    def listed(figures: dict[str, Any]) -> str:
        return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in figures.items())

    parts = ["faults", "error_m", "latency_ms", "trips", "trip_ms", "monitor", "blocks"]
    parts += ["blows", "recovery_s", "hang_s"]
    heads = {"blows": "injected failures"}
    lines = [f"{heads.get(part, part)}: {listed(verdict[part])}" for part in parts if verdict[part]]
    lines += [f"stall: {listed(each)}" for each in verdict["stalls"]]
    lines += [f"loss: {listed(each)}" for each in verdict["losses"]]
    rows = [(name, *figures.values()) for name, figures in verdict["memory"].items()]
    lines += [table([("memory", "peak MB", "growth MB"), *rows]), *verdict["findings"]]
    result = "PASSED" if verdict["passed"] else f"FAILED: {'; '.join(verdict['failures'])}"
    return "\n".join([*lines, f"{result}, in {verdict['seconds']:g} s"])
