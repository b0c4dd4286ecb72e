"""Draws the recorders: their rate, channels, sensors and clocks, and the end that is missing."""

from dataclasses import dataclass

from ied.testbench.blind.dice import Dice
from ied.testbench.blind.lines import Table
from sim_sources.block import CLOCK_FAILED

RATE_HZ, SNR_DB = (2e3, 5e6), (30.0, 70.0)
# Relays and disturbance recorders nearly always have both quantities, and wave recorders less so.
WAVE_RECORDER_HZ = 100e3
SLOW_CHANNELS = {"both": 0.9, "currents": 0.07, "voltages": 0.03}
FAST_CHANNELS = {"both": 0.6, "currents": 0.25, "voltages": 0.15}
CLOCKS = {"good": 0.88, "failed": 0.07, "silently wrong": 0.05}
MISSING_SHARE, MISWIRED_SHARE, RINGING_SHARE = 0.08, 0.04, 0.3
# Of the wave recorders that have voltages alone.
HIGH_PASS_SHARE = 0.4
# What a locked clock is within.
LOCKED_NS = 50.0


@dataclass(frozen=True, slots=True)
class Recorders:
    channels: str
    missing: str | None
    groups: list[str]


def draw_recorders(dice: Dice, system: Table) -> Recorders:
    """It adds them to the system's table."""
    rate_hz = float(f"{dice.wide(*RATE_HZ):.3g}")
    snr_db = dice.even(*SNR_DB)
    terminals = system["terminals"]
    fast, ac = rate_hz >= WAVE_RECORDER_HZ, system["kind"] == "ac"
    channels = dice.weighted(FAST_CHANNELS if fast else SLOW_CHANNELS)
    high_pass = fast and channels == "voltages" and dice.chance(HIGH_PASS_SHARE)
    ringing = fast and dice.chance(RINGING_SHARE)
    system["recorder"] = {
        "rate_hz": rate_hz,
        "snr_db": snr_db,
        "current_range_ka": 100.0 if ac else 30.0,
    }
    for terminal in terminals:
        terminal["clock_offset_ns"] = dice.even(-LOCKED_NS, LOCKED_NS)
        terminal["sensors"] = sensors = {"voltages_on": "line", "current_khz": dice.wide(100, 1000)}
        # A CVT passes a few kilohertz, so a wave recorder has a divider or a coupler of its own.
        sensors["voltage_khz"] = dice.wide(100, 1000) if fast else dice.wide(2, 100)
        if ringing:
            sensors |= {"ring_khz": dice.wide(150, 1000), "ring_q": dice.even(1.5, 6)}
        if high_pass:
            sensors |= {"high_pass_khz": dice.wide(1, 30), "voltage_range_pu": dice.wide(0.1, 1)}

    clock = dice.weighted(CLOCKS)
    if clock == "failed":
        out_ns = dice.signed(dice.wide(1e4, 2e8))
        dice.one_of(terminals).update(clock_offset_ns=out_ns, clock_quality=CLOCK_FAILED)
    elif clock == "silently wrong":
        # It has run free, or it counts in another time scale.
        out_ns = dice.one_of((dice.wide(1e4, 2e7), 1e9 * dice.one_of((1, 18, 37, 3600))))
        dice.one_of(terminals)["clock_offset_ns"] += dice.signed(out_ns)
    if miswired := dice.chance(MISWIRED_SHARE):
        phases = "ABC" if ac else "PN"
        slips = [{"reversed_cts": phases}, {"reversed_cts": dice.one_of(phases)}]
        slips.append({"phase_order": dice.one_of(("ACB", "BAC", "CBA", "BCA")) if ac else "NP"})
        dice.one_of(terminals)["sensors"].update(dice.one_of(slips))
    missing = dice.one_of(terminals)["name"] if dice.chance(MISSING_SHARE) else None
    groups = {
        "under 10 kHz": rate_hz < 10e3,
        "10 to 100 kHz": 10e3 <= rate_hz < WAVE_RECORDER_HZ,
        "over 100 kHz": fast,
        "voltages and currents" if channels == "both" else f"{channels} alone": True,
        "under 45 dB": snr_db < 45,
        "ringing": ringing,
        "high-pass voltages": high_pass,
        "miswired": miswired,
        f"clock {clock}": True,
        "an end missing": missing is not None,
    }
    return Recorders(channels, missing, [name for name, holds in groups.items() if holds])
