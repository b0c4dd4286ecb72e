"""One disturbance's part of a sequence's course, with the state of each pole."""

from dataclasses import dataclass
from functools import cached_property

from locator.measured.balance import Balance
from locator.measured.course import Course
from locator.measured.poles import Bools
from locator.measured.signals import (
    AMPERES,
    SPREAD,
    VOLTS,
)

# A pole is seen to be open this many samples after it opened, once the filter has rung down.
RINGING = 4


@dataclass(frozen=True)
class Cycles:
    """Times are samples of the course."""

    course: Course
    is_open: Bools
    balance: Balance | None
    start: int
    grown: int
    stop: int
    inside: bool
    """Whether the differential sees a fault in it."""
    breaker: int | None

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @cached_property
    def whole_ends(self) -> list[int]:
        """The terminals that have both voltages and currents."""
        return [end for end in self.course.has(VOLTS) if end in self.course.has(AMPERES)]

    @cached_property
    def was_open(self) -> Bools:
        """Tell by terminal and phase which poles were open just before the disturbance."""
        return self.is_open[..., max(0, self.start - 2 * SPREAD)]
