"""Flags in, events out. No I/O and no clock."""

from locator.event import Candidate, Estimate, FaultEvent, Flag, Report, Span
from locator.impedance import Impedance
from locator.line import Line
from locator.locator import Locator
from locator.route import Route, Section
from locator.settings import LocatorSettings
from locator.velocity import Velocity

__all__ = [
    "Candidate",
    "Estimate",
    "FaultEvent",
    "Flag",
    "Impedance",
    "Line",
    "Locator",
    "LocatorSettings",
    "Report",
    "Route",
    "Section",
    "Span",
    "Velocity",
]
