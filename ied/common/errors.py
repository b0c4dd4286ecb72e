"""The failures that the command line reports without a traceback."""

import contextlib
from collections.abc import Iterator
from pathlib import Path


class InputError(ValueError):
    """Bad input. The message names the file, the field and the cause. Exits 2."""


class ServiceError(RuntimeError):
    """The input was fine, but a broker or a process was not. Exits 1."""


@contextlib.contextmanager
def writing(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        name = error.filename or place
        raise InputError(f"{name}: cannot be written: {error.strerror or error}") from error
