"""Aerial modes: combinations of the conductors that leave out the slow earth-return wave."""

from dataclasses import dataclass

import numpy as np

from detectors._kernel import F32, kernel
from detectors.arrival import Quantity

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


@kernel
def project(samples: F32, start: int, stop: int, matrix: F32, out: F32, at: int) -> None:
    """out[:, at:] = matrix @ samples[:, start:stop]"""
    for mode in range(matrix.shape[0]):
        target = out[mode, at : at + stop - start]
        target[:] = 0
        for channel in range(matrix.shape[1]):
            weight = matrix[mode, channel]
            if weight != 0:
                source = samples[channel, start:stop]
                for n in range(target.size):
                    target[n] += weight * source[n]


@kernel
def all_usable(samples: F32) -> bool:
    """Whether there is no NaN, infinity or absurd value."""
    usable = True
    flat = samples.ravel()
    for n in range(flat.size):
        usable &= abs(flat[n]) < np.float32(LARGEST_SAMPLE)
    return usable
