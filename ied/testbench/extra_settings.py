"""`ied study --with FILE`: tables that are laid over the settings of every line in a study."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.settings.toml_files import read_toml, validated

TABLES = ("detector", "locator", "protection", "plugins")


@dataclass(frozen=True, slots=True)
class ExtraSettings:
    path: Path = Path()
    tables: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path | None) -> Self:
        if path is None:
            return cls()
        tables = read_toml(path)
        if wrong := [key for key in tables if key not in TABLES or type(tables[key]) is not dict]:
            raise InputError(
                f"{path}: {wrong[0]}: a study takes only the tables {', '.join(TABLES)}"
            )
        return cls(path, tables)

    def over(self, document: dict[str, Any]) -> LineSettings:
        merged = {key: (document.get(key) or {}) | table for key, table in self.tables.items()}
        return validated(self.path, document | merged, LineSettings)
