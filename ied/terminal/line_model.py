"""What the protection is told of a line: all of it follows from the line's settings."""

import math

import numpy as np

from detectors.protection.model import BASE_OHM, LineModel, LoopImpedances, Stretch
from ied.settings.line import LineSettings
from locator import Impedance, Section
from locator.graph import Branch
from locator.route import is_cable

# Where the settings give no impedance: a cable's surge impedance, a line's X/R and its Z0/Z1.
CABLE_OHM, QUALITY, EARTH_RATIO = 35.0, 12.0, 3.0
# Where they say only that there is a series capacitor, it is taken to cancel this share of X1.
COMPENSATION = 0.7


def line_model(settings: LineSettings) -> LineModel:
    line = settings.line()
    graph, ends = line.graph(), range(len(line.terminals))
    sections = line.route.sections or (Section("", line.length_km),)
    own = [_own_impedance(settings, section) for section in sections]
    stretches = [
        _stretch(settings, *each) for each in zip(graph.branches, sections, own, strict=True)
    ]
    loops = []
    if hertz := settings.frequency_hz:
        per_km = np.array(
            [_per_km(*each, hertz) for each in zip(stretches, sections, own, strict=True)]
        )
        for end in ends:
            ways = {other: graph.between(end, other) @ per_km for other in ends if other != end}
            z1, z0 = min(ways.values(), key=lambda way: abs(way[0]))
            behind_ohm = max(line.capacitors_behind_ohm[other] for other in ways)
            share = max(behind_ohm / z1.imag, COMPENSATION * line.series_compensated)
            furthest_ohm = max(abs(2 * one + zero) / 3 for one, zero in ways.values())
            furthest = complex(max((one for one, _ in ways.values()), key=abs))
            own_ohms = (complex(z1), complex(z0), furthest, float(furthest_ohm))
            loops.append(LoopImpedances(*own_ohms, min(share, 0.95)))
    return LineModel(
        terminals=line.terminals,
        stretches=tuple(stretches),
        peak_v=1e3 * settings.nominal_kv * (math.sqrt(2 / 3) if hertz else 1.0),
        frequency_hz=hertz,
        loops=tuple(loops),
        has_impedance=all(own),
        series_compensated=line.series_compensated,
        line_to_line=frozenset(n for n, t in enumerate(settings.terminals) if t.phase_pairs),
    )


def _own_impedance(settings: LineSettings, section: Section) -> Impedance | None:
    """The line's common impedance says nothing of a cable in an overhead line."""
    km_per_s = settings.velocity.km_per_s
    common = section.is_cable(km_per_s) == is_cable(km_per_s)
    return section.impedance or (settings.impedance if common else None)


def _stretch(
    settings: LineSettings, branch: Branch, section: Section, impedance: Impedance | None
) -> Stretch:
    km_per_s, hertz = section.km_per_s or settings.velocity.km_per_s, settings.frequency_hz
    cable = section.is_cable(settings.velocity.km_per_s)
    surge_ohm = CABLE_OHM if cable else BASE_OHM
    if impedance and hertz:
        surge_ohm = impedance.x1_ohm_per_km * km_per_s / (2 * math.pi * hertz)
        if impedance.b1_us_per_km:
            surge_ohm = 2 * math.pi * hertz / km_per_s / (1e-6 * impedance.b1_us_per_km)
    if not cable and settings.protection:
        surge_ohm = settings.protection.surge_ohm or surge_ohm
    ohm = branch.length_km * impedance.r1_ohm_per_km if impedance else 0.0
    transit_s = branch.length_km / km_per_s
    return Stretch(branch.start, branch.end, transit_s, surge_ohm, ohm, branch.length_km)


def _per_km(
    stretch: Stretch, section: Section, z: Impedance | None, hertz: float
) -> tuple[complex, complex]:
    if z:
        return complex(z.r1_ohm_per_km, z.x1_ohm_per_km), complex(z.r0_ohm_per_km, z.x0_ohm_per_km)
    ohm = 2 * math.pi * hertz * stretch.transit_s * stretch.surge_ohm / section.length_km
    return ohm * complex(1 / QUALITY, 1), EARTH_RATIO * ohm * complex(1 / QUALITY, 1)
