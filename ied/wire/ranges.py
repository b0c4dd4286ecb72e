"""Checks that a flag's or a measurement's numbers are in ranges that a detector could send."""

import math

from detectors import Arrival, EarthFront, Measurement, Trace
from detectors.echoes import MOST_ECHOES
from detectors.excerpt import CYCLE, Excerpt
from ied.wire.block_codec import LATEST_NS

# These counts bound the work that one message can cause.
MOST_FRONTS = 8
MOST_WINDOWS = 64
MOST_EXCERPT_SAMPLES = 256
# Of a dc line's transient. No detector's frames are faster or slower.
SHORTEST_PERIOD_NS, LONGEST_PERIOD_NS = 1e4, 1e7
LONGEST_UNCERTAINTY_NS = 1e12


def check_arrival(arrival: Arrival) -> None:
    """Raise a ValueError that names the part which is out of range."""
    numbers = [arrival.rate_hz, arrival.over_threshold_db]
    for front in (arrival, *arrival.fronts):
        numbers += [front.size, front.snr_db, front.main_size]
        if not (0 < front.uncertainty_ns < LONGEST_UNCERTAINTY_NS and front.size >= 0):
            raise ValueError("a front's uncertainty or size is out of range")
        if not (0 <= front.rise_ns < LONGEST_UNCERTAINTY_NS and abs(front.main_size) < 1e30):
            raise ValueError("a front's rise or main size is out of range")
        if abs(front.time_ns) >= LATEST_NS or abs(front.time_ns - arrival.time_ns) > 10**10:
            raise ValueError("a front's time is out of range")
    if (
        not all(map(math.isfinite, numbers))
        or arrival.rate_hz < 1
        or not 0 <= arrival.clock_quality <= 15
    ):
        raise ValueError("a number is out of range")
    if len(arrival.fronts) > MOST_FRONTS:
        raise ValueError(f"there are over {MOST_FRONTS} fronts")
    traces = arrival.traces or ()
    if len(traces) > MOST_FRONTS or not all(map(_is_plausible, traces)):
        raise ValueError("a trace is out of range")
    if arrival.earth and not _is_plausible_earth(arrival.earth):
        raise ValueError("the earth mode's front is out of range")
    if not 0 <= arrival.traced_ns < LONGEST_UNCERTAINTY_NS:
        raise ValueError("traced_ns is out of range")


def _is_plausible(trace: Trace) -> bool:
    sizes = [trace.noise, *(abs(n) for echo in trace.echoes for n in (echo.size, echo.noise))]
    times_ns = [trace.scale_ns, *(echo.delay_ns for echo in trace.echoes)]
    return (
        len(trace.echoes) <= MOST_ECHOES
        and 0 <= trace.height < 1e30
        and all(echo.noise > 0 for echo in trace.echoes)
        and all(1e-20 < size < 1e20 for size in sizes)
        and all(1 <= time_ns < LONGEST_UNCERTAINTY_NS for time_ns in times_ns)
    )


def _is_plausible_earth(earth: EarthFront) -> bool:
    return (
        all(1 <= time_ns < LONGEST_UNCERTAINTY_NS for time_ns in (earth.scale_ns, earth.delay_ns))
        and 0 <= earth.rise_ns < LONGEST_UNCERTAINTY_NS
        and all(1e-20 < size < 1e20 for size in (earth.size, earth.noise))
    )


def is_whole(m: Measurement) -> bool:
    """Whether every part has the size that its channels call for, and every number is in range."""
    counts = {"voltage": m.voltages, "current": m.currents}
    windows = [*m.after, *filter(None, [m.before])]
    rows = [(row, m.voltages + m.currents) for p in windows for row in (p.magnitudes, p.angles_deg)]
    for swing in m.swings:
        count = counts[swing.quantity]
        if not len(swing.products) == len(swing.noise) == count > 0:
            return False
        rows += [(row, count) for row in (*swing.products, *swing.noise, swing.steady)]
        rows += [((swing.peak,), 1), (swing.mean, count if swing.mean else 0)]
    hertz = [m.nominal_hz, m.frequency_hz or 0] if windows else []
    return (
        all(0 <= count <= 3 for count in counts.values())
        and all(len(row) == count and all(abs(n) < 1e30 for n in row) for row, count in rows)
        and bool(m.before) == bool(m.after)
        and len(windows) + len(m.swings) <= MOST_WINDOWS
        and all(abs(p.after_ns) < 10**10 for p in windows)
        and all(1 <= each <= 1e3 for each in hertz)
        and abs(m.time_ns) < LATEST_NS
        and abs(m.flow or 0) <= 1
        and len(m.breaker) <= MOST_WINDOWS
        and all(abs(after_ns) < 10**10 and 0 <= poles < 8 for after_ns, poles in m.breaker)
        and _has_whole_samples(m)
    )


def _is_whole_excerpt(m: Measurement, excerpt: Excerpt, period_ns: float) -> bool:
    return (
        len(excerpt.steps) == m.voltages + m.currents > 0
        and all(0 < step < 1e20 for step in excerpt.steps)
        and 0 < excerpt.values().shape[1] <= MOST_EXCERPT_SAMPLES
        and abs(excerpt.after_ns) < period_ns * MOST_EXCERPT_SAMPLES
    )


def _has_whole_samples(m: Measurement) -> bool:
    if m.excerpt and not (
        1 <= m.nominal_hz <= 1e3 and _is_whole_excerpt(m, m.excerpt, 1e9 / CYCLE / m.nominal_hz)
    ):
        return False
    return m.transient is None or (
        SHORTEST_PERIOD_NS <= m.transient.period_ns <= LONGEST_PERIOD_NS
        and _is_whole_excerpt(m, m.transient.excerpt, m.transient.period_ns)
    )
