"""Times, each with what is known of the clock that gave it."""

import ctypes
import time
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

from ied.station.store.latest import MOST_AHEAD_NS
from ied.wire.messages import EventMessage
from sim_sources.block import CLOCK_FAILED, CLOCK_MILLISECOND
from sim_sources.records.record import UNDATED_NS

# The terminals' clocks disagree, and nothing says which of them is right.
_AT_ODDS = {"clock_corrected", "clock_contradicted", "clocks_differ"}
# What ntp_adjtime gives for a clock that nothing keeps in step, and more than its struct's size.
_TIME_ERROR, _TIMEX_BYTES = 5, 512
_ntp_adjtime = getattr(ctypes.CDLL(None), "ntp_adjtime", None)


class Clock(Enum):
    SYNCHRONISED = auto()
    UNSYNCHRONISED = auto()
    FAILED = auto()


@dataclass(frozen=True, slots=True)
class Stamp:
    time_ns: int
    clock: Clock

    @property
    def synchronised(self) -> bool:
        return self.clock is Clock.SYNCHRONISED

    def at(self, time_ns: int) -> Self:
        """Return another time by the same clock."""
        return type(self)(time_ns, self.clock)

    @classmethod
    def of(cls, event: EventMessage) -> Self:
        quality = event.clock_quality or 0
        if quality == CLOCK_FAILED or "clock_failed" in event.reasons:
            return cls(event.time_ns, Clock.FAILED)
        in_step = quality <= CLOCK_MILLISECOND and _AT_ODDS.isdisjoint(event.reasons)
        return cls._judged(event.time_ns, in_step)

    @classmethod
    def now(cls) -> Self:
        """By this machine's clock. The kernel knows whether NTP or PTP keeps it in step."""
        # With no mode set in the struct, the call only reads.
        state = _ntp_adjtime(ctypes.create_string_buffer(_TIMEX_BYTES)) if _ntp_adjtime else -1
        return cls._judged(time.time_ns(), 0 <= state < _TIME_ERROR)

    @classmethod
    def _judged(cls, time_ns: int, in_step: bool) -> Self:
        believed = in_step and is_credible(time_ns)
        return cls(time_ns, Clock.SYNCHRONISED if believed else Clock.UNSYNCHRONISED)


def is_credible(time_ns: int) -> bool:
    """Whether a clock that had been set could have given this time."""
    return UNDATED_NS < time_ns < time.time_ns() + MOST_AHEAD_NS
