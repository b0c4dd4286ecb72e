"""What is wrong with one record's channels, or with the settings by which it is read."""

from collections.abc import Sequence

import numpy as np

from ied.settings.line import LineSettings
from ied.settings.recorders import RecorderSettings
from ied.terminal.misfits import LOWEST, Misfit, is_near, kv_of, look_at, misfits_of
from ied.terminal.steady import LOOK_S, Steady
from sim_sources import Channel, Record
from sim_sources.block import Block
from sim_sources.records.missing import longest_clip_s

# The protection and the phasors need more than this many cycles before a fault.
SHORT_LOOK_CYCLES = 1.25
# Twice the fully offset peak that the largest breakers are made for. A few samples beyond it
# may be damaged ones.
MOST_PEAK_A, MOST_GLITCHES = 500e3, 8
# A top that is cut off for this share of a cycle has lost a tenth of the peak. Less hardly moves
# a distance.
CLIPPED_CYCLES = 0.15


def steady_from(
    line: LineSettings, terminal: RecorderSettings, block: Block, start: int = 0
) -> Steady | None:
    """Take the longest look that ends before the fault."""
    # The settings may say 60 Hz of a 50 Hz line.
    short_s = SHORT_LOOK_CYCLES / min(line.frequency_hz or 300.0, 50.0)
    spans_s = (LOOK_S, LOOK_S / 2, short_s) if line.frequency_hz else (short_s,)
    looks = (look_at(line, terminal, block, start, span_s) for span_s in spans_s)
    steady = [look for look in looks if look]
    return max(steady, key=lambda each: each.volts.size + each.amperes.size, default=None)


def misfits_in(
    line: LineSettings, terminal: RecorderSettings, block: Block, primary: Sequence[bool]
) -> dict[Misfit, str]:
    """`primary` says whether the voltages are in volts, and whether the currents are in amperes."""
    first = steady_from(line, terminal, block)
    found = misfits_of(line, first) if first else {}
    end = max(0, block.samples.shape[1] - round(LOOK_S / 2 * block.rate_hz))
    # It may have begun in a fault or a swing, or while the open line rang.
    if found and (last := steady_from(line, terminal, block, end)):
        if line.frequency_hz and is_near(last.hertz, line.frequency_hz):
            found.pop("frequency", None)
        if kv_of(last) > LOWEST * line.nominal_kv:
            found.pop("low_voltage", None)
    amperes = np.abs(block.samples[len(terminal.voltages) :])
    if (beyond := amperes[amperes > MOST_PEAK_A]).size > MOST_GLITCHES:
        found["current"] = (
            f"currents of {beyond.max() / 1e6:.2g} megamperes are not plausible: check their "
            "ratio and unit"
        )
    unknown = ["high_voltage", "low_voltage"] * (not primary[0]) + ["current"] * (not primary[1])
    return {kind: words for kind, words in found.items() if kind not in unknown}


def clipping(
    line: LineSettings, record: Record, volts: Sequence[Channel], amperes: Sequence[Channel]
) -> dict[Misfit, str]:
    """Find the channels that stay at their limit for long enough to spoil a phasor."""
    if not line.frequency_hz:
        return {}
    found: dict[Misfit, str] = {}
    groups: dict[Misfit, Sequence[Channel]] = {
        "clipped_voltages": volts,
        "clipped_currents": amperes,
    }
    for kind, channels in groups.items():
        cycles = {
            channel.name: longest_clip_s(channel.values, record.times_s) * line.frequency_hz
            for channel in channels
        }
        if names := [repr(name) for name, own in cycles.items() if own > CLIPPED_CYCLES]:
            found[kind] = f"is clipped at the limit of its range in {', '.join(names)}"
    return found
