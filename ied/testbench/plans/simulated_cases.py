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
from ied.settings.toml_files import beside
from ied.testbench.asked import disturbances_of
from ied.testbench.options import EQUIPMENT, OPTIONS, TERMINAL, TYPE, Word, namespace_of
from ied.testbench.plans.cases import Case, Simulated, Truth
from ied.testbench.plans.groups import Context, Group, Keys
from ied.testbench.simulation import span_s, worded_for_keys
from ied.testbench.simulators import simulator_of
from sim_sources.emt.disturbances import Fault
from sim_sources.fault_types import EVERY_TYPE

# These make a system of their own.
OF_THE_SYSTEM = ("system", "line", "rate_hz", "snr_db", *EQUIPMENT)


class SimulatedGroup(Group):
    def __init__(self, context: Context, place: str, keys: Keys) -> None:
        super().__init__(context, place, keys)
        if "system" not in keys.values:
            raise InputError('needs a system, such as system = "B", or records')
        self._file = (name := keys.one("settings")) and beside(self.path, name)
        fixed = ("name", "settings", "count")
        self._lists = {key: values for key, values in keys.values.items() if key not in fixed}
        self._draws = keys.one("count") or 0
        self.count = math.prod(map(len, self._lists.values())) * max(1, self._draws)
        self._shown = [key for key, own in self._lists.items() if key in keys.own or len(own) > 1]
        for key, values in self._lists.items():
            self._lists[key] = [value for value in values if self._fits(key, value)] or [None]

    def _fits(self, key: str, value: Any) -> bool:
        """Note a value that none of the systems has, so that the other keys are still checked."""
        option, cause = OPTIONS.get(key), ""
        if isinstance(option, Word) and option.kind in (TERMINAL, TYPE) and value:
            known = self._known(option.kind == TYPE)
            cause = "" if value in known else f"must be one of {', '.join(known)}"
        if key == "inception_ns" or (key == "distance_km" and isinstance(value, str)):
            cause = "is for a record; a simulated fault has a distance, or is behind a terminal"
        if cause:
            self.complain(key, f"{cause}; got {value!r:.60}")
            self.keys.refused.add(key)
        return not cause

    def _known(self, types: bool) -> dict[str, None]:
        """The types of fault, or the terminals, of any of its systems."""
        lines = itertools.product(self.keys.values["system"], self.keys.values.get("line", [None]))
        return {
            name: None
            for s in itertools.starmap(self.lines.bare_system, lines)
            for name in (EVERY_TYPE[s.kind] if types else [t.name for t in s.terminals])
        }

    def makers(self) -> Iterator[Callable[[int], Case]]:
        for values in itertools.product(*self._lists.values()):
            chosen = dict(zip(self._lists, values, strict=True))
            for draw in range(max(1, self._draws)):
                yield functools.partial(self._case, chosen, draw)

    def _case(self, chosen: dict[str, Any], draw: int, number: int) -> Case:
        options: Namespace = namespace_of(chosen, in_a_loop=True)
        seed = (chosen.get("seed") or 0, draw)
        with worded_for_keys():
            choice = tuple((key, chosen[key]) for key in OF_THE_SYSTEM if key in chosen)
            system, settings = self.lines.system(choice), self.settings(self._file, choice)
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
