"""The `[locator]` table."""

from typing import Literal

from pydantic import Field

from detectors.table import Table

Method = Literal[
    "auto",
    "two_ended",
    "one_ended",
    "unsynchronised",
    "near_reflection",
    "far_reflection",
    "both_reflections",
    "two_ended_near",
    "two_ended_far",
    "velocity_function",
    "takagi",
    "impedance_two_ended",
    "neural",
    "plugin",
]
Classifier = Literal["auto", "waves", "phasors", "wavelet", "wavelet_published", "neural"]


class LocatorSettings(Table):
    """See docs/settings.md."""

    method: Method = "auto"
    classifier: Classifier = "auto"
    model: str | None = Field(default=None, min_length=1)
    """The file from which the service fills in `Line.model`."""
    reflections: Literal["lattice", "largest"] = "lattice"
    time_out_ms: float = Field(default=500.0, ge=1, le=600_000)
    clock_uncertainty_ns: float = Field(default=60.0, ge=0, le=1e6)
    shared_clock: bool = False
    in_service: bool = False
