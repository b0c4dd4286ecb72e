"""The line monitor: it counts waves that were no fault by place, and finds a failing insulator.

Lightning sends such waves too, but from all over a stretch of the line. So a place must have both
enough of them, and far more than its surroundings would give it by chance.
"""

import bisect
import math
import statistics
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ied.common.rounding import with_uncertainty
from ied.common.times import iso_time
from ied.settings.monitor import MonitorSettings
from locator.reasons import NO_FAULT_WAVE

# A place takes in a bin and its two neighbours.
PLACE_BINS = 3
# The strokes of one flash come down one channel within this time, and count once.
FLASH_NS = 1_000_000_000
# A storm cell covers about this much line on either side of a place.
STORM_KM = 10.0
# An alarm needs a count that a storm would bring about at most this often.
CHANCE = 1e-4
# They bound the work. The oldest waves and the quietest places are left out.
MOST_WAVES, MOST_PLACES = 2000, 100


class _Wave(NamedTuple):
    distance_km: float
    uncertainty_km: float
    section: str | None
    time_ns: int
    heard_ns: int
    """This is on the machine's clock, since a replayed record has the time of its own day."""


@dataclass(frozen=True, slots=True)
class WaveSource:
    """A place that waves have come from."""

    section: str | None
    distance_km: float
    uncertainty_km: float
    count: int
    last_time: str
    alarm: bool

    def in_words(self, first: str) -> str:
        on = f" on section {self.section}" if self.section else ""
        place = with_uncertainty(self.distance_km, self.uncertainty_km)
        return (
            f"an insulator may be failing at {place} from {first}{on}: "
            f"{self.count} waves that were no fault have come from there"
        )


class LineMonitor:
    def __init__(self, settings: MonitorSettings) -> None:
        self.settings = settings
        self._window_ns = round(settings.window_h * 3.6e12)
        self._waves: dict[str, _Wave] = {}
        """The key is an event's id, and they are in the order in which they were heard."""
        self._sources: list[WaveSource] | None = []

    def since_ns(self) -> int:
        return time.time_ns() - self._window_ns

    def hear(self, event: Mapping[str, Any]) -> None:
        """Each revision takes the place of the one before."""
        known = self._waves.pop(event["id"], None)
        if wave := _wave_of(event, time.time_ns()):
            self._waves[event["id"]] = wave
        if known or wave:
            self._sources = None

    def recall(self, stored: Iterable[Mapping[str, Any]]) -> None:
        """The events of an earlier run, in order of time."""
        now_ns = time.time_ns()
        waves = ((each["id"], _wave_of(each, min(each["time_ns"], now_ns))) for each in stored)
        self._waves = {key: wave for key, wave in waves if wave} | self._waves
        self._sources = None

    def sources(self) -> list[WaveSource]:
        """The busiest first."""
        since_ns = self.since_ns()
        for key, wave in list(self._waves.items()):
            if wave.heard_ns >= since_ns and len(self._waves) <= MOST_WAVES:
                break
            del self._waves[key]
            self._sources = None
        if self._sources is None:
            by_section: dict[str | None, list[_Wave]] = {}
            for wave in sorted(self._waves.values(), key=lambda wave: wave.distance_km):
                by_section.setdefault(wave.section, []).append(wave)
            found = (each for waves in by_section.values() for each in self._sources_in(waves))
            self._sources = sorted(found, key=lambda s: (not s.alarm, -s.count))[:MOST_PLACES]
        return self._sources

    def _sources_in(self, waves: Sequence[_Wave]) -> Iterator[WaveSource]:
        """Find the sources of one section's waves, in order of distance."""
        width_km = PLACE_BINS * self.settings.bin_km
        groups = [self._counted(group) for group in _groups(waves, width_km)]
        counts = {statistics.median(w.distance_km for w in own): own for own in groups}
        scattered = {km: len(own) for km, own in counts.items()}
        for km, own in sorted(counts.items(), key=lambda item: -len(item[1]))[:MOST_PLACES]:
            alarm = len(own) >= self.settings.alarm_count and _stands_out(km, scattered, width_km)
            if alarm:
                del scattered[km]  # it is no part of a storm, and must not hide a second insulator
            yield WaveSource(
                section=own[0].section,
                distance_km=round(km, 3),
                uncertainty_km=round(statistics.median(wave.uncertainty_km for wave in own), 3),
                count=len(own),
                last_time=iso_time(own[0].time_ns),
                alarm=alarm,
            )

    def _counted(self, waves: Sequence[_Wave]) -> list[_Wave]:
        """One for each second in which there were any, the last first, and within one window."""
        last, *earlier = sorted(waves, key=lambda wave: -wave.time_ns)
        counted = [last]
        for wave in (each for each in earlier if last.time_ns - each.time_ns <= self._window_ns):
            counted += [wave] * (counted[-1].time_ns - wave.time_ns >= FLASH_NS)
        return counted


def _wave_of(event: Mapping[str, Any], heard_ns: int) -> _Wave | None:
    if NO_FAULT_WAVE not in event.get("reasons", ()) or not event["estimates"]:
        return None
    place = event["estimates"][0]
    km, unsure_km = place["distance_km"], place["uncertainty_km"]
    usable = math.isfinite(km + unsure_km)
    return (
        _Wave(km, unsure_km, place.get("section"), event["time_ns"], heard_ns) if usable else None
    )


def _groups(waves: Sequence[_Wave], width_km: float) -> Iterator[Sequence[_Wave]]:
    """Each is no wider than a place. The fullest is taken first, so that no edge cuts it in two."""
    places_km = [wave.distance_km for wave in waves]
    stops = [bisect.bisect(places_km, km + width_km) for km in places_km]
    spans = [(0, len(waves))]
    while spans:
        low, high = spans.pop()
        if low < high:
            sizes = [min(stops[n], high) - n for n in range(low, high)]
            start = low + sizes.index(size := max(sizes))
            yield waves[start : start + size]
            spans += [(low, start), (start + size, high)]


def _stands_out(km: float, counts: Mapping[float, int], width_km: float) -> bool:
    """Test a place's count by Poisson's law, at the rate of its busier side.

    Any wave there could have begun a place.
    """
    reach_km = max(STORM_KM, 4 * width_km)
    around = max(
        sum(count for at, count in counts.items() if 0 < side * (at - km) <= reach_km)
        for side in (-1, 1)
    )
    if not (mean := around * width_km / reach_km):
        return True
    others = counts[km] - 1
    log_chance = others * math.log(mean) - mean - math.lgamma(others + 1)
    return others > mean and log_chance + math.log(around) < math.log(CHANCE)
