"""Puts a terminal's samples on another's time: by the clocks, the load flow or the onsets."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from detectors.excerpt import CYCLE
from locator.fronts.lags import clock_deviation_ns, clock_has_failed
from locator.fronts.pairing import same_onset_ns
from locator.line import Line
from locator.measured.end import Complexes
from locator.measured.profile import SURGE_OHM, charging_a, doubles_load, is_primary
from locator.measured.signals import AMPERES, VOLTS
from locator.measured.terminal_log import TerminalLog
from locator.reasons import Reason, reason

# Two ends' transformers and anti-alias filters differ in angle by this much, 95 times in 100.
INSTRUMENT_RAD = math.radians(2)
# The share by which the angle across the line may be off: with its reactance known, with the
# reactance guessed from the surge impedance, and with a series capacitor that may be in or out.
KNOWN_X, GUESSED_X, COMPENSATED_X = 0.1, 0.35, 0.7
# No line is run with more than this angle across it.
LOAD_ANGLE_RAD = math.radians(30)
# The ends' power and voltage before the fault agree within these shares, if they are wired right.
POWER_SLACK, VOLTAGE_SLACK = 0.3, 0.25
# A sound line's currents sum to less than this many times the charging at its rating, and this
# share of the currents themselves.
MOST_CHARGING, CT_SLACK = 1.3, 0.3
# The other sequences of a sound load are below this share of its own.
BALANCED = 0.3
# A free-running clock of 20 ppm drifts by about INSTRUMENT_RAD in this time.
HOLDS_NS = 5 * 10**9
# A phasor below this many times its noise, or this share of the largest phase, is an open pole's.
LEAST_RATIO, LEAST_SHARE = 3.0, 0.1


@dataclass(frozen=True, slots=True)
class Alignment:
    ahead_ns: int
    """How far the terminal's clock is ahead of the other's."""
    doubt_rad: float
    mismatch: Reason | None = None
    """Why the two ends' signals cannot be those of one line."""
    contradicted_ns: int = 0
    """By how much the load flow shows a clock to be out that claims to be good."""


@dataclass(frozen=True, slots=True)
class Clocks:
    """How the terminals were aligned with the terminal `base`, at this time of its clock."""

    base: int
    time_ns: int
    alignments: dict[int, Alignment]

    def at(self, time_ns: int, base: int) -> dict[int, Alignment]:
        holds = base == self.base and abs(time_ns - self.time_ns) < HOLDS_NS
        return self.alignments if holds else {}


def align(
    line: Line,
    base: TerminalLog,
    other: TerminalLog,
    clocks_ns: int | None,
    earlier: Alignment | None,
    mismatch: Reason | None,
) -> Alignment:
    """`clocks_ns` is how far the other clock is known to be ahead, if they can be compared.

    `earlier` is from before a trip, since an open line has no load flow to go by.
    """
    rad_per_ns = 2 * math.pi / CYCLE / base.period_ns
    timed = base.onset.fired == other.onset.fired == "wave"
    # Near a voltage zero a wave is flagged up to a quarter of a cycle late.
    slack_rad = line.transit_ns() * rad_per_ns + (math.pi / 2 if timed else math.pi)
    by_onsets = Alignment(_between_onsets_ns(line, base, other, clocks_ns), slack_rad / 2)
    first = by_onsets
    if clocks_ns is not None and not any(clock_has_failed(log.onset) for log in (base, other)):
        unsure_ns = sum(clock_deviation_ns(log.onset.clock_quality, 0) for log in (base, other))
        by_clocks = Alignment(clocks_ns, math.hypot(2 * unsure_ns * rad_per_ns, INSTRUMENT_RAD))
        first = min(by_clocks, by_onsets, key=lambda each: each.doubt_rad)
    if earlier and (earlier.contradicted_ns or earlier.doubt_rad <= first.doubt_rad):
        first = earlier

    def turned(ahead_ns: int) -> Complexes:
        return other.steady_at(base.steady_ns + ahead_ns, base.hertz)

    loaded = _loaded(base) & _loaded(other)
    if mismatch:
        return replace(first, mismatch=mismatch)
    out_ns = by_onsets.ahead_ns - first.ahead_ns
    if not (flow := _load_angle(line, base, turned(first.ahead_ns), loaded)):
        # With no load flow to go by, only the first waves can show that a clock is out.
        if timed and first is not earlier and abs(out_ns) > same_onset_ns(line):
            return replace(by_onsets, contradicted_ns=out_ns)
        return first
    if (
        first is not by_onsets
        and abs(flow[0]) <= 2 * math.hypot(flow[1], first.doubt_rad) + flow[2]
    ):
        if first.doubt_rad <= max(flow[1], 2 * INSTRUMENT_RAD):
            return first
        return Alignment(first.ahead_ns - round(flow[0] / rad_per_ns), flow[1])
    # Clocks that put the waves within a transit of each other are not a quarter of a cycle out.
    borne_out = timed and abs(out_ns) <= line.transit_ns() + base.period_ns
    if borne_out and first is not by_onsets and abs(flow[0]) > math.pi / 2:
        return replace(first, mismatch=reason("phases_differ"))
    # The load flow gives the offset within a cycle, and the onsets say which cycle.
    angle_rad, doubt_rad, _ = _load_angle(line, base, turned(by_onsets.ahead_ns), loaded) or flow
    if abs(angle_rad) > slack_rad + doubt_rad:
        return replace(first, mismatch=reason("phases_differ"))
    ahead_ns = by_onsets.ahead_ns - round(angle_rad / rad_per_ns)
    contradicted_ns = 0 if first in (by_onsets, earlier) else ahead_ns - first.ahead_ns
    return Alignment(ahead_ns, doubt_rad, None, contradicted_ns)


