"""Reads a TOML file into a model, and words every error in it at once."""

import contextlib
import difflib
import functools
import logging
import operator
import os
import re
import tomllib
import typing
from collections.abc import Callable, Iterator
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
_Result = TypeVar("_Result")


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


def beside(path: Path, name: str) -> Path:
    """A file that another one names, perhaps with the backslashes of Windows."""
    named = path.parent / name
    return named if named.exists() else path.parent / name.replace("\\", "/")


def write_whole(path: Path, text: str) -> None:
    with written_whole(path) as write:
        write(text)


@contextlib.contextmanager
def written_whole(path: Path) -> Iterator[Callable[[str], None]]:
    """It takes its place in one step, since it may replace the only copy of something."""
    partial = Path(f"{path.resolve()}.{os.getpid()}.part")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file")

    def attempt(step: Callable[..., _Result], *arguments: object, **more: object) -> _Result:
        try:
            return step(*arguments, **more)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error

    # A file's name need not be valid Unicode.
    file = attempt(partial.open, "w", encoding="utf-8", errors="backslashreplace", newline="")
    try:
        yield lambda text: attempt(file.writelines, [text])
        attempt(file.close)
        if path.exists():
            attempt(partial.chmod, path.stat().st_mode)
        attempt(partial.replace, path.resolve())
    finally:
        with contextlib.suppress(OSError):
            file.close()
        partial.unlink(missing_ok=True)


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
        if [each for each in error.errors() if _mend_case(document, each)]:
            return validated(path, document, model)
        problems = (f"{path}: {describe(problem, model)}" for problem in error.errors())
        raise InputError("\n".join(problems)) from error


def _mend_case(document: Any, problem: ErrorDetails) -> bool:
    """Puts the known word in place of one such as "AC", and says whether it did."""
    if problem["type"] != "literal_error" or not isinstance(given := problem["input"], str):
        return False
    known = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
    word = next((each for each in known if each.casefold() == given.strip().casefold()), None)
    with contextlib.suppress(LookupError, TypeError):
        *way, key = problem["loc"]
        if word and (table := functools.reduce(operator.getitem, way, document))[key] == given:
            table[key] = word
            return True
    return False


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
