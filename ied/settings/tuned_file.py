"""Writes a calibration into a copy of the settings file, and leaves all else as it was typed."""

import os
from pathlib import Path
from typing import Any

import tomlkit

from ied.settings.line import VERSION, LineSettings
from ied.settings.toml_files import read_text, write_whole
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
    for terminal, delay_ns in list(zip(document["terminals"], line.delays_ns, strict=True))[1:]:
        terminal["delay_ns"] = round(delay_ns, 1)
    if line.velocity.echo:
        for end, terminal in enumerate(document["terminals"]):
            terminal["termination"] = line.terminations[end]
            terminal["reflection_delay_ns"] = round(line.reflection_delays_ns[end], 1)
    sections, names = document.get("sections", []), [each.name for each in line.route.sections]
    if any("from" in section for section in sections):
        sections = sorted(sections, key=lambda section: names.index(section["name"]))
    for section, fitted in zip(sections, line.route.sections, strict=True):
        if fitted.km_per_s:
            section["km_per_s"] = _rounded(fitted.km_per_s)
    if centre != settings.detector.centre_phase:
        document.setdefault("detector", tomlkit.table())["centre_phase"] = centre
    if settings.towers and not Path(settings.towers).is_absolute():
        document["towers"] = _moved(settings.towers, source, output)
    if (model := settings.locator.model) and not Path(model).is_absolute():
        document["locator"]["model"] = _moved(model, source, output)
    write_whole(output, tomlkit.dumps(document))


def _moved(name: str, source: Path, output: Path) -> str:
    return os.path.relpath((source.parent / name).resolve(), output.parent.resolve())


def _rounded(value: object) -> object:
    return float(f"{value:.7g}") if isinstance(value, float) else value
