"""How far the zones reach, which follows from the line's data."""

import cmath
import math
from typing import NamedTuple

from detectors.protection.model import LineModel
from detectors.protection.settings import ProtectionSettings

# Zone 1's usual reaches. That to earth allows for a Z0 that is 30 % out.
REACH, EARTH_REACH = 0.8, 0.72
# The zones stay this share of the way to the heaviest load.
TO_THE_LOAD = 0.8
# A line of this electrical length, in radians, is near its resonance.
LONGEST = 1.2
# In radians, the angle of a fault's current may be out by the first. With three phases nothing
# measures it, so by the second.
TILT, BALANCED_TILT = math.radians(10), math.radians(40)
# A forward fault's current lags the polarising voltage by this, give or take 90°.
LAG = cmath.exp(1j * math.radians(50))


class Reaches(NamedTuple):
    """In ohms of the positive sequence, from one terminal."""

    line: complex
    zone1: complex
    zone1_earth: complex
    zone2: complex
    zone3: complex
    """It looks backwards."""
    resistance: float


def reaches_of(model: LineModel, end: int, settings: ProtectionSettings) -> Reaches:
    loop, first = model.loops[end], settings.zone1
    radians = 2 * math.pi * (model.frequency_hz or 0.0) * model.furthest_s(end)

    def beyond(share: float) -> complex:
        """A long line's capacitance makes a fault seem further than it is."""
        turned = min(share * radians, LONGEST)
        return share * loop.furthest_z1_ohm * math.tan(turned) / turned

    nearest = loop.z1_ohm - 1j * loop.compensation * loop.z1_ohm.imag
    return Reaches(
        line=loop.furthest_z1_ohm,
        zone1=nearest * (first.reach or settings.distance.reach or REACH),
        zone1_earth=nearest * (first.earth_reach or settings.distance.earth_reach or EARTH_REACH),
        zone2=beyond(settings.zone2.reach),
        zone3=-beyond(settings.zone3.reach),
        resistance=TO_THE_LOAD * model.peak_v / model.load_peak_a(settings),
    )
