"""The `[detector]` table."""

from typing import Literal

from pydantic import Field

from detectors.excerpt import PhasorFilter
from detectors.recipe import Recipe
from detectors.table import Table

Method = Literal["combined", "gmr", "park", "park_published", "morphology", "wavelet"]


class DetectorSettings(Table):
    """See docs/settings.md. None stands for the default of the method and the line."""

    method: Method = "combined"
    centre_phase: Literal["A", "B", "C"] = "B"
    hold_off_ms: float = Field(default=100.0, ge=1, le=60_000)
    gmr_average_us: float = Field(default=6.67, gt=0, le=50)
    gmr_element_us: float = Field(default=6.67, gt=0, le=50)
    gmr_margin: float = Field(default=4.0, ge=1, le=1e6)
    park_window_ms: float | None = Field(default=None, gt=0, le=50)
    park_growth_ms: float | None = Field(default=None, gt=0, le=50)
    park_steady_ms: float | None = Field(default=None, ge=1, le=1000)
    park_margin: float | None = Field(default=None, ge=1, le=1e6)
    phasor_filter: PhasorFilter = "cosine"
    morphology: Recipe = Recipe()
