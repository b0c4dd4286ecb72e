"""The line on the ground: its sections, each with its own speed, and its towers."""

import bisect
import itertools
import math
from dataclasses import dataclass, replace

from locator.event import Candidate, FaultEvent, Span

# Overhead lines differ in speed by less than this factor, and a cable by more.
UNLIKE = 1.1


@dataclass(frozen=True, slots=True)
class Section:
    name: str
    length_km: float
    km_per_s: float | None = None
    """None for the line's common speed."""

    def stretch(self, common_km_per_s: float) -> float:
        return common_km_per_s / (self.km_per_s or common_km_per_s)


@dataclass(frozen=True, slots=True)
class Route:
    sections: tuple[Section, ...] = ()
    towers: tuple[tuple[float, str], ...] = ()
    """Distance and name, in order."""

    def joints_km(self) -> list[float]:
        return list(itertools.accumulate(section.length_km for section in self.sections[:-1]))

    def rings(self, km_per_s: float) -> bool:
        """Whether it has a joint of line and cable, which reflects as strongly as a fault."""
        stretches = [section.stretch(km_per_s) for section in self.sections] or [1.0]
        return max(stretches) > UNLIKE * min(stretches)

    def uniform_km(self, distance_km: float, km_per_s: float) -> float:
        done_km = 0.0
        for section in self.sections[:-1]:
            part_km = min(distance_km, section.length_km)
            done_km, distance_km = (
                done_km + part_km * section.stretch(km_per_s),
                distance_km - part_km,
            )
        return done_km + distance_km * (self.sections[-1].stretch(km_per_s) if self.sections else 1)

    def real_km(self, uniform_km: float, km_per_s: float) -> float:
        done_km = 0.0
        for section in self.sections[:-1]:
            part_km = min(uniform_km / section.stretch(km_per_s), section.length_km)
            done_km, uniform_km = (
                done_km + part_km,
                uniform_km - part_km * section.stretch(km_per_s),
            )
        return done_km + uniform_km / (self.sections[-1].stretch(km_per_s) if self.sections else 1)

    def place(self, event: FaultEvent, km_per_s: float, doubt: float) -> FaultEvent:
        """Take an event from the uniform line to the real one, and name its section and span."""
        if self.sections:
            event = self._unstretch(event, km_per_s, doubt)
        if event.distance_km is None or not self.towers:
            return event
        at = bisect.bisect_right(self.towers, event.distance_km, key=lambda tower: tower[0])
        at -= event.distance_km == self.towers[-1][0]
        if not 0 < at < len(self.towers):
            return replace(event, warnings=(*event.warnings, "it is outside the tower list"))
        (from_km, before), (_, after) = self.towers[at - 1 : at + 1]
        return replace(event, span=Span(before, after, round(event.distance_km - from_km, 4)))

    def _unstretch(self, event: FaultEvent, km_per_s: float, doubt: float) -> FaultEvent:
        def real(uniform_km: float, uncertainty_km: float = 0.0) -> dict[str, float]:
            here, *edges = (
                self.real_km(uniform_km + n * uncertainty_km, km_per_s) for n in (0, -1, 1)
            )
            reach_km = max(abs(edge - here) for edge in edges)
            return {"distance_km": round(here, 4), "uncertainty_km": round(reach_km, 4)}

        event = replace(
            event,
            estimates=tuple(
                replace(e, **real(e.distance_km, e.uncertainty_km))  # type: ignore[arg-type]
                for e in event.estimates
            ),
            candidates=tuple(
                Candidate(real(c.distance_km)["distance_km"], c.score) for c in event.candidates
            ),
        )
        if event.distance_km is None or event.uncertainty_km is None:
            return event
        # The sections' speeds err apart, so their errors do not cancel in the middle of the line.
        place_km = self.real_km(event.distance_km, km_per_s)
        starts, apart_km = [0.0, *self.joints_km()], []
        for section, start_km in zip(self.sections, starts, strict=True):
            before_km = min(max(place_km - start_km, 0.0), section.length_km)
            apart_km.append((section.length_km / 2 - before_km) * section.stretch(km_per_s))
        extra_km2 = doubt**2 * max(0.0, sum(km**2 for km in apart_km) - sum(apart_km) ** 2)
        found = real(event.distance_km, math.sqrt(event.uncertainty_km**2 + extra_km2))
        low, here, high = (
            bisect.bisect_right(starts[1:], place_km + n * found["uncertainty_km"])
            for n in (-1, 0, 1)
        )
        warnings = tuple(
            f"it may be in section {self.sections[n].name}"
            for n in range(low, high + 1)
            if n != here
        )
        return replace(
            event,
            distance_km=found["distance_km"],
            uncertainty_km=found["uncertainty_km"],
            section=self.sections[here].name,
            warnings=event.warnings + warnings,
        )
