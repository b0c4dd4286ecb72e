"""The R-X diagram: a terminal's zones, and the path that the fault's loop took through them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from detectors.protection.backup.outlines import outlines
from detectors.protection.backup.reaches import Reaches
from detectors.protection.phasor_filter import PASS_FRAMES, phasor_taps
from ied.station.store.layout import Zones
from ied.station.web.clocks import Cutting

# The path ends once the loop's current has fallen to this share of its largest.
CLEARED = 0.5


def plane_of(zones: Zones, cutting: Cutting, phases: str, zero_ns: int) -> dict[str, Any]:
    """`phases` are the faulted ones. Each point of the path is R and X in ohms, and µs."""
    record, (first, *others) = cutting.record, ["ABC".index(each) for each in phases[:2]]
    values = np.array([channel.values for channel in record.channels], float)
    voltage, current = values[first], values[3 + first]
    if others:
        voltage, current = voltage - values[others[0]], current - values[3 + others[0]]
    taps = phasor_taps(cutting.rate_hz / zones.frequency_hz)[::-1]
    rows = np.array([voltage, current, values[3:].mean(axis=0) * (not others)])
    path = []
    if rows.shape[1] >= len(taps):
        volts, amperes, earth = sliding_window_view(rows, len(taps), 1)[:, ::PASS_FRAMES] @ taps
        amperes = amperes + complex(*zones.earth_factor) * earth
        times_us = 1e6 * record.times_s[len(taps) - 1 :: PASS_FRAMES]
        times_us += (record.start_ns - zero_ns) / 1e3
        sizes = np.nan_to_num(np.abs(amperes)) * np.isfinite(volts)
        last = np.flatnonzero(sizes >= CLEARED * sizes.max())[-1]
        for n in np.flatnonzero(sizes[: last + 1]):
            path.append([*_points([volts[n] / amperes[n]])[0], round(float(times_us[n]))])
    ohms = (complex(*each) for each in (zones.line, *zones.reaches))
    reaches = Reaches(*ohms, zones.resistance)  # type: ignore[arg-type,call-arg]
    shapes = outlines(reaches, not others)
    return {
        "terminal": cutting.terminal,
        "loop": phases[:2] + "G" * (not others),
        "line": zones.line,
        "zones": {name: _points(shapes[name]) for name in zones.elements},
        "path": path,
    }


def _points(ohms: Iterable[complex]) -> list[list[float]]:
    return [[round(each.real, 3), round(each.imag, 3)] for each in map(complex, ohms)]
