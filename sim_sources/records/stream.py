"""Cuts the chosen channels of a record into blocks."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sim_sources.block import Block
from sim_sources.records.record import Record, RecordError

# Bounds the memory that a record with one tiny time step could ask for.
MAX_RESAMPLED = 50_000_000

# The sample from which each state of the poles holds, and its bit for each open pole.
Poles = Mapping[int, int]

_PREFIXES = {"k": 1e3, "K": 1e3, "к": 1e3, "M": 1e6, "m": 1e-3, "м": 1e-3}
_UNITS = {"v", "volt", "volts", "в", "a", "amp", "amps", "а"}


def unit_scale(unit: str) -> float:
    """What takes a value in this unit to V or A. Any other unit is left as it is."""
    return _PREFIXES.get(unit[:1], 1.0) if unit[1:].casefold() in _UNITS else 1.0


def as_block(record: Record, names: Sequence[str]) -> Block:
    """The channels as one block on an even grid, in V and A where they carry those units."""
    channels = [record.channel(name) for name in names]
    times_s = record.times_s
    if times_s.size < 2:
        raise RecordError(f"{record.source}: holds only one sample")
    rate_hz = record.rate_hz or _even_rate_hz(record)
    if times_s[-1] * rate_hz > max(MAX_RESAMPLED, times_s.size):
        raise RecordError(f"{record.source}: is over {MAX_RESAMPLED} samples at its highest rate")
    grid_s = times_s if record.rate_hz else np.arange(int(times_s[-1] * rate_hz) + 1) / rate_hz
    skew_s = min(channel.skew_s for channel in channels)
    scales = [unit_scale(channel.unit) for channel in channels]
    samples = np.empty((len(channels), grid_s.size), np.float32)
    with np.errstate(over="ignore"):
        for row, channel, scale in zip(samples, channels, scales, strict=True):
            values = channel.values
            if np.isnan(values).all():
                raise RecordError(f"{record.source}: channel {channel.name!r} has no values")
            if grid_s is not times_s or channel.skew_s != skew_s:
                values = np.interp(grid_s, times_s + (channel.skew_s - skew_s), values)
            row[:] = values * scale
        steps = np.multiply([channel.step for channel in channels], scales).astype(np.float32)
    if abs(skew_s) > 1 or not np.isfinite(steps).all():
        raise RecordError(f"{record.source}: a channel's skew or multiplier is absurdly large")
    return Block(
        time_ns=record.start_ns + round(skew_s * 1e9),
        index=0,
        rate_hz=rate_hz,
        samples=samples,
        steps=steps,
        clock_quality=record.clock_quality,
        last=True,
    )


def _even_rate_hz(record: Record) -> float:
    """The highest rate in use, averaged over many samples since timestamps are rounded."""
    span = min(64, record.times_s.size - 1)
    return float(span / np.min(record.times_s[span:] - record.times_s[:-span]))


def pole_states(record: Record, names: Sequence[str], rate_hz: float, set_is_open: bool) -> Poles:
    """From one status channel for all three poles, or from one for each."""
    states = np.array([record.status(name).values == set_is_open for name in names])
    bits = (np.broadcast_to(states, (3, states.shape[1])) << np.c_[0:3]).sum(axis=0)
    changes = np.flatnonzero(np.diff(bits, prepend=-1))
    return {round(record.times_s[n] * rate_hz): int(bits[n]) for n in changes}


def cut(whole: Block, size: int, poles: Poles | None = None) -> Iterator[Block]:
    """A block holds one state of the poles, so one also ends wherever they change."""
    total, state, poles = whole.samples.shape[1], whole.open_poles, poles or {}
    starts = sorted({*range(0, total, size), *(start for start in poles if start < total)})
    for start, stop in itertools.pairwise([*starts, total]):
        state = poles.get(start, state)
        yield replace(
            whole,
            time_ns=whole.time_after(start),
            index=whole.index + start,
            samples=whole.samples[:, start:stop],
            last=whole.last and stop == total,
            open_poles=state,
        )
