"""What the detector needs of a way to find waves."""

from dataclasses import dataclass
from typing import Protocol

from detectors._kernel import F32
from detectors.arrival import Quantity, Trace


# A flag waits for these two, and freezing would triple their cost.
@dataclass(slots=True)
class Pick:
    """A front, placed in samples since the filters last restarted."""

    quantity: Quantity
    mode: str
    position: float
    deviation: float
    rise: float
    height: float
    main: float
    ratio: float


@dataclass(slots=True)
class Reading:
    """What a crossing turned out to be."""

    resume: int
    """The frame from which to scan on."""
    picked_up: tuple[str, ...] = ()
    excess: float = 1.0
    """The strongest energy over its threshold."""
    picks: tuple[Pick, ...] = ()
    glitch: bool = False


class Trigger(Protocol):
    """Counts in frames since the filters last restarted."""

    largest_piece: int

    @property
    def frames(self) -> int: ...

    @property
    def armed(self) -> bool: ...

    def thresholds(self) -> dict[tuple[str, Quantity], float]:
        """Return the threshold of each method and quantity that is armed."""

    def levels(self) -> dict[tuple[str, Quantity], float]:
        """The recent peak of what each threshold is held against."""

    def set_steps(self, steps: F32) -> None:
        """The value of one count in each channel."""

    def push(self, samples: F32, start: int, stop: int) -> None: ...

    def scan(self, start: int, stop: int, holding_off: bool) -> int:
        """The first frame that crosses a threshold, else `stop`."""

    def read(self, crossing: int, ending: bool) -> Reading | None:
        """None while it needs more samples, unless the stream is `ending`."""

    def traces(self, picks: tuple[Pick, ...], stop: int) -> tuple[Trace, ...]:
        """The echoes of these fronts, up to sample `stop`."""

    def hold_off_frames(self) -> int: ...

    def rearm(self) -> None: ...

    def restart(self) -> None:
        """Forget the samples, after a gap."""
