"""Aerial modes: combinations of the conductors that leave out the slow earth-return wave."""

from dataclasses import dataclass

import numpy as np

from detectors._kernel import F32, lean_kernel
from detectors.arrival import Quantity
from detectors.lanes import LANES, fill, larger, largest, load, store

# No instrument reads this much, and the energy of a larger value would overflow float32.
LARGEST_SAMPLE = 1e12


@dataclass(frozen=True, slots=True)
class Modes:
    matrix: F32
    """Orthonormal weights, a row for each mode and a column for each channel."""
    labels: tuple[tuple[Quantity, str], ...]
    groups: tuple[tuple[Quantity, slice], ...]
    """The rows of each quantity."""


def aerial_modes(voltages: int, currents: int, centre_phase: str) -> Modes:
    """The modes of a terminal whose channels are its voltages and then its currents."""
    counts: dict[Quantity, int] = {"voltage": voltages, "current": currents}
    if not (0 <= voltages <= 3 and 0 <= currents <= 3 and voltages + currents):
        raise ValueError(f"a terminal has 1 to 3 voltages, currents or both, not {counts}")
    rows: list[F32] = []
    labels: list[tuple[Quantity, str]] = []
    groups = []
    for (quantity, count), column in zip(counts.items(), (0, voltages), strict=True):
        if not count:
            continue
        first = len(rows)
        for mode, weights in _weights(count, "ABC".index(centre_phase)).items():
            row = np.zeros(voltages + currents, np.float32)
            row[column : column + count] = np.divide(weights, np.linalg.norm(weights))
            rows.append(row)
            labels.append((quantity, mode))
        groups.append((quantity, slice(first, len(rows))))
    return Modes(np.array(rows), tuple(labels), tuple(groups))


def earth_mode(voltages: int, currents: int, dc: bool) -> tuple[Quantity, F32]:
    """The quantity that shows the earth mode best, and its row of weights if it has conductors.

    A current transformer passes a front better than a capacitive voltage transformer does, but
    behind a smoothing reactor little current flows.
    """
    by_current = currents > voltages if dc or currents < 2 else True
    start, count = (voltages, currents) if by_current else (0, voltages)
    row = np.zeros((int(count > 1), voltages + currents), np.float32)
    row[:, start : start + count] = count**-0.5
    return "current" if by_current else "voltage", row


def _weights(conductors: int, centre: int) -> dict[str, list[int]]:
    if conductors == 1:
        return {"single": [1]}
    if conductors == 2:
        return {"aerial": [1, -1]}
    # Clarke's modes about the centre phase are close to the true modes of an untransposed line.
    return {
        "alpha": np.roll([2, -1, -1], centre).tolist(),
        "beta": np.roll([0, 1, -1], centre).tolist(),
    }


@lean_kernel
def project(samples: F32, start: int, stop: int, matrix: F32, out: F32, at: int) -> None:
    """out[:, at:] = matrix @ samples[:, start:stop], where a mode is of three adjacent channels."""
    last = matrix.shape[1] - 1
    for mode in range(matrix.shape[0]):
        weights, target, first = matrix[mode], out[mode], 0
        while first < last and weights[first] == 0:
            first += 1
        a, b, c = samples[first], samples[min(first + 1, last)], samples[min(first + 2, last)]
        of_a = fill(weights[first])
        of_b = fill(weights[first + 1] if first + 1 <= last else np.float32(0))
        of_c = fill(weights[first + 2] if first + 2 <= last else np.float32(0))
        for n in range(start, stop, LANES):
            left = stop - n
            mixed = of_a * load(a, n, left) + of_b * load(b, n, left) + of_c * load(c, n, left)
            store(target, at + n - start, left, mixed)


@lean_kernel
def all_usable(samples: F32, start: int, stop: int) -> bool:
    """Whether these columns have no NaN, infinity or absurd value."""
    peaks = fill(np.float32(0))
    for channel in range(samples.shape[0]):
        row = samples[channel]
        for n in range(start, stop, LANES):
            peaks = larger(peaks, load(row, n, stop - n))
    return bool(largest(peaks) < np.float32(LARGEST_SAMPLE))