def _between_onsets_ns(
    line: Line, base: TerminalLog, other: TerminalLog, clocks_ns: int | None
) -> int:
    """Of two faults in a row, each end may see another as the main one.

    Even a failed clock is often near the truth, so onsets that the clocks put together come first.
    """
    main_ns = other.onset.time_ns - base.onset.time_ns
    if clocks_ns is None:
        return main_ns
    apart_ns = [main_ns, *(b - a for a in base.onsets_ns for b in other.onsets_ns)]
    return next((ns for ns in apart_ns if abs(ns - clocks_ns) <= same_onset_ns(line)), main_ns)


def _loaded(log: TerminalLog) -> np.ndarray:
    """Which of the six rows carried a steady sine."""
    sizes = np.abs(log.steady)
    largest = np.repeat([sizes[VOLTS].max(), sizes[AMPERES].max()], 3)
    return np.asarray((sizes > LEAST_RATIO * log.noise) & (sizes > LEAST_SHARE * largest))


def _load_angle(
    line: Line, base: TerminalLog, other: Complexes, loaded: np.ndarray
) -> tuple[float, float, float] | None:
    """By how much the other end leads what this end's load flow gives it, the doubt of that, and
    what a series capacitor that the settings do not name could add.

    Each phase gives an angle and the middle one counts, since a phase may be open or leaking. On a
    teed line two ends do not carry one load, so only their voltages are compared.
    """
    volts, amperes = base.steady[VOLTS], base.steady[AMPERES]
    hertz, found, hidden_rad = base.hertz, [], 0.0
    length_rad = 2 * math.pi * hertz * line.transit_ns() / 1e9
    # An open pole's voltage may be the bus's, so only the phases that carry load count.
    metered = not np.isnan([amperes, other[AMPERES]]).any()
    phases = loaded[VOLTS] & loaded[AMPERES] if metered else loaded[VOLTS]
    if phases.any():
        across, doubt_rad = np.ones(3, complex), LOAD_ANGLE_RAD * min(1.0, 4 * length_rad + 0.2)
        primary = is_primary(line, float(np.abs(volts).max()))
        if primary and not (line.teed or np.isnan(amperes).any()):
            ohm, share = 1j * SURGE_OHM * math.sin(length_rad), GUESSED_X
            if impedances := line.impedances():
                ohm = sum(
                    complex(z.r1_ohm_per_km, z.x1_ohm_per_km) * branch.length_km
                    for z, branch in zip(impedances, line.graph().branches, strict=True)
                )
                ohm *= math.sin(length_rad) / length_rad
                share = COMPENSATED_X if line.series_compensated else KNOWN_X
            across[phases] = math.cos(length_rad) - ohm * amperes[phases] / volts[phases]
            across_rad = float(np.abs(np.angle(across)).max())
            doubt_rad, hidden_rad = share * across_rad, (COMPENSATED_X - share) * across_rad
        found.append((other[VOLTS][phases] / (volts * across)[phases], doubt_rad))
    if (phases := loaded[AMPERES]).any() and not line.teed:
        load_a = float(np.abs([amperes[phases], other[AMPERES][phases]]).min())
        found.append(
            (
                -other[AMPERES][phases] / amperes[phases],
                (charging_a(line, hertz) or math.inf) / load_a,
            )
        )
    if not found or (best := min(found, key=lambda each: each[1]))[1] > LOAD_ANGLE_RAD:
        return None
    mean = np.mean(best[0] / np.abs(best[0]))
    angle_rad = np.angle(mean * np.exp(1j * np.median(np.angle(best[0] * mean.conj()))))
    return float(angle_rad), math.hypot(best[1], INSTRUMENT_RAD), hidden_rad


