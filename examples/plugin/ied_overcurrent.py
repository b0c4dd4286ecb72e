"""A high-set overcurrent element, as an example of a plugin. See docs/plugins.md."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from detectors import StreamInfo


class Overcurrent:
    """Trips a phase whose current has stayed above the pick-up for `hold_ms`."""

    class Settings(BaseModel):
        """The keys of `[plugins.overcurrent]`."""

        pickup_a: float = Field(gt=0)
        hold_ms: float = Field(default=1.0, gt=0, le=5)

    def __init__(self, settings: Settings, stream: StreamInfo) -> None:
        self._pickup_a, self._first = settings.pickup_a, stream.voltages
        self._phases = ("ABC" if stream.frequency_hz else "PN")[: stream.currents]
        self._needed = max(1, round(settings.hold_ms / 1e3 * stream.rate_hz))
        self._held = dict.fromkeys(self._phases, 0)

    def feed(self, samples: NDArray[np.float32], time_ns: int) -> Iterator[tuple[int, str]]:
        """Gives the sample of the block at which it trips, and the phases."""
        numbers, trips = np.arange(samples.shape[1]), []
        for phase, current in zip(self._phases, samples[self._first :], strict=True):
            # The count carries over from the last block, so the blocks' size does not matter.
            before = -1 - self._held[phase]
            last_below = np.where(np.abs(current) > self._pickup_a, before, numbers)
            held = numbers - np.maximum.accumulate(last_below)
            self._held[phase] = int(held[-1])
            trips += [(int(n), phase) for n in np.flatnonzero(held == self._needed)]
        yield from sorted(trips)
