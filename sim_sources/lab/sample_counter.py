"""Turns smpCnt, which wraps, into a sample's number since 1970.

The counter says where in its period a sample is, and the receiver's clock which period that is.
A period of over 65,536 samples, such as a second at 96 kHz, does not fit the usual two bytes.
They then wrap within the period too, so that one count stands for several places in it.
"""

from sim_sources.lab.errors import WireError

TWO_BYTES = 1 << 16


def count_of(number: int, period: int) -> int:
    """What two bytes of smpCnt say for this sample."""
    return number % period % TWO_BYTES


class SampleCounter:
    def __init__(self, rate_hz: int, period: int) -> None:
        self._rate_hz, self._period = rate_hz, period
        self._number = self._heard_ns = self._count = 0
        self._placed = False
        """Whether the period's end has been seen, which leaves no doubt of the place."""

    def number_of(self, count: int, now_ns: int, running: bool) -> int:
        """`running` is false for the first sample of a stream."""
        period, expected = self._period, self._number + 1
        last, self._count = self._count, count
        if not running:
            expected, self._placed = self._by_clock(now_ns), False
        elif not count and period == TWO_BYTES < self._rate_hz and _ends(last, self._rate_hz):
            raise WireError(
                f"smpCnt restarts each second, so set counter_wraps_at = {self._rate_hz}"
            )
        elif not (count or self._placed) and period > TWO_BYTES and _ends(last, period):
            self._number, self._heard_ns = _nearest(self._by_clock(now_ns), 0, period), now_ns
            self._placed = True
            return self._number
        elif count not in (expected % period, count_of(expected, period)):
            expected += self._by_clock(now_ns - self._heard_ns)
        if period <= TWO_BYTES or count >= TWO_BYTES:
            self._number = _nearest(expected, count, period)
        else:
            numbers = (_nearest(expected, at, period) for at in range(count, period, TWO_BYTES))
            self._number = min(numbers, key=lambda number: abs(number - expected))
        self._heard_ns = now_ns
        return self._number

    def _by_clock(self, time_ns: int) -> int:
        return time_ns * self._rate_hz // 10**9


def _nearest(expected: int, place: int, period: int) -> int:
    half = period // 2
    return expected + (place - expected + half) % period - half


def _ends(count: int, period: int) -> bool:
    """Whether it is the last of the period, and could not be a wrap of the two bytes."""
    return (count + 1) % TWO_BYTES == period % TWO_BYTES != 0
