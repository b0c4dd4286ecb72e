"""The `[plugins.NAME]` tables. See docs/plugins.md.

A table can only name what an installed package has registered, so settings alone run no code.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from detectors.protection.elements import AC_ELEMENTS, DC_ELEMENTS
from detectors.table import Table
from ied.common.errors import InputError
from ied.settings.toml_files import describe

Kind = Literal["triggers", "locating_elements", "protection_elements"]
# Each kind is the entry point group "ied.KIND", and its classes have one of these methods.
METHODS: dict[Kind, tuple[str, ...]] = {
    "triggers": ("feed",),
    "locating_elements": ("locate",),
    "protection_elements": ("feed", "compare"),
}


@dataclass(frozen=True, slots=True)
class Plugin:
    name: str
    kind: Kind
    maker: Any
    settings: BaseModel

    def make(self, where: object) -> Any:
        try:
            return self.maker(self.settings, where)
        except Exception as error:
            raise InputError(f"plugins.{self.name}: cannot be started: {error!r}") from error


@functools.cache
def _registered() -> dict[str, tuple[Kind, EntryPoint]]:
    return {
        each.name: (kind, each) for kind in METHODS for each in entry_points(group=f"ied.{kind}")
    }


def plugins_of(tables: Mapping[str, Mapping[str, Any]]) -> list[Plugin]:
    """Raises ValueError, with the reason, unless each is installed and its table is right."""
    return [_plugin(name, table) for name, table in tables.items()]


def _plugin(name: str, table: Mapping[str, Any]) -> Plugin:
    if name not in _registered():
        installed = ", ".join(sorted(_registered())) or "none"
        raise ValueError(
            f"plugins: no installed package registers {name!r:.60}; there are {installed}"
        )
    if name in (*AC_ELEMENTS, *DC_ELEMENTS):
        raise ValueError(f"plugins: {name!r} is the name of a built-in element")
    kind, point = _registered()[name]
    try:
        maker = point.load()
    except Exception as error:
        raise ValueError(f"plugins.{name}: {point.value} cannot be loaded: {error!r}") from error
    if not any(hasattr(maker, method) for method in METHODS[kind]):
        raise ValueError(
            f"plugins.{name}: {point.value} has no method {' or '.join(METHODS[kind])}"
        )
    model: type[BaseModel] = getattr(maker, "Settings", Table)
    keys = [field.alias or key for key, field in model.model_fields.items()]
    if unknown := [key for key in table if key not in keys]:
        known = ", ".join(keys) or "none"
        raise ValueError(
            f"plugins.{name}.{unknown[0]}: is not a known key; the keys here are {known}"
        )
    try:
        return Plugin(name, kind, maker, model.model_validate(table))
    except ValidationError as error:
        problems = (f"plugins.{name}.{describe(each, model)}" for each in error.errors())
        raise ValueError("; ".join(problems)) from error
