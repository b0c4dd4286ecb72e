"""Numba's cache of compiled kernels, with three changes.

It is stale when any module that the kernel's own imports has changed, so a kernel may call those of
other files. It is done without where it cannot be read or written. And a load does not import the
compiler, which takes longer than a whole record does.
"""

import contextlib
import functools
import pickle
import pkgutil
import re
import zlib
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.environment import Environment
from numba.core.runtime.nrt import rtsys

_FAILURES = (OSError, EOFError, pickle.UnpicklingError)
_IMPORT = re.compile(r"^from (detectors[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class _Packing(CompileResultCacheImpl):
    def reduce(self, cres: Any) -> Any:
        """Pack a kernel without its callees' Python environments.

        No kernel touches a Python object, and to restore them would import much of Numba and
        of SciPy.
        """
        return tuple(
            tuple(each for each in part if not isinstance(each, Environment))
            if type(part) is tuple
            else part
            for part in super().reduce(cres)  # type: ignore[no-untyped-call]
        )


class _Cache(FunctionCache):
    _impl_class = _Packing
    saved = False

    def __init__(self, function: Any) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        own = stamp(function.__module__)
        self._cache_file._source_stamp = (self._cache_file._source_stamp, own)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with contextlib.suppress(*_FAILURES):
            return self._load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
            _Cache.saved = True
        except _FAILURES:
            # The index is written first, and must not be left pointing at older code.
            with contextlib.suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]


def has_grown() -> bool:
    """Whether this process has compiled a kernel, and left it for the next."""
    return _Cache.saved


def cached(dispatcher: Any) -> Any:
    # Numba raises RuntimeError when no folder is writable. With its JIT off there is no `py_func`.
    with contextlib.suppress(RuntimeError, OSError):
        if hasattr(dispatcher, "py_func"):
            dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher


@functools.cache
def stamp(module: str) -> int:
    """A checksum of this module of the package, and of all that it imports from the package."""
    names = [module]
    for name in names:
        for place, listed in _IMPORT.findall(_source(name)):
            inside = [f"{place}.{each}" for each in re.findall(r"\w+", listed)]
            names += {place, *inside} - {*names}
    return zlib.crc32("".join(map(_source, sorted(names))).encode())


@functools.cache
def _source(module: str) -> str:
    """Return a module's source, or nothing for a package or an unknown name."""
    path = "/".join(module.split(".")[1:])
    with contextlib.suppress(OSError):
        return (pkgutil.get_data("detectors", f"{path}.py") or b"").decode()
    return ""
