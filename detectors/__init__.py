"""Samples in, arrivals and phasors out. No I/O and no clock."""

from importlib import import_module
from typing import TYPE_CHECKING

from detectors.arrival import Arrival, EarthFront, Echo, Front, Trace
from detectors.measurement import Measurement, Phasors, Swing
from detectors.recipe import Recipe, RecipeStream
from detectors.settings import DetectorSettings
from detectors.stream_info import StreamInfo

if TYPE_CHECKING:
    from detectors.detector import Detector
else:

    def __getattr__(name: str) -> object:
        """Numba is imported with the detector, so a process that only reads flags stays small."""
        if name == "Detector":
            from detectors.detector import Detector

            return Detector
        if name == "morphology":
            return import_module("detectors.morphology")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Arrival",
    "Detector",
    "DetectorSettings",
    "EarthFront",
    "Echo",
    "Front",
    "Measurement",
    "Phasors",
    "Recipe",
    "RecipeStream",
    "StreamInfo",
    "Swing",
    "Trace",
]
