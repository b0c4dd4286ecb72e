"""Compiles kernels, with Numba's cache where that can be read and written."""

import contextlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

_FAILURES = (OSError, EOFError, pickle.UnpicklingError)

_Function = TypeVar("_Function", bound=Callable[..., object])


class _Cache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba watches only a kernel's own file, and the converter's control is compiled in."""
        changed = Path(__file__).with_name("converter.py").stat().st_mtime
        return (*super()._index_key(sig, codegen), changed)  # type: ignore[no-untyped-call]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(*_FAILURES):
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except _FAILURES:
            # The index is written first, and must not be left pointing at older code.
            with contextlib.suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]


def kernel(function: _Function) -> _Function:
    """Compile without the GIL, so that a live source can solve a fault beside its stream."""
    options = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    return cast(_Function, _cached(options(function)))


def inlined(function: _Function) -> _Function:
    return cast(_Function, numba.njit(inline="always")(function))


def _cached(dispatcher: Any) -> Any:
    # Numba raises RuntimeError when no folder is writable. With its JIT off there is no `py_func`.
    with contextlib.suppress(RuntimeError, OSError):
        if hasattr(dispatcher, "py_func"):
            dispatcher._cache = _Cache(dispatcher.py_func)  # type: ignore[no-untyped-call]
    return dispatcher
