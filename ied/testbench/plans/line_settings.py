"""The settings of a plan's relay: a file's or a system's, with the plan's own tables over them."""

import functools
from pathlib import Path
from typing import Any

from ied.common.errors import InputError
from ied.settings.line import LineSettings, with_its_files
from ied.settings.toml_files import read_toml, validated
from ied.testbench.plans.cases import OF_A_TRIP, Expect

TABLES = ("detector", "locator", "protection", "plugins", "gtnet", "sampled_values")


def beside(path: Path, name: str) -> Path:
    """A file that another one names, perhaps with the backslashes of Windows."""
    return (
        path.parent / name
        if (path.parent / name).exists()
        else path.parent / name.replace("\\", "/")
    )


class SettingsSource:
    def __init__(self, plan: Path, tables: dict[str, Any]) -> None:
        self._plan, self._tables = plan, tables
        self._read = functools.lru_cache(64)(read_toml)

    def settings(
        self, file: Path | None, of_system: dict[str, Any] | None, expect: Expect
    ) -> LineSettings:
        """`of_system` has the protection that the system would get, should the case need one."""
        own = self._read(file) if file else {}
        base = dict(of_system or {}) if "terminals" not in own else {}
        if not base and "terminals" not in own:
            raise InputError("settings: records need the whole settings of their line")
        usual = base.pop("protection", {})
        document = _over(_over(base, own), self._tables)
        protected = expect.has(*OF_A_TRIP) or any(
            k in document for k in ("protection", "gtnet", "sampled_values")
        )
        if protected:
            recloses = (expect.reclose or expect.lockout) and document.get("kind") == "ac"
            usual = usual | ({"recloser": {}} if recloses else {})
            document = _over({"protection": usual}, document)
        blamed = file if file and not self._tables else self._plan
        return with_its_files(validated(blamed, document, LineSettings), file or self._plan)


def _over(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """A table changes only the keys that it has."""
    both = (k for k in over if isinstance(under.get(k), dict) and isinstance(over[k], dict))
    return under | over | {key: _over(under[key], over[key]) for key in both}
