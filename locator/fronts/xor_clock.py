"""The XOR clock: a counter that runs while exactly one end's flag is set.

It counts on the flags' timestamps, so the order and the delay of the messages do not matter. Only
the time-out runs on the locator's own time, and a flag that comes after it still stops the count.
"""

from dataclasses import dataclass
from enum import StrEnum


class State(StrEnum):
    IDLE = "idle"
    COUNTING = "counting"
    STOPPED = "stopped"
    TIMED_OUT = "timed_out"


TRANSITIONS = {
    (State.IDLE, "one end"): State.COUNTING,
    (State.COUNTING, "one end"): State.COUNTING,
    (State.COUNTING, "both ends"): State.STOPPED,
    (State.COUNTING, "time-out"): State.TIMED_OUT,
    (State.TIMED_OUT, "one end"): State.TIMED_OUT,
    (State.TIMED_OUT, "both ends"): State.STOPPED,
    (State.STOPPED, "both ends"): State.STOPPED,
}


@dataclass(slots=True)
class XorClock:
    deadline_ns: int
    state: State = State.IDLE

    def flag(self, paired: bool) -> None:
        """`paired` says that both ends have now flagged the same wave."""
        self.state = TRANSITIONS[self.state, "both ends" if paired else "one end"]

    def time_out(self) -> None:
        self.state = TRANSITIONS[self.state, "time-out"]

    def due(self, now_ns: float) -> bool:
        return self.state is State.COUNTING and now_ns >= self.deadline_ns
