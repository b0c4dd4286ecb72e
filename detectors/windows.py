"""Turns windows given in time into counts of samples and frames."""

import math
from dataclasses import dataclass

from detectors.gmr import gmr_span
from detectors.settings import DetectorSettings

# Timestamps that are rounded to a microsecond still make one stream.
TIME_SLACK_NS = 2_000
# Park's half-cycle of MHz noise would hide a front, so it works on means at the study's own rate.
FRAME_RATE_HZ = 20_000
GMR_ARMING_S = 0.5e-3
PARK_WINDOW_S = 0.5e-3
# Thresholds remember at least two cycles of either power frequency, on DC lines too.
MEMORY_S = 0.04
# A DC line's steady state repeats with its converter's ripple, six pulses of 50 Hz at the slowest.
DC_CYCLE_S = 1 / 300


@dataclass(frozen=True, slots=True)
class Windows:
    frame: int
    """Samples in a frame."""
    average: int
    element: int
    """GMR's lengths, in samples. The windows below are in frames."""
    gmr_warm: int
    gmr_arm: int
    park_window: int
    park_growth: int
    park_arm: int
    memory: int
    hold_off: int


def cycle_s(frequency_hz: float | None) -> float:
    return 1 / frequency_hz if frequency_hz else DC_CYCLE_S


def count(given_ms: float | None, default_s: float, rate_hz: float) -> int:
    return max(1, round(rate_hz * (default_s if given_ms is None else given_ms * 1e-3)))


def windows_at(rate_hz: float, frequency_hz: float | None, settings: DetectorSettings) -> Windows:
    frame = max(1, round(rate_hz / FRAME_RATE_HZ))
    frame_hz = rate_hz / frame
    average = max(1, round(settings.gmr_average_us * 1e-6 * rate_hz))
    element = max(2, round(settings.gmr_element_us * 1e-6 * rate_hz))
    gmr_warm = math.ceil(gmr_span(average, element) / frame)
    park_arm = count(settings.park_steady_ms, 2 * cycle_s(frequency_hz), frame_hz)
    return Windows(
        frame=frame,
        average=average,
        element=element,
        gmr_warm=gmr_warm,
        gmr_arm=max(2, math.floor(GMR_ARMING_S * frame_hz) - gmr_warm),
        park_window=count(settings.park_window_ms, PARK_WINDOW_S, frame_hz),
        park_growth=count(settings.park_growth_ms, cycle_s(frequency_hz) / 10, frame_hz),
        park_arm=park_arm,
        memory=max(park_arm, round(MEMORY_S * frame_hz)),
        hold_off=count(settings.hold_off_ms, 0, frame_hz),
    )
