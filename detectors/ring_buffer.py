"""A fixed buffer for the recent past of a stream."""

from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

_Scalar = TypeVar("_Scalar", np.float32, np.float64)


class RingBuffer(Generic[_Scalar]):
    """Rows of values, numbered from 0. At least `keep` of them stay behind each new piece."""

    def __init__(self, rows: int, keep: int, largest_piece: int, dtype: type[_Scalar]) -> None:
        self.data: NDArray[_Scalar] = np.zeros((rows, 2 * keep + 4 * largest_piece), dtype)
        self._keep, self._columns = keep, self.data.shape[1]
        self.count = 0
        self.origin = keep
        """Value number n is in column origin + n."""

    def extend(self, count: int) -> int:
        """Make room for `count` more values, and return the column of the first."""
        end = self.origin + self.count
        if end + count > self._columns:
            for row in self.data:  # all at once, NumPy would fear an overlap and copy twice
                row[: self._keep] = row[end - self._keep : end]
            end = self._keep
            self.origin = end - self.count
        self.count += count
        return end

    def between(self, start: int, stop: int) -> NDArray[_Scalar]:
        return self.data[:, self.origin + start : self.origin + stop]

    def clear(self) -> None:
        self.count = 0
        self.origin = self._keep
