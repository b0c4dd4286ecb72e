"""Flags in, events out. No I/O and no clock."""

from locator.event import Candidate, Estimate, FaultEvent, Flag, Span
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
    "Line",
    "Locator",
    "LocatorSettings",
    "Route",
    "Section",
    "Span",
    "Velocity",
]
