"""Draws the recorders: their rates, channels, transformers, clocks and gaps.

docs/blind-study.md gives the reason for each share.
"""

from dataclasses import dataclass, replace
from typing import Literal

from ied.testbench.blind.draws import Draws
from ied.testbench.blind.lines import Table
from sim_sources.block import CLOCK_FAILED
from sim_sources.emt.equipment import usual_cvt

Channels = Literal["both", "currents", "voltages"]

RATE_HZ, SNR_DB = (2e3, 5e6), (30.0, 70.0)
WAVE_RECORDER_HZ = 100e3
SLOW_CHANNELS: dict[Channels, float] = {"both": 0.9, "currents": 0.07, "voltages": 0.03}
FAST_CHANNELS: dict[Channels, float] = {"both": 0.6, "currents": 0.25, "voltages": 0.15}
# Of the lines, and how many times faster or slower the other recorders then are at most.
UNLIKE_SHARE, UNLIKE_RATES = 0.2, 8.0
CLOCKS = {"good": 0.88, "failed": 0.07, "silently wrong": 0.05}
MISSING_SHARE, MISWIRED_SHARE, RINGING_SHARE, BUS_VT_SHARE = 0.08, 0.04, 0.3, 0.5
# Of the wave recorders that have voltages alone.
HIGH_PASS_SHARE = 0.4
# Of the slower recorders from this voltage up, and of those the share with an active filter.
CVT_KV, CVT_SHARE, ACTIVE_SHARE = 138.0, 0.6, 0.4
# A CT's knee, in multiples of the voltage that its largest symmetrical fault current needs.
CT_MARGIN = (1.5, 20.0)
CT_RATIO, CT_OHM, DEMAGNETISED_SHARE = 400.0, 2.0, 0.4
# 95 in 100 of the transformers are within these.
ERRORS = {
    "ct_error_percent": 1.5,
    "vt_error_percent": 1.5,
    "ct_error_deg": 0.7,
    "vt_error_deg": 1.0,
}
MOST_ERROR = 15.0
# What a locked clock is within.
LOCKED_NS = 50.0
BEFORE_S = (0.05, 0.1)
# A short time before the trigger: its share, and its range in s.
SHORT_SLOW, SHORT_FAST = (0.08, (0.005, 0.04)), (0.25, (0.001, 0.03))
LATE_SHARE, LOST_SHARE, LONGEST_GAP_S = 0.03, 0.04, 0.01


@dataclass(frozen=True, slots=True, kw_only=True)
class End:
    """What one terminal's recorder keeps. Times count from the start of the disturbance."""

    rate_hz: float
    channels: Channels = "both"
    first_s: float = 0.0
    gaps_s: tuple[tuple[float, float], ...] = ()
    """The samples between each pair of times are lost."""
    missing: bool = False


def draw_recorders(
    draws: Draws, system: Table, faults_ka: list[float]
) -> tuple[list[End], list[str]]:
    """It adds their sensors and clocks to the system's table.

    `faults_ka` is the largest current that each terminal's CTs can meet on an ac line.
    """
    terminals = system["terminals"]
    ends = [_end(draws, draws.wide(*RATE_HZ))] * len(terminals)
    if draws.chance(UNLIKE_SHARE):
        rate_hz = ends[0].rate_hz
        low, high = max(RATE_HZ[0], rate_hz / UNLIKE_RATES), min(RATE_HZ[1], rate_hz * UNLIKE_RATES)
        ends[1:] = [_end(draws, draws.wide(low, high)) for _ in ends[1:]]
    system["recorder"] = {
        "rate_hz": max(end.rate_hz for end in ends),
        "snr_db": draws.even(*SNR_DB),
        "current_range_ka": 100.0 if system["kind"] == "ac" else 30.0,
    }
    if missing := draws.chance(MISSING_SHARE):
        n = draws.one_of(range(len(ends)))
        ends[n] = replace(ends[n], missing=True)
    ringing, high_pass = draws.chance(RINGING_SHARE), draws.chance(HIGH_PASS_SHARE)
    for n, (terminal, end) in enumerate(zip(terminals, ends, strict=True)):
        terminal["clock_offset_ns"] = draws.even(-LOCKED_NS, LOCKED_NS)
        terminal["sensors"] = _sensors(draws, system, end, ringing, high_pass)
        if faults_ka and end.channels != "voltages" and not end.missing:
            terminal["sensors"]["ct"] = _ct(draws, faults_ka[n])
    clock = _spoil_a_clock(draws, terminals)
    if miswired := draws.chance(MISWIRED_SHARE):
        _miswire(draws, draws.one_of(terminals), system["kind"] == "ac")

    kept = [(end, t["sensors"]) for end, t in zip(ends, terminals, strict=True) if not end.missing]
    slowest_hz, channels = min(end.rate_hz for end, _ in kept), {end.channels for end, _ in kept}
    seen = [sensors for end, sensors in kept if end.channels != "currents"]
    groups = {
        "under 10 kHz": slowest_hz < 10e3,
        "10 to 100 kHz": 10e3 <= slowest_hz < WAVE_RECORDER_HZ,
        "over 100 kHz": slowest_hz >= WAVE_RECORDER_HZ,
        "unlike rates": len({end.rate_hz for end, _ in kept}) > 1,
        "voltages and currents": channels == {"both"},
        "voltages alone": channels == {"voltages"},
        "currents alone": channels == {"currents"},
        "unlike channels": len(channels) > 1,
        "under 45 dB": system["recorder"]["snr_db"] < 45,
        "ringing": any("ring_khz" in sensors for _, sensors in kept),
        "high-pass voltages": any("high_pass_khz" in sensors for sensors in seen),
        "CVT": any("cvt" in sensors for sensors in seen),
        "VTs on the bus": any(sensors["voltages_on"] == "bus" for sensors in seen),
        "miswired": miswired,
        f"clock {clock}": True,
        "an end missing": missing,
    }
    return ends, [name for name, holds in groups.items() if holds]


