"""A terminal's trip stands until the current has gone (94), or else the breaker has failed (50BF).

Where nothing obeys the trip, as in a record, it also ends once the line is sound again.
"""

from detectors.protection import frames as bits
from detectors.protection.signals import Indication, Signals

# A trip stands for at least this long, so that a terminal with no current is tripped too.
LEAST_NS = 40_000_000
FAILURE = "breaker_failure"
_SOUND = bits.ARMED | bits.HEALTHY


class SealIn:
    def __init__(self, signals: Signals, failure_ns: int | None) -> None:
        self._signals, self._failure_ns = signals, failure_ns
        self.poles, self.failed = 0, False
        self._tripped_ns = self._changed_ns = self._word = 0

    def trip(self, poles: int, time_ns: int) -> None:
        self._tripped_ns = min(self._tripped_ns, time_ns) if self.poles else time_ns
        self.poles |= poles

    def follow(self, word: int, time_ns: int) -> list[Indication]:
        """The terminal's word changes."""
        told = self.run_until(time_ns)
        self._word, self._changed_ns = word, time_ns
        return told

    def run_until(self, now_ns: int) -> list[Indication]:
        if not self.poles or 0 <= now_ns - self._tripped_ns < LEAST_NS:
            return []
        word, signals = self._word, self._signals
        gone = not self.poles & ~(word >> bits.NO_CURRENT | word >> bits.GONE)
        sound = word & (_SOUND | bits.STARTED | bits.UNSETTLED) == _SOUND
        # A stream that has gone back in time is another.
        if gone or (sound and not signals.finds_a_fault()) or now_ns < self._tripped_ns - LEAST_NS:
            at_ns = min(now_ns, max(self._tripped_ns + LEAST_NS, self._changed_ns))
            self.poles, self.failed = 0, False
            return signals.released(at_ns) + signals.picked_up(FAILURE, None, False, at_ns)
        delay_ns = self._failure_ns
        # After a gap there are no phasors yet to show a current.
        if delay_ns is None or now_ns < self._tripped_ns + delay_ns or not word & bits.ARMED:
            return []
        self.failed = True
        return signals.picked_up(FAILURE, None, True, self._tripped_ns + delay_ns, delay_ns)
