"""Location from the phasors and the line's impedance, on the long-line equations.

V(x) = V·cosh γx − Zc·I·sinh γx and I(x) = I·cosh γx − V/Zc·sinh γx, for each sequence.
"""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from detectors.table import Table
from locator.event import Estimate
from locator.measured.end import Complexes, End, Floats, aerial, size

METHODS = TAKAGI, TWO_ENDED = "takagi", "impedance_two_ended"
# What is known of a real line, 95 times in 100: its transformers' ratios, its positive sequence,
# its earth loop, and how far the fault's current leads or lags one end's share of it.
VOLTAGE_DOUBT, CURRENT_DOUBT, LINE_DOUBT, EARTH_DOUBT, ANGLE_DOUBT = 0.01, 0.015, 0.06, 0.1, 0.1
LEAST_DOUBT = 0.003
# An overhead line's zero-sequence susceptance, as a share of the positive.
ZERO_SUSCEPTANCE = 0.67
# As shares of the line: the places that are tried, which reach past both ends.
PLACES = np.linspace(-0.1, 1.25, 136)


class Impedance(Table):
    """The `[impedance]` table."""

    r1_ohm_per_km: float = Field(ge=0, le=100)
    x1_ohm_per_km: float = Field(gt=0, le=100)
    r0_ohm_per_km: float = Field(ge=0, le=100)
    x0_ohm_per_km: float = Field(gt=0, le=100)
    b1_us_per_km: float | None = Field(default=None, gt=0, le=1e4)
    b0_us_per_km: float | None = Field(default=None, gt=0, le=1e4)
    series_compensated: bool = False


@dataclass(frozen=True, slots=True)
class Profile:
    """The line's constants at the power frequency: positive sequence, then zero."""

    length_km: float
    series: tuple[complex, complex]
    shunt: tuple[complex, complex]

    @classmethod
    def of(cls, given: Impedance, length_km: float, hertz: float, km_per_s: float) -> "Profile":
        """A susceptance that is not given follows from the speed, since v = ω/√(XB)."""
        b1 = given.b1_us_per_km or 1e6 * (2 * math.pi * hertz / km_per_s) ** 2 / given.x1_ohm_per_km
        z1 = complex(given.r1_ohm_per_km, given.x1_ohm_per_km)
        z0 = complex(given.r0_ohm_per_km, given.x0_ohm_per_km)
        return cls(
            length_km, (z1, z0), (1e-6j * b1, 1e-6j * (given.b0_us_per_km or ZERO_SUSCEPTANCE * b1))
        )

    def at(self, km: Floats, volts: Complexes, amperes: Complexes) -> tuple[Complexes, Complexes]:
        """V and I at these distances from an end, by distance, window and phase."""
        found = np.zeros((2, km.size, *volts.shape), np.complex128)
        v1, i1 = aerial(volts), aerial(amperes)
        parts = ((v1, i1), (volts - v1, amperes - i1))
        for (v, i), z, y in zip(parts, self.series, self.shunt, strict=True):
            angle, surge = np.sqrt(z * y) * km[:, None, None], np.sqrt(z / y)
            cosh, sinh = np.cosh(angle), np.sinh(angle)
            found += v * cosh - surge * i * sinh, i * cosh - v / surge * sinh
        return found[0], found[1]


@dataclass(frozen=True, slots=True)
class Meeting:
    """What both ends' phasors come to at the place where they agree."""

    estimate: Estimate | None
    fed: float
    """The current that leaves the line there, as a share of what the ends carry: 1 in a fault."""
    reactive: bool = False
    """Whether it flows as into a reactor or a capacitor, with the voltage still up."""


def takagi(profile: Profile, end: End, fault_type: str, terminal: str) -> Estimate | None:
    """The x at which Im(V(x)·ΔI(x)*) = 0: the fault is a resistance, whose current ΔI follows.

    On a short line that is x = Im(V·ΔI*) / Im(z·I·ΔI*). The distance may lie beyond an end.
    """
    assert end.volts and end.amperes
    km, loops = PLACES * profile.length_km, _loops(fault_type)
    volts = profile.at(km, end.volts.after, end.amperes.after)[0] @ loops
    change = aerial(profile.at(km, end.volts.change, end.amperes.change)[1]) @ loops
    drawn = np.maximum(np.linalg.norm(change, axis=-1), 1e-30)
    products = (volts * change.conj()).sum(axis=-1) / drawn
    if not (root := _falling_root(km, products.imag)):
        return None
    distance_km, spread_km, slope, near = root
    uncertainty_km = math.hypot(
        ANGLE_DOUBT * abs(products[near].real.mean()) / slope,
        _doubt(loops) * distance_km,
        LEAST_DOUBT * profile.length_km,
        spread_km,
    )
    if end.number:
        distance_km = profile.length_km - distance_km
    return phasor_estimate(TAKAGI, distance_km, uncertainty_km, terminal)