def mismatch_of(line: Line, logs: Mapping[int, TerminalLog], hertz: float) -> Reason | None:
    """It needs no angle between the ends."""
    for end, log in logs.items():
        if phase := _reversed_phase(log):
            return reason("ct_reversed", terminal=line.terminals[end], phase=phase)
    for rows in (VOLTS, AMPERES):
        turns = {_rotation(log.steady[rows]) for log in logs.values() if _loaded(log)[rows].all()}
        if turns >= {1, 2}:
            return reason("rotation_differs")
    return _flows_differ(line, list(logs.values()), hertz)


def keeps_its_load(
    line: Line, logs: Mapping[int, TerminalLog], aligned: Mapping[int, Alignment]
) -> bool:
    """Whether the currents before the fault summed to more than the line's charging can be.

    It needs no voltages, but clocks that the first waves bear out.
    """
    first = next(iter(logs.values()))
    onsets_ns = [log.onset.time_ns - aligned[n].ahead_ns for n, log in logs.items()]
    if (
        len(logs) < len(line.terminals)
        or line.graph().taps()
        or any(log.onset.fired != "wave" for log in logs.values())
        or max(onsets_ns) - min(onsets_ns) > line.transit_ns() + first.period_ns
        or max(each.doubt_rad for each in aligned.values()) > LOAD_ANGLE_RAD
    ):
        return False
    times_ns = {n: onsets_ns[0] + aligned[n].ahead_ns for n in logs}
    amperes = np.array(
        [log.steady_at(times_ns[n], first.hertz)[AMPERES] for n, log in logs.items()]
    )
    noise = np.linalg.norm([log.noise[AMPERES] for log in logs.values()], axis=0)
    most = MOST_CHARGING * charging_a(line, first.hertz) + CT_SLACK * np.abs(amperes).sum(axis=0)
    # One phase may be leaking.
    return (
        bool(line.nominal_kv) and np.count_nonzero(np.abs(amperes.sum(axis=0)) > most + noise) > 1
    )


def _rotation(phasors: Complexes) -> int | None:
    """1 for three balanced phases in the order ABC, 2 for ACB, and None for unbalanced ones."""
    sequences = np.abs(np.fft.ifft(phasors))
    main = int(sequences.argmax())
    return main if main and np.delete(sequences, main).max() < BALANCED * sequences[main] else None


def _reversed_phase(log: TerminalLog) -> str | None:
    if not _loaded(log)[AMPERES].all():
        return None
    flipped = (1 - 2 * np.eye(3)) * log.steady[AMPERES]
    return next((p for p, amperes in zip("ABC", flipped, strict=True) if _rotation(amperes)), None)


def _flows_differ(line: Line, logs: Collection[TerminalLog], hertz: float) -> Reason | None:
    """A leak on one phase is no mismatch, so most must fail."""
    loaded = np.array([_loaded(log) for log in logs])
    # A terminal of a teed line may well carry no load.
    carrying = np.count_nonzero(loaded[:, AMPERES], axis=0) >= 2
    phases, ends = loaded[:, VOLTS].all(axis=0) & carrying, np.array([log.steady for log in logs])
    if not phases.any():
        return None
    volts, amperes = ends[:, VOLTS][:, phases], ends[:, AMPERES][:, phases]
    if np.median(np.abs(volts).min(axis=0) / np.abs(volts).max(axis=0)) < 1 - VOLTAGE_SLACK:
        return reason("voltages_differ")
    if len(logs) < len(line.terminals) or line.graph().taps() or np.isnan(amperes).any():
        return None
    powers = volts * amperes.conj()
    # With next to no load, the line's own losses are a large share of the power.
    level = float(np.abs(volts).max())
    least = level * charging_a(line, hertz) * is_primary(line, level)
    apart = np.abs(powers.real.sum(axis=0)) / np.maximum(np.abs(powers).max(axis=0), least)
    # A reversed end doubles a reactive load too, beyond what the line's own reactance takes.
    doubled = doubles_load(np.abs(powers.sum(axis=0)), np.abs(powers).sum(axis=0), least)
    failed = np.count_nonzero((apart > POWER_SLACK) | doubled)
    return reason("power_differs") if 2 * failed > apart.size else None
