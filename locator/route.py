"""The line on the ground: its sections, each with its own speed, and its towers."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

from locator.impedance import Impedance

# Overhead lines differ in speed by less than this factor, and a cable by more.
UNLIKE = 1.1
# No overhead line is as slow as this, and no cable as fast.
CABLE_KM_PER_S = 240_000.0

# Latitude and longitude, in degrees north and east.
Point = tuple[float, float]


def is_cable(km_per_s: float) -> bool:
    return km_per_s < CABLE_KM_PER_S


class Tower(NamedTuple):
    distance_km: float
    """It counts from the first terminal."""
    name: str
    section: str | None = None
    """Only a teed line has it."""
    point: Point | None = None


@dataclass(frozen=True, slots=True)
class Section:
    name: str
    length_km: float
    km_per_s: float | None = None
    """None for the line's common speed."""
    impedance: Impedance | None = None
    """None for the line's common impedance."""

    def stretch(self, common_km_per_s: float) -> float:
        return common_km_per_s / (self.km_per_s or common_km_per_s)

    def is_cable(self, common_km_per_s: float) -> bool:
        return is_cable(self.km_per_s or common_km_per_s)


@dataclass(frozen=True, slots=True)
class Route:
    sections: tuple[Section, ...] = ()
    towers: tuple[tuple[float, str], ...] = ()
    """Distance and name, in order."""
    joins: tuple[tuple[str, str], ...] = ()
    """The names of each section's two ends, on a teed line."""
    tower_sections: tuple[str, ...] = ()
    """The section of each tower, on a teed line."""
    tower_points: tuple[Point | None, ...] = ()
    """Each tower's coordinates, if any tower has them."""

    def tower_list(self) -> list[Tower]:
        columns = itertools.zip_longest(self.towers, self.tower_sections, self.tower_points)
        return [Tower(km, name, section, point) for (km, name), section, point in columns]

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
            done_km += part_km * section.stretch(km_per_s)
            distance_km -= part_km
        return done_km + distance_km * (self.sections[-1].stretch(km_per_s) if self.sections else 1)

    def real_km(self, uniform_km: float, km_per_s: float) -> float:
        done_km = 0.0
        for section in self.sections[:-1]:
            part_km = min(uniform_km / section.stretch(km_per_s), section.length_km)
            done_km += part_km
            uniform_km -= part_km * section.stretch(km_per_s)
        return done_km + uniform_km / (self.sections[-1].stretch(km_per_s) if self.sections else 1)
