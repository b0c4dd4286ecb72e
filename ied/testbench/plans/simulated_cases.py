"""The cases of a table that asks for simulations: one for each choice from its lists."""

import functools
import itertools
import math
import zlib
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ied.common.errors import InputError
from ied.lab.stand_in import check_fit
from ied.settings.line import LineSettings
from ied.testbench.asked import disturbances_of
from ied.testbench.equipped import equipped
from ied.testbench.options import EQUIPMENT, OPTIONS, TERMINAL, TYPE, Word, namespace_of
from ied.testbench.plans.cases import Case, Simulated, Truth
from ied.testbench.plans.groups import Context, Group, Keys
from ied.testbench.plans.line_settings import beside
from ied.testbench.simulated import load_system, settings_document
from ied.testbench.simulation import span_s, worded_for_keys
from ied.testbench.simulators import simulator_of
from sim_sources.emt.disturbances import Fault
from sim_sources.emt.system import BUILT_IN, System
from sim_sources.fault_types import FAULT_TYPES, OPEN_TYPES

# These make a system of their own.
OF_THE_SYSTEM = ("system", "line", "rate_hz", "snr_db", *EQUIPMENT)
_Choice = tuple[tuple[str, Any], ...]


class SimulatedGroup(Group):
    def __init__(self, context: Context, place: str, keys: Keys) -> None:
        super().__init__(context, place, keys)
        if "system" not in keys.values:
            raise InputError('needs a system, such as system = "B", or records')
        self._load = functools.cache(self._loaded)
        self._equip = functools.lru_cache(256)(self._equipped)
        fixed = ("name", "settings", "count")
        self._lists = {key: values for key, values in keys.values.items() if key not in fixed}
        self._draws = keys.one("count") or 0
        self.count = math.prod(map(len, self._lists.values())) * max(1, self._draws)
        self._shown = [key for key, own in self._lists.items() if key in keys.own or len(own) > 1]
        for key, values in self._lists.items():
            self._lists[key] = [value for value in values if self._fits(key, value)] or [None]

    def _fits(self, key: str, value: Any) -> bool:
        """Note a value that none of the systems has, so that the other keys are still checked."""
        option, known = OPTIONS.get(key), list[str]()
        if isinstance(option, Word) and option.kind in (TERMINAL, TYPE) and value:
            for system in (
                self._load(name, self.keys.one("line")) for name in self.keys.values["system"]
            ):
                types = FAULT_TYPES[system.kind] + OPEN_TYPES[system.kind]
                known += types if option.kind == TYPE else [t.name for t in system.terminals]
        cause = (
            f"must be one of {', '.join(dict.fromkeys(known))}"
            if known and value not in known
            else ""
        )
        if key == "inception_ns" or (key == "distance_km" and isinstance(value, str)):
            cause = "is for a record; a simulated fault has a distance, or is behind a terminal"
        if cause:
            self.complain(key, f"{cause}; got {value!r:.60}")
            self.keys.refused.add(key)
        return not cause

    def _loaded(self, name: str, line: str | None) -> System:
        return load_system(name if name.upper() in BUILT_IN else str(beside(self.path, name)), line)

    def _equipped(self, choice: _Choice) -> tuple[System, LineSettings]:
        options = namespace_of(dict(choice))
        system = equipped(self._load(options.system, options.line), options)
        simulator_of(system).steady()
        file = self.keys.one("settings")
        document = settings_document(system, protected=True)
        settings = self.settings(file and beside(self.path, file), document)
        check_fit(system, settings)
        return system, settings

    def makers(self) -> Iterator[Callable[[int], Case]]:
        for values in itertools.product(*self._lists.values()):
            chosen = dict(zip(self._lists, values, strict=True))
            for draw in range(max(1, self._draws)):
                yield functools.partial(self._case, chosen, draw)

    def _case(self, chosen: dict[str, Any], draw: int, number: int) -> Case:
        options: Namespace = namespace_of(chosen, in_a_loop=True)
        seed = (chosen.get("seed") or 0, draw)
        with worded_for_keys():
            system, settings = self._equip(
                tuple((k, chosen[k]) for k in OF_THE_SYSTEM if k in chosen)
            )
            rng = np.random.default_rng((*seed, 1)) if self._draws else None
            disturbance = next(disturbances_of(system, options, rng))
            disturbance.check(system)
        listed = {key: value for key, value in chosen.items() if value is not None}
        words = [f"{key}={_short(listed[key])}" for key in self._shown if key in listed]
        if isinstance(fault := disturbance, Fault):
            main = {"fault_type": fault.type, "distance_km": fault.distance_km, "ohm": fault.ohm}
            main |= {"angle_deg": fault.angle_deg} | (
                {"section": fault.section} if fault.section else {}
            )
            more = [word for word in words if word.partition("=")[0] not in main]
            words = [fault.type, f"{fault.distance_km:g} km", *filter(None, [fault.section])]
            words += [f"{fault.ohm:g} ohm", f"{fault.angle_deg:g} deg", *more]
            listed = main | listed
        # Each case has noise and a sample grid of its own, wherever it stands in the plan.
        noise = (*seed, zlib.crc32(" ".join(words).encode()))
        source = Simulated(system, disturbance, noise, chosen.get("before_ms"), options.after_ms)
        name, truth = self.name_of(" ".join(words)), Truth.of(disturbance)
        return Case(number, name, listed, source, settings, truth, self.keys.expect, self.locates)

    def check(self, case: Case) -> None:
        source = case.source
        assert isinstance(source, Simulated)
        line = case.settings.line() if case.truth.section else None
        if line and case.truth.section not in (
            names := [each.name for each in line.route.sections]
        ):
            raise InputError(f"section: the settings have {names}; got {case.truth.section!r}")
        fault = source.disturbance if isinstance(source.disturbance, Fault) else None
        if source.after_ms or not fault or fault.trip or fault.second or fault.lead_s:
            with worded_for_keys():
                after_s = span_s(source.system, [source.disturbance], source.after_ms)
                simulator_of(source.system).step_for(source.disturbance, after_s)


def _short(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_short, value))
    return f"{value:g}" if isinstance(value, float) else "true" if value is True else str(value)
