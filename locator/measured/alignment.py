"""Puts a terminal's samples on another's time: by the clocks, the load flow or the onsets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from detectors.excerpt import CYCLE
from locator.fronts.lags import clock_deviation_ns, clock_has_failed
from locator.fronts.pairing import same_onset_ns
from locator.line import Line
from locator.measured.end import Complexes
from locator.measured.profile import SURGE_OHM, charging_a, is_primary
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
# A free-running clock of 20 ppm drifts by about INSTRUMENT_RAD in this time.
HOLDS_NS = 5 * 10**9


@dataclass(frozen=True, slots=True)
class Alignment:
    ahead_ns: int
    """How far the terminal's clock is ahead of the other's."""
    doubt_rad: float
    mismatch: Reason | None = None
    """Why the two ends' signals cannot be those of one line."""
    contradicted_ns: int = 0
    """How far the load flow shows a clock to be out that claims to be good."""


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
    clocks_ns: int,
    earlier: Alignment | None,
    mismatch: Reason | None,
) -> Alignment:
    """`clocks_ns` is how far the other clock is known to be ahead.

    `earlier` is from before a trip, since an open line has no load flow to go by.
    """
    rad_per_ns = 2 * math.pi / CYCLE / base.period_ns
    timed = base.onset.fired == other.onset.fired == "wave"
    # Near a voltage zero a wave is flagged up to a quarter of a cycle late.
    slack_rad = line.transit_ns() * rad_per_ns + (math.pi / 2 if timed else math.pi)
    by_onsets = Alignment(_between_onsets_ns(line, base, other, clocks_ns), slack_rad / 2)
    first = by_onsets
    if not any(clock_has_failed(log.onset) for log in (base, other)):
        unsure_ns = sum(clock_deviation_ns(log.onset.clock_quality, 0) for log in (base, other))
        by_clocks = Alignment(clocks_ns, math.hypot(2 * unsure_ns * rad_per_ns, INSTRUMENT_RAD))
        first = min(by_clocks, by_onsets, key=lambda each: each.doubt_rad)
    if earlier and (earlier.contradicted_ns or earlier.doubt_rad <= first.doubt_rad):
        first = earlier

    def turned(ahead_ns: int) -> Complexes:
        return other.steady_at(base.steady_ns + ahead_ns, base.hertz)

    loaded = base.loaded() & other.loaded()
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


def _between_onsets_ns(line: Line, base: TerminalLog, other: TerminalLog, clocks_ns: int) -> int:
    """Of two faults in a row, each end may see another as the main one.

    Even a failed clock is often near the truth, so onsets that the clocks put together come first.
    """
    main_ns = other.onset.time_ns - base.onset.time_ns
    if abs(main_ns - clocks_ns) <= same_onset_ns(line):
        return main_ns
    # Other onsets must fit better, since one end's clearing can meet the other's fault by chance.
    apart_ns = (b - a for a in base.onsets_ns for b in other.onsets_ns)
    return next((ns for ns in apart_ns if abs(ns - clocks_ns) <= same_onset_ns(line) / 2), main_ns)


def _load_angle(
    line: Line, base: TerminalLog, other: Complexes, loaded: np.ndarray
) -> tuple[float, float, float] | None:
    """Return the angle by which the other end leads what this end's load flow gives it.

    Its doubt follows, and then what a series capacitor that the settings do not name could add.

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
