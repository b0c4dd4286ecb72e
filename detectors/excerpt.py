"""The filtered samples that a terminal shares, as the ends of a differential relay do."""

import base64
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

PhasorFilter = Literal["cosine", "fourier"]

# Samples in a cycle of the nominal frequency.
CYCLE = 16
_FULL_SCALE = 32_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Excerpt:
    """The voltages and then the currents, true in size and time at the power frequency."""

    after_ns: int
    """The time from the onset to the first sample."""
    steps: tuple[float, ...]
    """The value of one count in each channel."""
    counts: str
    """Base64 of little-endian int16, channel after channel. A locator keeps hundreds of these."""
    phasor_filter: PhasorFilter = "cosine"

    @classmethod
    def of(
        cls, values: NDArray[np.float64], after_ns: int, phasor_filter: PhasorFilter = "cosine"
    ) -> "Excerpt":
        peaks = np.abs(values).max(axis=1).tolist()
        steps = tuple(float(f"{max(peak, 1e-20) / _FULL_SCALE:.3g}") for peak in peaks)
        counts = np.rint(values / np.c_[list(steps)]).astype("<i2")
        text = base64.b64encode(counts.tobytes()).decode()
        return cls(after_ns=after_ns, steps=steps, counts=text, phasor_filter=phasor_filter)

    def values(self) -> NDArray[np.float64]:
        """A row for each channel. Raises ValueError if the counts do not fill the rows."""
        counts = np.frombuffer(base64.b64decode(self.counts, validate=True), "<i2")
        return np.asarray(counts.reshape(len(self.steps), -1) * np.c_[list(self.steps)])
