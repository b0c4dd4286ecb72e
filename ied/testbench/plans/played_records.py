"""Makes a record fit a lab's link: at its rate, with both ends in step, and a longer run-up."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, signal

from ied.common.errors import InputError
from ied.testbench.plans.shots import Shot
from sim_sources.block import Block

# The filter's corner as a share of the link's rate, and the samples that it takes to settle.
ANTI_ALIAS, SETTLING = 1 / 3, 6
# A dc line's run-up repeats this long a stretch at most, and needs the second.
DC_PERIOD_S, LEAST_DC_PERIOD_S = 0.02, 0.001
# A record's frequency is within this share of the rated one.
OFF_RATED = 0.05


def fitted(recorded: Shot, rate_hz: float, before_s: float) -> Shot:
    """The run-up repeats each record's first cycle, so that a relay has settled by the fault."""
    start_s = min(-before_s, max(recorded.starts_s.values()))
    times_s = start_s + np.arange(math.floor((recorded.end_s - start_s) * rate_hz)) / rate_hz
    shot = Shot(recorded.line, {}, {}, max(recorded.starts_s.values()))
    for name, block in recorded.blocks.items():
        own_s = recorded.starts_s[name] + np.arange(block.samples.shape[1]) / block.rate_hz
        curve = interpolate.make_interp_spline(own_s, _filtered(block, own_s, rate_hz), axis=1)
        first_s = own_s[0] + SETTLING / rate_hz
        period_s = _period_s(curve, first_s, recorded.line.frequency_hz, name)
        at_s = np.where(times_s < first_s, first_s + (times_s - first_s) % period_s, times_s)
        samples = curve(np.minimum(at_s, own_s[-1])).astype(np.float32)
        time_ns = next(iter(recorded.blocks.values())).time_ns
        shot.blocks[name] = replace(block, time_ns=time_ns, rate_hz=rate_hz, samples=samples)
        shot.starts_s[name] = start_s
    return shot


def _filtered(block: Block, times_s: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    known = np.isfinite(block.samples)
    rows = np.array(
        [
            np.interp(times_s, times_s[k], row[k])
            for row, k in zip(block.samples, known, strict=True)
        ]
    )
    if block.rate_hz <= rate_hz:
        return rows
    sections = signal.butter(2, ANTI_ALIAS * rate_hz, fs=block.rate_hz, output="sos")
    return np.asarray(rows[:, :1] + signal.sosfilt(sections, rows - rows[:, :1]))


def _period_s(curve: interpolate.BSpline, first_s: float, hertz: float | None, name: str) -> float:
    """The grid's own period, so that the repeats join with no step."""
    quiet_s = -first_s - 1e-4
    if quiet_s < (least_s := (1 + OFF_RATED) / hertz if hertz else LEAST_DC_PERIOD_S):
        raise InputError(
            f"the record of {name} has {max(0, 1e3 * quiet_s):.1f} ms before its fault, "
            f"and a lab needs {1e3 * least_s:.1f} ms"
        )
    if not hertz:
        return min(quiet_s, DC_PERIOD_S)
    periods_s = np.linspace(1 - OFF_RATED, 1 + OFF_RATED, 1001) / hertz
    times_s = first_s + np.linspace(0, min(quiet_s - least_s, 1 / hertz), 32)
    misfits = curve(times_s + periods_s[:, None]) - curve(times_s)[:, None]
    return float(periods_s[np.argmin((misfits**2).sum(axis=(0, 2)))])
