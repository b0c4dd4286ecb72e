"""Numba's cache of compiled kernels, done without where it cannot be read or written."""

import contextlib
import pickle
from typing import Any

from numba.core.caching import FunctionCache

_FAILURES = (OSError, EOFError, pickle.UnpicklingError)


class _Cache(FunctionCache):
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


def cached(dispatcher: Any) -> Any:
    # Numba raises RuntimeError when no folder is writable. With its JIT off there is no `py_func`.
    with contextlib.suppress(RuntimeError, OSError):
        if hasattr(dispatcher, "py_func"):
            dispatcher._cache = _Cache(dispatcher.py_func)  # type: ignore[no-untyped-call]
    return dispatcher
