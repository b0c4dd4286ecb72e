"""The failures that the command line reports without a traceback."""


class InputError(ValueError):
    """Bad input. The message names the file, the field and the cause. Exits 2."""


class ServiceError(RuntimeError):
    """The input was fine, but a broker or a process was not. Exits 1."""
