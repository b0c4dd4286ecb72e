"""How kernels are compiled, and the arrays that they take.

There is no fastmath: results must not depend on where a vector loop ends.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from detectors._cache import cached

F32 = NDArray[np.float32]
F64 = NDArray[np.float64]
I64 = NDArray[np.int64]
C128 = NDArray[np.complex128]

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    return _compiled(function, allocates=True)


def lean_kernel(function: _Function) -> _Function:
    """It cannot allocate, and so counts no references, which would cost more than a short loop."""
    return _compiled(function, allocates=False)


def _compiled(function: _Function, allocates: bool) -> _Function:
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": allocates}
    return cast(_Function, cached(numba.njit(**options)(function)))
