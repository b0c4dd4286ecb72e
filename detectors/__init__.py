"""Samples in, arrivals out. No I/O and no clock."""

from detectors.arrival import Arrival, Front
from detectors.detector import Detector
from detectors.settings import DetectorSettings

__all__ = ["Arrival", "Detector", "DetectorSettings", "Front"]
