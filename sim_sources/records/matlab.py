"""A MATLAB .mat file of version 4 to 7, which SciPy reads."""

import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_sources.block import CLOCK_FAILED, CLOCK_LOCKED
from sim_sources.records import labels
from sim_sources.records.columns import from_columns
from sim_sources.records.limits import MAX_CHANNELS, check_shape
from sim_sources.records.record import Channel, Record, RecordError, places_of

_Floats = NDArray[np.float64]


def parse_mat(
    data: bytes, source: str, time_column: str | int | None = None, time_unit: str | None = None
) -> Record:
    """Each vector is a channel. A matrix's columns are `name 1`, `name 2` and so on."""
    variables = dict(_flattened("", _load(data, source)))
    count = max((values.size for values in variables.values()), default=0)
    if count < 2:
        raise RecordError(f"{source}: holds no vector of numbers; save a timeseries as arrays")
    vectors = {name: values for name, values in variables.items() if values.size == count}
    check_shape(source, len(vectors), count)
    scalars = {_key(name): float(v[0]) for name, v in variables.items() if v.size == 1}
    start_s, step_s, rate_hz = (
        next((value for key, value in scalars.items() if key in keys), None)
        for keys in (labels.START_KEYS, labels.STEP_KEYS, labels.RATE_KEYS)
    )
    step_s, quality = step_s or (1 / rate_hz if rate_hz else None), CLOCK_LOCKED
    if time := _time_vector(source, vectors, time_column, bool(step_s)):
        unit_s = labels.seconds_in(time_unit or labels.time_unit_of(time)) or 1.0
        times_s = unit_s * vectors.pop(time)
    elif step_s:
        times_s = (start_s or 0.0) + step_s * np.arange(count)
        quality = CLOCK_FAILED if start_s is None else quality
    else:
        raise RecordError(
            f"{source}: has no time, such as t, or dt beside t0; it has {', '.join(vectors)}"
        )
    channels = [
        Channel(name=name, unit=labels.name_and_unit(name)[1], values=values)
        for name, values in vectors.items()
    ]
    return from_columns(source, times_s, channels, clock_quality=quality)


def _load(data: bytes, source: str) -> dict[str, Any]:
    if data.startswith(b"MATLAB 7.3"):
        raise RecordError(f"{source}: is a .mat file of version 7.3; save it with the option -v7")
    from scipy import io as scipy_io  # slow to load

    try:
        with warnings.catch_warnings(action="ignore"):
            shapes = [shape for _, shape, _ in scipy_io.whosmat(io.BytesIO(data))]
            check_shape(source, 1, sum(map(math.prod, shapes)))
            return dict(scipy_io.loadmat(io.BytesIO(data), simplify_cells=True))
    except RecordError:
        raise
    except Exception as error:  # damage comes out as a dozen kinds of error
        raise RecordError(f"{source}: not a readable .mat file: {str(error)[:100]}") from error


def _flattened(name: str, value: object) -> Iterator[tuple[str, _Floats]]:
    """A field of a structure is named as in MATLAB, such as `scope.signals.values`."""
    if isinstance(value, dict):
        for key in (key for key in value if not key.startswith("__")):
            yield from _flattened(f"{name}.{key}".lstrip("."), value[key])
    elif isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield from _flattened(f"{name}({number})", each)
    elif (array := np.asarray(value)).dtype.kind in "fiub" and array.ndim < 3 and array.size:
        if array.ndim < 2:
            yield name, array.astype(np.float64).ravel()
            return
        rows = array if array.shape[0] < array.shape[1] else array.T
        for number, row in enumerate(rows[: MAX_CHANNELS + 1], 1):
            yield f"{name} {number}", row.astype(np.float64)


def _key(name: str) -> str:
    return labels.keyword(name.rpartition(".")[2])


def _time_vector(
    source: str, vectors: dict[str, _Floats], named: str | int | None, has_step: bool
) -> str | None:
    names = list(vectors)
    if named is not None:
        found = [named - 1] if isinstance(named, int) else places_of(named, names)
        if len(found) != 1 or found[0] >= len(names):
            raise RecordError(f"{source}: no vector of times is {named!r}; it has {names}")
        return names[found[0]]
    ranks = {name: labels.time_rank(name.rpartition(".")[2]) for name in names}
    if any(ranks.values()):
        return max(names, key=ranks.__getitem__)
    # Simulink's To File block puts the time in a matrix's first row.
    steps = np.diff(vectors[names[0]])
    return names[0] if not has_step and steps.min() >= 0 and 0 < steps.max() < 1 else None
