"""The zones as polygons in the plane of R and X, for drawing. The load does not tilt them here."""

import cmath
import itertools

from detectors.protection.backup.reaches import LAG, TILT, Reaches


def outlines(reaches: Reaches, to_earth: bool) -> dict[str, list[complex]]:
    """Each zone's corners in ohms, by its element's name."""
    first = reaches.zone1_earth if to_earth else reaches.zone1
    ahead = _between(reaches, -reaches.resistance, reaches.zone2.imag)
    zone1 = zone2 = _kept(ahead, 0j, LAG)
    for tilt in (TILT, -TILT):
        zone1 = _kept(zone1, first, -1j * cmath.exp(1j * tilt))
    behind = _between(reaches, reaches.zone3.imag, reaches.resistance)
    return {"zone1": zone1, "zone2": zone2, "zone3": _kept(behind, 0j, -LAG)}


def _between(reaches: Reaches, low: float, high: float) -> list[complex]:
    along, ohm = reaches.line / reaches.line.imag, reaches.resistance
    return [low * along + ohm, high * along + ohm, high * along - ohm, low * along - ohm]


def _kept(corners: list[complex], through: complex, inwards: complex) -> list[complex]:
    """The part of a polygon on one side of a line."""
    kept = []
    for one, other in itertools.pairwise([*corners, *corners[:1]]):
        near, far = (((each - through) / inwards).real for each in (one, other))
        kept += [one] * (near >= 0)
        if near * far < 0:
            kept.append(one + (other - one) * near / (near - far))
    return kept
