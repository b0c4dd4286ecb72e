"""The velocity function: a front loses its fastest part as it travels, so it seems to slow."""

from typing import Annotated

from pydantic import Field

from detectors.arrival import Quantity
from detectors.table import Table

LIGHT_KM_PER_S = 299_792.458
# A line's stated length can be a little over the true one, and its apparent speed with it.
FASTEST_KM_PER_S = 303_000.0
# A tenth of the speed of light is slower than any cable.
SLOWEST_KM_PER_S = 30_000.0
MOST_DISPERSION = 0.1
# Until a calibration measures it: real fronts ring, and no two stations ring alike.
SHAPE_SHARE = 0.25

_Speed = Annotated[float, Field(ge=SLOWEST_KM_PER_S, le=FASTEST_KM_PER_S)]
_Percent = Annotated[float, Field(ge=0, le=20)]


class ModeVelocity(Table):
    km_per_s: _Speed | None = None
    uncertainty_percent: _Percent | None = None


class EchoVelocity(Table):
    """Echoes travel up to three times the line's length, and are timed in their own way."""

    km_per_s: _Speed
    dispersion: float = Field(default=0.0, ge=-MOST_DISPERSION, le=MOST_DISPERSION)
    uncertainty_percent: _Percent = 2.0
    scatter_ns: float = Field(default=0.0, ge=0, le=1e6)


class PublishedVelocity(Table):
    """v = c₁·(α/Δt)^c₂ + c₃ in km/s, with Δt = t₃ − t₁ in seconds."""

    c1: float
    c2: float = Field(ge=-2, le=2)
    c3: float
    alpha: float = Field(gt=0, le=1e12)

    def km_per_s(self, delay_s: float) -> float:
        return float(self.c1 * (self.alpha / delay_s) ** self.c2 + self.c3)

    def distance_km(self, delay_s: float) -> float:
        return self.km_per_s(delay_s) * delay_s / 2


class Velocity(Table):
    """The `[velocity]` table. See docs/settings.md."""

    km_per_s: _Speed
    dispersion: float = Field(default=0.0, ge=-MOST_DISPERSION, le=MOST_DISPERSION)
    exponent: float = Field(default=0.5, gt=0, le=2)
    uncertainty_percent: _Percent = 2.0
    scatter_km: float = Field(default=0.0, ge=0)
    shape_share: float = Field(default=SHAPE_SHARE, ge=0, le=10)
    quantity: Quantity = "voltage"
    alpha: ModeVelocity = ModeVelocity()
    beta: ModeVelocity = ModeVelocity()
    echo: EchoVelocity | None = None
    published: PublishedVelocity | None = None

    def at(self, share: float, mode: str = "") -> float:
        """v = km_per_s · (1 + dispersion · (1 − (x/L)^exponent)), over a share x/L of the line."""
        km_per_s = self._of(mode).km_per_s or self.km_per_s
        return float(km_per_s * (1 + self.dispersion * (1 - max(share, 0.0) ** self.exponent)))

    def doubt(self, mode: str = "") -> float:
        """The share by which the speed may be off, 95 times in 100."""
        own = self._of(mode).uncertainty_percent
        return (self.uncertainty_percent if own is None else own) / 100

    def _of(self, mode: str) -> ModeVelocity:
        return self.alpha if mode == "alpha" else self.beta if mode == "beta" else _COMMON


_COMMON = ModeVelocity()
