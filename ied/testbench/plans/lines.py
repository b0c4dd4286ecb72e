"""The lines of a plan: each simulated system, and the settings of the relay on it."""

import functools
from pathlib import Path
from typing import Any

from ied.common.errors import InputError
from ied.lab.stand_in import check_fit
from ied.settings.line import LineSettings, with_its_files
from ied.settings.toml_files import beside, read_toml, validated
from ied.testbench.equipped import equipped
from ied.testbench.options import namespace_of
from ied.testbench.plans.cases import OF_A_TRIP, Expect
from ied.testbench.simulated import load_system, settings_document
from ied.testbench.simulators import simulator_of
from sim_sources.emt.system import BUILT_IN, System

# The settings' tables that a plan may have, and those of them that turn the protection on.
TABLES = ("detector", "locator", "plugins", "protection", "gtnet", "sampled_values")
PROTECTING = TABLES[3:]
# So many lines are remembered, which is more than a plan's innermost lists commonly make.
REMEMBERED = 256

# The options that make a system, each with its value.
Choice = tuple[tuple[str, Any], ...]


class Lines:
    """`tables` are laid over the settings, whether those are a file's or a system's."""

    def __init__(self, plan: Path, tables: dict[str, Any]) -> None:
        self._plan, self._tables, remember = plan, tables, functools.lru_cache(REMEMBERED)
        self.bare_system, self.system = remember(self._bare_system), remember(self._system)
        self._read, self._settings = remember(read_toml), remember(self._merged)

    def _bare_system(self, name: str, line: str | None) -> System:
        return load_system(
            name if name.upper() in BUILT_IN else str(beside(self._plan, name)), line
        )

    def _system(self, choice: Choice) -> System:
        options = namespace_of(dict(choice))
        system = equipped(self.bare_system(options.system, options.line), options)
        simulator_of(system).steady()  # it refuses a plant that its grid cannot take
        return system

    def settings(self, file: Path | None, choice: Choice, expect: Expect) -> LineSettings:
        """Records have no `choice`. The protection and the recloser are on if they are expected."""
        recloses = bool(expect.reclose or expect.lockout)
        return self._settings(file, choice, expect.has(*OF_A_TRIP), recloses)

    def _merged(
        self, file: Path | None, choice: Choice, trips: bool, recloses: bool
    ) -> LineSettings:
        own, base = self._read(file) if file else {}, dict[str, Any]()
        if "terminals" not in own:
            if not choice:
                raise InputError(f"{file}: lacks [[terminals]], and records need a line's settings")
            base = settings_document(self.system(choice), protected=True)
        usual = base.pop("protection", {})
        document = _over(_over(base, own), self._tables)
        if trips or any(key in document for key in PROTECTING):
            usual |= {"recloser": {}} if recloses and document.get("kind") == "ac" else {}
            document = _over({"protection": usual}, document)
        blamed = file if file and not self._tables else self._plan
        settings = with_its_files(validated(blamed, document, LineSettings), file or self._plan)
        if choice:
            check_fit(self.system(choice), settings)
            if any(terminal.phase_pairs for terminal in settings.terminals):
                raise InputError(f"{file}: has voltages between phases, and a simulation has none")
        return settings


def _over(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """A table changes only the keys that it has."""
    both = (k for k in over if isinstance(under.get(k), dict) and isinstance(over[k], dict))
    return under | over | {key: _over(under[key], over[key]) for key in both}
