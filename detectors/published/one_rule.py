"""What the triggers share that watch one energy of one quantity."""

import math

import numpy as np

from detectors._kernel import F32, F64
from detectors.arrival import Quantity


class OneRule:
    """A subclass sets these. `_state` is fsb's, with one rule, on the rows of `_matrix`."""

    _method: str
    _quantity: Quantity
    _matrix: F32 | F64
    _state: np.ndarray

    @property
    def armed(self) -> bool:
        return bool(self._state["threshold"][0] < np.inf)

    def thresholds(self) -> dict[tuple[str, Quantity], float]:
        height = math.sqrt(self._state["threshold"][0])
        return {(self._method, self._quantity): height} if self.armed else {}

    def levels(self) -> dict[tuple[str, Quantity], float]:
        return {(self._method, self._quantity): math.sqrt(self._state["highest"][0])}

    def set_steps(self, steps: F32) -> None:
        self._state["least"] = float(2 * (np.abs(self._matrix) @ steps).max()) ** 2

    def rearm(self) -> None:
        """The threshold thaws by itself."""
