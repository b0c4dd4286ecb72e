"""How an element keeps its settings and its memory: as one record that a kernel can change."""

from typing import Any

import numpy as np

Record = Any
"""Inside a kernel, a record whose fields read and write as attributes."""


def fields(numbers: str, **others: Any) -> np.dtype[np.void]:
    """`numbers` names the floats. The others are records, or arrays of floats by their shapes."""
    listed: list[Any] = [(name, "f8") for name in numbers.split()]
    for name, kind in others.items():
        listed.append((name, kind) if isinstance(kind, np.dtype) else (name, "f8", kind))
    return np.dtype(listed, align=True)


def phasor_fields(numbers: str, **arrays: int | tuple[int, ...]) -> dict[str, Any]:
    """Complex numbers, and arrays of them by their shapes, to give to `fields`."""
    shapes = dict.fromkeys(numbers.split(), ()) | arrays
    return {name: np.dtype(("c16", shape)) for name, shape in shapes.items()}


def preset(record: Record, **values: Any) -> None:
    for name, value in values.items():
        record[name] = value
