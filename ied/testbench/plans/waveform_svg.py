"""Draws a failed case's samples. Matplotlib would take longer than the case itself."""

import numpy as np
from numpy.typing import NDArray

from ied.common.web_text import escaped
from ied.testbench.plans.shots import Shot
from ied.testbench.plans.trial import Observed

WIDTH, HEIGHT, MARGIN = 420, 90, 56
COLOURS = ("#0072b2", "#d55e00", "#009e73")
# Shown before the fault, and after the last trip or else the fault.
BEFORE_S, AFTER_S = 0.02, 0.08


def waveforms(shot: Shot, observed: Observed) -> str:
    """One drawing for each terminal, with a dashed line at its trip."""
    trips_s = {name: ms / 1e3 for name, ms in observed.trips_ms.items() if ms is not None}
    start_s = max(min([0, *trips_s.values()]) - BEFORE_S, min(shot.starts_s.values()))
    stop_s = observed.watched_ms / 1e3 if observed.closed else max([0, *trips_s.values()]) + AFTER_S
    if observed.trouble:
        start_s = min(shot.starts_s.values())
    stop_s = min(stop_s, shot.end_s)
    return "".join(
        _terminal(shot, name, start_s, stop_s, trips_s.get(name)) for name in shot.blocks
    )


def _terminal(shot: Shot, name: str, start_s: float, stop_s: float, trip_s: float | None) -> str:
    block, count = shot.between(name, start_s, stop_s), len(shot.line.terminal(name).voltages)
    if block.samples.shape[1] < 2:
        return ""

    def x_at(time_s: float) -> float:
        return MARGIN + WIDTH * (time_s - start_s) / (stop_s - start_s)

    first_x = x_at(shot.time_s(name, block.time_ns))
    width = WIDTH * block.samples.shape[1] / block.rate_hz / (stop_s - start_s)
    parts = [f'<text x="{MARGIN}" y="12">{escaped(name)}</text>']
    panels = [
        (rows, unit)
        for rows, unit in ((block.values()[:count], "kV"), (block.values()[count:], "kA"))
        if rows.size
    ]
    for n, (rows, unit) in enumerate(panels):
        rows, top = np.nan_to_num(rows), 18 + n * (HEIGHT + 6)
        peak = float(np.abs(rows).max()) or 1.0
        parts.append(f'<rect x="{MARGIN}" y="{top}" width="{WIDTH}" height="{HEIGHT}"/>')
        parts.append(f'<text x="0" y="{top + 10}">{peak / 1e3:.3g} {unit}</text>')
        for row, colour in zip(rows, COLOURS, strict=False):
            y = np.rint(top + HEIGHT / 2 * (1 - _thinned(row) / peak)).astype(int)
            step = width / (y.size - 1)
            steps = " ".join(f"1 {dy}" for dy in np.diff(y).tolist())
            place = f'transform="translate({first_x:.1f}) scale({step:.4f} 1)"'
            parts.append(f'<path {place} stroke="{colour}" d="M0 {y[0]}l{steps}"/>')
    bottom = 18 + len(panels) * (HEIGHT + 6)
    marks = [(start_s, "start"), (stop_s, "end")]
    parts += (
        f'<text x="{x_at(s):.0f}" y="{bottom + 8}" text-anchor="{side}">{1e3 * s:.0f} ms</text>'
        for s, side in marks
    )
    if trip_s is not None:
        parts.append(f'<path class="trip" d="M{x_at(trip_s):.1f} 18V{bottom - 6}"/>')
        words = f"trip at {1e3 * trip_s:g} ms"
        parts.append(f'<text x="{MARGIN + WIDTH}" y="12" text-anchor="end">{words}</text>')
    size = f'width="{MARGIN + WIDTH + 2}" height="{bottom + 12}"'
    return (
        f'<svg {size} role="img" aria-label="waveforms at {escaped(name)}">{"".join(parts)}</svg>'
    )


def _thinned(row: NDArray[np.float32]) -> NDArray[np.float32]:
    """The least and the greatest value of each stretch, in their order, so that no peak is lost."""
    if (size := row.size // (WIDTH // 2)) < 2:
        return row
    stretches = np.pad(row, (0, -row.size % size), mode="edge").reshape(-1, size)
    places = np.sort([stretches.argmin(axis=1), stretches.argmax(axis=1)], axis=0).T
    return np.take_along_axis(stretches, places, axis=1).ravel()
