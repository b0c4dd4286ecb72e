"""The XOR clock: a counter that runs while exactly one end's flag is set.

It counts on the flags' timestamps, so the order and the delay of the messages do not matter. Only
the time-out runs on the locator's own time, and a flag that comes after it still stops the count.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Count(NamedTuple):
    """What the counter holds once both flags are set."""

    ns: int
    earlier: int
    """The end whose flag started it, and in whose half of the line the fault lies."""

    @classmethod
    def between(cls, first_ns: int, second_ns: int) -> "Count":
        return cls(abs(second_ns - first_ns), int(second_ns < first_ns))

    @property
    def lag_ns(self) -> int:
        """t₂ − t₁"""
        return -self.ns if self.earlier else self.ns


class ClockState(StrEnum):
    IDLE = "idle"
    COUNTING = "counting"
    STOPPED = "stopped"
    TIMED_OUT = "timed_out"


TRANSITIONS = {
    (ClockState.IDLE, "one end"): ClockState.COUNTING,
    (ClockState.COUNTING, "one end"): ClockState.COUNTING,
    (ClockState.COUNTING, "both ends"): ClockState.STOPPED,
    (ClockState.COUNTING, "time-out"): ClockState.TIMED_OUT,
    (ClockState.TIMED_OUT, "one end"): ClockState.TIMED_OUT,
    (ClockState.TIMED_OUT, "both ends"): ClockState.STOPPED,
    (ClockState.STOPPED, "both ends"): ClockState.STOPPED,
}


@dataclass(slots=True)
class XorClock:
    deadline_ns: int
    state: ClockState = ClockState.IDLE

    def flag(self, paired: bool) -> None:
        """`paired` says that both ends have now flagged the same wave."""
        self.state = TRANSITIONS[self.state, "both ends" if paired else "one end"]

    def time_out(self) -> None:
        self.state = TRANSITIONS[self.state, "time-out"]

    def due(self, now_ns: float) -> bool:
        return self.state is ClockState.COUNTING and now_ns >= self.deadline_ns
