"""Flags in, events out. No I/O and no clock."""

from locator.event import Estimate, FaultEvent, Flag
from locator.line import Line
from locator.locator import Locator
from locator.velocity import Velocity

__all__ = ["Estimate", "FaultEvent", "Flag", "Line", "Locator", "Velocity"]