def two_ended(profile: Profile, first: End, second: End, fault_type: str | None) -> Meeting:
    """The x at which |ΔV_A(x)| = |ΔV_B(L − x)|. Magnitudes need no common clock.

    ΔV is across the fault, or of the positive and negative sequence if its type is not known. Those
    alone would spare the zero-sequence data, but an untransposed line mixes the earth current in.
    """
    loops = _loops(fault_type or "ABC")

    def across(volts: Complexes) -> Floats:
        return np.asarray(np.linalg.norm(volts @ loops, axis=-1))

    assert first.volts and first.amperes and second.volts and second.amperes
    km = PLACES * profile.length_km
    v_a, i_a = profile.at(km, first.volts.change, first.amperes.change)
    v_b, i_b = profile.at(profile.length_km - km, second.volts.change, second.amperes.change)
    apart_v = across(v_b) - across(v_a)
    root = _falling_root(km, apart_v)
    near = root[3] if root else int(np.abs(apart_v).mean(axis=1).argmin())
    # The angle between the two clocks is the one that makes the voltages there the same.
    turns = np.exp(1j * np.angle((aerial(v_a[near]) * aerial(v_b[near]).conj()).sum(axis=-1)))
    fault_a = i_a[near] + i_b[near] * turns[:, None]
    fed = float(size(fault_a).sum() / max((size(i_a[near]) + size(i_b[near])).sum(), 1e-30))
    if not root:
        return Meeting(None, fed)
    distance_km, spread_km, slope, _ = root
    at_ends = [across(volts.change).mean() for volts in (first.volts, second.volts)]
    drops = [across(v_a[near]).mean() - volts for volts in at_ends]
    doubt_v = math.hypot(
        VOLTAGE_DOUBT * math.hypot(*at_ends),
        CURRENT_DOUBT * math.hypot(*drops),
        _doubt(loops) * (drops[0] - drops[1]),
    )
    uncertainty_km = math.hypot(doubt_v / slope, LEAST_DOUBT * profile.length_km, spread_km)
    there_v = profile.at(km[near : near + 1], first.volts.after, first.amperes.after)[0][0]
    power = np.vdot(fault_a, there_v)
    still_up = np.abs(there_v).min() > 0.85 * np.abs(first.volts.before).min()
    reactive = bool(still_up and abs(power.imag) > 2 * abs(power.real))
    return Meeting(phasor_estimate(TWO_ENDED, distance_km, uncertainty_km, None), fed, reactive)


def _loops(fault_type: str) -> Floats:
    """A column of weights on the phases for each loop that the fault closes."""
    unit = np.eye(3)[["ABC".index(phase) for phase in fault_type.removesuffix("G")]]
    return np.asarray(unit if len(unit) == 1 else unit - np.roll(unit, 1, axis=0)).T


def _doubt(loops: Floats) -> float:
    return EARTH_DOUBT if loops.sum() else LINE_DOUBT


def _falling_root(km: Floats, values: Floats) -> tuple[float, float, float, int] | None:
    """Where the windows' mean falls through zero: the place, the windows' spread about it, the
    slope, and the nearest place that was tried. Of several, the one nearest the line's middle."""
    mean = values.mean(axis=1)
    falls = np.flatnonzero((mean[:-1] > 0) & (mean[1:] <= 0))
    if not falls.size:
        return None
    at = int(falls[np.abs(PLACES[falls] - 0.5).argmin()])
    slope = float((mean[at] - mean[at + 1]) / (km[1] - km[0]))
    roots = np.sort(km[at] + values[at] / slope)
    middle = roots[roots.size // 4 : roots.size - roots.size // 4]
    return float(middle.mean()), float(roots.std()), slope, at


def phasor_estimate(
    method: str, km: float, uncertainty_km: float, terminal: str | None
) -> Estimate:
    return Estimate(
        method=method,
        distance_km=round(km, 4),
        uncertainty_km=round(uncertainty_km, 4),
        quantity="mixed",
        mode="phasors",
        terminal=terminal,
    )