def draw_spans(
    draws: Draws, ends: list[End], trigger_s: float, stop_s: float
) -> tuple[list[End], list[str]]:
    """Draw when each record begins, and what it loses."""
    share, range_s = SHORT_FAST if ends[0].rate_hz >= WAVE_RECORDER_HZ else SHORT_SLOW
    short = draws.chance(share)
    before_s = draws.wide(*range_s) if short else draws.even(*BEFORE_S)
    ends = [replace(end, first_s=trigger_s - draws.off_by(before_s, 0.1)) for end in ends]
    kept = [n for n, end in enumerate(ends) if not end.missing]
    if late := draws.chance(LATE_SHARE):
        n = draws.one_of(kept)
        ends[n] = replace(ends[n], first_s=trigger_s + draws.wide(0.02, 0.4) * (stop_s - trigger_s))
    if lost := draws.chance(LOST_SHARE):
        end = ends[n := draws.one_of(kept)]
        longest_s = max(min(LONGEST_GAP_S, (stop_s - end.first_s) / 10), 2 / end.rate_hz)
        starts_s = [draws.even(end.first_s, stop_s) for _ in range(draws.one_of((1, 2, 3)))]
        gaps_s = tuple((at_s, at_s + draws.wide(1 / end.rate_hz, longest_s)) for at_s in starts_s)
        ends[n] = replace(end, gaps_s=gaps_s)
    groups = {"short pre-trigger": short, "late record": late, "lost samples": lost}
    return ends, [name for name, holds in groups.items() if holds]


def _end(draws: Draws, rate_hz: float) -> End:
    rate_hz = float(f"{rate_hz:.3g}")
    shares = FAST_CHANNELS if rate_hz >= WAVE_RECORDER_HZ else SLOW_CHANNELS
    return End(rate_hz=rate_hz, channels=draws.weighted(shares))


def _sensors(draws: Draws, system: Table, end: End, ringing: bool, high_pass: bool) -> Table:
    hertz, fast = system["frequency_hz"], end.rate_hz >= WAVE_RECORDER_HZ
    sensors: Table = {
        # A converter station has its dividers at the line's entrance.
        "voltages_on": "bus" if hertz and draws.chance(BUS_VT_SHARE) else "line",
        "current_khz": draws.wide(100, 1000),
        # A wave recorder has a divider or a coupler of its own.
        "voltage_khz": draws.wide(100, 1000) if fast else draws.wide(2, 100),
    }
    for key, bound in ERRORS.items():
        if hertz or key.endswith("percent"):
            errors = (draws.error(bound) for _ in range(3 if hertz else 2))
            sensors[key] = [min(max(each, -MOST_ERROR), MOST_ERROR) for each in errors]
    if fast and ringing:
        sensors |= {"ring_khz": draws.wide(150, 1000), "ring_q": draws.even(1.5, 6)}
    if fast and high_pass and end.channels == "voltages":
        sensors |= {"high_pass_khz": draws.wide(1, 30), "voltage_range_pu": draws.wide(0.1, 1)}
    if hertz and not fast and system["nominal_kv"] >= CVT_KV and draws.chance(CVT_SHARE):
        sensors["cvt"] = usual_cvt(hertz, draws.chance(ACTIVE_SHARE), draws.wide(45, 200))
    return sensors


def _ct(draws: Draws, fault_ka: float) -> Table:
    knee_v = draws.wide(*CT_MARGIN) * 1e3 * fault_ka / CT_RATIO * CT_OHM
    sizes = [0.2 if draws.chance(DEMAGNETISED_SHARE) else 0.8 for _ in range(3)]
    remanence = [draws.signed(draws.even(0.2 * (most > 0.2), most)) for most in sizes]
    return {"ratio": CT_RATIO, "burden_ohm": CT_OHM, "saturation_v": knee_v, "remanence": remanence}


def _spoil_a_clock(draws: Draws, terminals: list[Table]) -> str:
    clock = draws.weighted(CLOCKS)
    if clock == "failed":
        out_ns = draws.signed(draws.wide(1e4, 2e8))
        draws.one_of(terminals).update(clock_offset_ns=out_ns, clock_quality=CLOCK_FAILED)
    elif clock == "silently wrong":
        # It has run free, or it counts in another time scale.
        out_ns = draws.one_of((draws.wide(1e4, 2e7), 1e9 * draws.one_of((1, 18, 37, 3600))))
        draws.one_of(terminals)["clock_offset_ns"] += draws.signed(out_ns)
    return clock


def _miswire(draws: Draws, terminal: Table, ac: bool) -> None:
    phases = "ABC" if ac else "PN"
    slips = [{"reversed_cts": phases}, {"reversed_cts": draws.one_of(phases)}]
    slips.append({"phase_order": draws.one_of(("ACB", "BAC", "CBA", "BCA")) if ac else "NP"})
    terminal["sensors"].update(draws.one_of(slips))
