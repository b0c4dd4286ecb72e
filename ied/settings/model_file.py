"""Trained models as one JSON file, with a model for each line. It holds numbers and no code."""

import json
from collections.abc import Mapping
from pathlib import Path

from pydantic import Field

from detectors.table import Table
from ied.common.errors import InputError
from ied.settings.toml_files import read_text, validated, write_whole
from locator.neural import Model

FORMAT, VERSION = "travelling-wave-ied model", 1
# A line that has been measured again is still the same line.
LENGTH_SLACK = 0.01


class _File(Table):
    format: str
    version: int
    lines: dict[str, Model] = Field(min_length=1)


def write_models(path: Path, models: Mapping[str, Model]) -> None:
    write_whole(path, _File(format=FORMAT, version=VERSION, lines=dict(models)).model_dump_json())


def read_models(path: Path) -> dict[str, Model]:
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not a model from `ied train`: {error}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path}: is not a model from `ied train`")
    if (version := document.get("version")) != VERSION:
        raise InputError(
            f"{path}: version: this release reads version {VERSION}; got {version!r:.20}"
        )
    return validated(path, document, _File).lines


def read_model(path: Path, line: str, length_km: float) -> Model:
    """The one for the line of this name, or the only one."""
    models = read_models(path)
    if line not in models and len(models) > 1:
        raise InputError(f"{path}: has no model for the line {line!r}; it has {list(models)}")
    model = models.get(line) or next(iter(models.values()))
    if abs(model.length_km - length_km) > LENGTH_SLACK * length_km:
        raise InputError(
            f"{path}: was trained on {model.length_km:g} km, and length_km is {length_km:g}"
        )
    return model
