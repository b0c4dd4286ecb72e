"""The unit in which every source yields samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Clock quality is COMTRADE's code: 0 locked, 1 to 11 within 10^(code − 1) ns, 15 failed.
CLOCK_LOCKED = 0
CLOCK_MICROSECOND = 4
CLOCK_MILLISECOND = 7
CLOCK_FAILED = 15


def quality_of_decimals(decimals: int) -> int:
    """A time is no better than its last digit."""
    return CLOCK_LOCKED if decimals > 6 else 10 - decimals


@dataclass(frozen=True, slots=True, kw_only=True)
class Block:
    time_ns: int
    """The first sample's time since 1970, in UTC."""
    index: int
    """The first sample's number, counted from the start of the stream."""
    rate_hz: float
    samples: NDArray[np.float32] | NDArray[np.int16]
    """A row for each channel: values, or counts of `steps`."""
    steps: NDArray[np.float32]
    """The value of one count in each channel, or 0 where float samples have no such limit."""
    clock_quality: int = CLOCK_LOCKED
    last: bool = False
    breaker_open: bool = False
    open_poles: int | None = None
    """A bit for each pole that its contact shows to be open, if the source knows the contacts."""

    def values(self) -> NDArray[np.float32]:
        """The samples in their own units, with NaN for those that are missing."""
        values = self.samples.astype(np.float32, copy=False)
        if self.samples.dtype == np.int16:
            if self.samples.min() == -32768:
                values[self.samples == -32768] = np.nan
            values *= self.steps[:, None]
        return values

    def time_after(self, samples: int) -> int:
        return self.time_ns + round(samples * 1e9 / self.rate_hz)
