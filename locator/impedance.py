"""The `[impedance]` table."""

from pydantic import Field

from detectors.table import Table


class Impedance(Table):
    """See docs/settings.md."""

    r1_ohm_per_km: float = Field(ge=0, le=100)
    x1_ohm_per_km: float = Field(gt=0, le=100)
    r0_ohm_per_km: float = Field(ge=0, le=100)
    x0_ohm_per_km: float = Field(gt=0, le=100)
    b1_us_per_km: float | None = Field(default=None, gt=0, le=1e4)
    b0_us_per_km: float | None = Field(default=None, gt=0, le=1e4)
    series_compensated: bool = False
