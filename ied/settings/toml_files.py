"""Reads a TOML file into a model, and words every error in it at once."""

import difflib
import logging
import os
import tomllib
import typing
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ied.common.errors import InputError
from sim_sources.text import CODE_PAGES, decode_text, text_encoding

log = logging.getLogger(__name__)

# Thousands of times a real settings file or table.
MAX_TEXT_BYTES = 16 << 20

_Model = TypeVar("_Model", bound=BaseModel)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_TEXT_BYTES} bytes")
    text = decode_text(data)
    if not text.isascii() and (page := CODE_PAGES.get(text_encoding(data))):
        log.warning("%s: is not UTF-8, so its names are read as %s and may be wrong", path, page)
    return text


def write_whole(path: Path, text: str) -> None:
    """In one step, since the output may be the only copy of what it replaces."""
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


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error


def load_toml(path: Path, model: type[_Model]) -> _Model:
    return validated(path, read_toml(path), model)


def validated(path: Path, document: object, model: type[_Model]) -> _Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = (f"{path}: {describe(problem, model)}" for problem in error.errors())
        raise InputError("\n".join(problems)) from error


def describe(problem: ErrorDetails, model: type[BaseModel]) -> str:
    location = problem["loc"]
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    if problem["type"] == "missing":
        cause = "is missing"
    elif problem["type"] == "extra_forbidden":
        keys = _keys(model, location[:-1])
        close = difflib.get_close_matches(str(location[-1]).lower(), keys, 1)
        hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(keys)}"
        cause = f"is not a known key; {hint}"
    elif problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] == "model_type":
        cause = f"should be a table; got {problem['input']!r:.60}"
    else:
        cause = f"{problem['msg'].removeprefix('Input ')}; got {problem['input']!r:.60}"
    return f"{place.lstrip('.')}: {cause}" if place else cause


def _keys(model: type[BaseModel], location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
