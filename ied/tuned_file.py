"""Writes a calibration into a copy of the settings file, and leaves all else as it was typed."""

import os
from pathlib import Path
from typing import Any

import tomlkit

from ied.errors import InputError
from ied.settings import VERSION, LineSettings
from ied.toml_files import read_text
from locator import Line


def write_tuned(
    source: Path, output: Path, settings: LineSettings, line: Line, centre: str
) -> None:
    document: Any = tomlkit.parse(read_text(source))
    document["version"] = VERSION
    table = document["velocity"]
    for key, value in line.velocity.model_dump(exclude_none=True).items():
        if not isinstance(value, dict):
            table[key] = _rounded(value)
            continue
        table.pop(key, None)
        if value:
            inline = tomlkit.inline_table()
            # The published curve's terms nearly cancel, so they keep every digit.
            inline.update(
                value if key == "published" else {k: _rounded(v) for k, v in value.items()}
            )
            table[key] = inline
    document["terminals"][1]["delay_ns"] = round(line.delays_ns[1], 1)
    if line.velocity.echo:
        for end, terminal in enumerate(document["terminals"]):
            terminal["termination"] = line.terminations[end]
            terminal["reflection_delay_ns"] = round(line.reflection_delays_ns[end], 1)
    for section, fitted in zip(document.get("sections", []), line.route.sections, strict=True):
        if fitted.km_per_s:
            section["km_per_s"] = _rounded(fitted.km_per_s)
    if centre != settings.detector.centre_phase:
        document.setdefault("detector", tomlkit.table())["centre_phase"] = centre
    if settings.towers and not Path(settings.towers).is_absolute():
        towers = (source.parent / settings.towers).resolve()
        document["towers"] = os.path.relpath(towers, output.parent.resolve())
    _write(output, tomlkit.dumps(document))


def _rounded(value: object) -> object:
    return float(f"{value:.7g}") if isinstance(value, float) else value


def _write(path: Path, text: str) -> None:
    """In one step, since the output may be the only copy of the settings."""
    partial = Path(f"{path.resolve()}.{os.getpid()}.part")
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        partial.write_text(text, encoding="utf-8")
        if path.exists():
            partial.chmod(path.stat().st_mode)
        partial.replace(path.resolve())
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
