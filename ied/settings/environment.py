"""Secrets, which come from the environment or a file and so show in no list of processes."""

import os
from pathlib import Path

from ied.common.errors import InputError
from ied.settings.toml_files import read_text


def secret(name: str) -> str | None:
    """The variable of this name, or the one line of the file that NAME_FILE names."""
    value, path = os.environ.get(name), os.environ.get(f"{name}_FILE")
    if value and path:
        raise InputError(f"{name} and {name}_FILE are both set; keep one")
    if not path:
        return value or None
    try:
        lines = [line for line in read_text(Path(path)).splitlines() if line.strip()]
    except InputError as error:
        # The secret itself may have been put where its file's name belongs.
        cause = str(error).removeprefix(f"{Path(path)}: ")
        raise InputError(f"{name}_FILE: {cause}") from None
    if len(lines) != 1:
        raise InputError(f"{name}_FILE: must hold one line; it has {len(lines)}")
    return lines[0].strip()
