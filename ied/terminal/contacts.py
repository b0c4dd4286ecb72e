"""Remembers when a breaker's auxiliary contacts moved, for the measurements to carry."""

from collections import deque
from dataclasses import replace

from detectors import Measurement

# A contact bounces, and three poles trip and reclose. This is room for several such sequences.
MOST_STATES = 32
# A measurement carries the changes within these times of its onset, which span its excerpt.
BEFORE_NS, AFTER_NS = 100_000_000, 100_000_000


class Contacts:
    def __init__(self) -> None:
        self._states: deque[tuple[int, int]] = deque(maxlen=MOST_STATES)

    def note(self, time_ns: int, open_poles: int) -> None:
        if not self._states or self._states[-1][1] != open_poles:
            self._states.append((time_ns, open_poles))

    def added_to(self, measurement: Measurement) -> Measurement:
        states = [(time_ns - measurement.time_ns, poles) for time_ns, poles in self._states]
        earlier = [(-BEFORE_NS, poles) for after_ns, poles in states if after_ns <= -BEFORE_NS]
        during = [state for state in states if -BEFORE_NS < state[0] <= AFTER_NS]
        return replace(measurement, breaker=(*earlier[-1:], *during)) if states else measurement
