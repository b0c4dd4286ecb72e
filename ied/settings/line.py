"""A line's settings file. See docs/settings.md."""

import functools
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from detectors import DetectorSettings
from detectors.protection.elements import AC_ELEMENTS, DC_ELEMENTS, NEVER_TRIP
from detectors.protection.settings import ProtectionSettings
from detectors.table import Table
from ied.common.errors import InputError
from ied.settings.goose_inputs import GooseInput, Subscription, misnamed, subscriptions_of
from ied.settings.lab import BridgeSettings, Goose, Gtnet, SampledValues, misfits, output_names
from ied.settings.model_file import read_model
from ied.settings.monitor import MonitorSettings
from ied.settings.plausible import Conductors, rating_problems
from ied.settings.plugins import Kind, Plugin, plugins_of
from ied.settings.recorders import TerminalSettings
from ied.settings.scada import Dnp3Settings, MmsSettings
from ied.settings.sections import MOST_TERMINALS, Name, SectionSettings, route_of
from ied.settings.toml_files import load_toml
from ied.settings.towers import read_towers
from locator import Impedance, Line, LocatorSettings, Route, Velocity
from locator.methods import (
    IMPEDANCE_TWO_ENDED,
    ONE_ENDED,
    PLUGIN,
    TAKAGI,
    TWO_ENDED,
    UNSYNCHRONISED,
)
from locator.neural import Model
from locator.route import Tower, is_cable

VERSION = 1
SECTIONS_WITHIN_KM = 0.005
ECHO_METHODS = (ONE_ENDED, UNSYNCHRONISED)
TEED_METHODS = ("auto", TWO_ENDED, TAKAGI, IMPEDANCE_TWO_ENDED, PLUGIN)
# Echoes are looked for over a round trip, and this much more in case the speed is wrong.
ECHO_SLACK = 1.06


def _readable(version: int) -> int:
    if version != VERSION:
        raise ValueError(f"this release reads version {VERSION}; got {version}")
    return version


class ServiceSettings(Table):
    metrics_host: Name = "127.0.0.1"
    metrics_port: int = Field(default=0, ge=0, le=65_533)
    latency_budget_ms: float = Field(default=50.0, gt=0, le=600_000)
    shed_after_ms: float = Field(default=1000.0, ge=1, le=600_000)


class LineSettings(Table):
    version: Annotated[int, AfterValidator(_readable)] = VERSION
    name: Name
    kind: Literal["ac", "dc"]
    length_km: float = Field(ge=0.1, le=10_000)
    nominal_kv: float = Field(gt=0)
    frequency_hz: float | None = Field(default=None, ge=10, le=400)
    parallel_circuit: bool = False
    velocity: Velocity
    impedance: Impedance | None = None
    terminals: list[TerminalSettings]
    sections: list[SectionSettings] = Field(default=[], max_length=16)
    towers: str | None = Field(default=None, min_length=1)
    detector: DetectorSettings = DetectorSettings()
    locator: LocatorSettings = LocatorSettings()
    protection: ProtectionSettings | None = None
    plugins: dict[str, dict[str, Any]] = Field(default={}, max_length=16)
    service: ServiceSettings = ServiceSettings()
    gtnet: list[Gtnet] = Field(default=[], max_length=2 * MOST_TERMINALS)
    sampled_values: list[SampledValues] = Field(default=[], max_length=MOST_TERMINALS)
    goose: Goose | None = None
    goose_inputs: list[GooseInput] = Field(default=[], max_length=3 * MOST_TERMINALS)
    bridge: BridgeSettings = BridgeSettings()
    dnp3: Dnp3Settings | None = None
    mms: MmsSettings | None = None
    monitor: MonitorSettings = MonitorSettings()
    _towers: tuple[Tower, ...] = PrivateAttr(default=())
    _model: Model | None = PrivateAttr(default=None)
    _subscriptions: tuple[tuple[GooseInput, Subscription], ...] = PrivateAttr(default=())

    @model_validator(mode="before")
    @classmethod
    def _as_long_as_its_sections(cls, document: Any) -> Any:
        sections = document.get("sections") if isinstance(document, dict) else None
        if not (isinstance(sections, list) and sections) or "length_km" in document:
            return document
        # A section whose length is not a number is refused in its own words.
        lengths = [each.get("length_km") if isinstance(each, dict) else None for each in sections]
        usable = [km if isinstance(km, int | float) and 0 < km < 1e5 else 1 for km in lengths]
        return document | {"length_km": round(sum(usable), 6)}

    @model_validator(mode="before")
    @classmethod
    def _protected_in_a_lab(cls, document: Any) -> Any:
        """Only the protection trips the lab's breakers, and the events must tell of its trips."""
        if not isinstance(document, dict) or document.get("protection") is not None:
            return document
        in_a_lab = any(document.get(key) for key in ("gtnet", "sampled_values", "goose"))
        return document | {"protection": {}} if in_a_lab else document

    @model_validator(mode="after")
    def _is_one_line(self) -> Self:
        problems = []
        if self.kind == "ac" and self.frequency_hz is None:
            problems.append("frequency_hz: is missing, and an ac line needs it")
        if self.kind == "dc" and self.frequency_hz is not None:
            problems.append("frequency_hz: a dc line has none")
        problems += rating_problems(self.nominal_kv, self.frequency_hz) or self._unlike_a_line()
        problems += self._misjoined()
        if self.kind == "dc" and any(
            3 in (len(r.voltages), len(r.currents)) for t in self.terminals for r in t.by_recorder()
        ):
            problems.append("terminals: a dc line has one or two poles; got three channels")
        total_km = sum(section.length_km for section in self.sections)
        if self.sections and abs(total_km - self.length_km) > SECTIONS_WITHIN_KM:
            problems.append(
                f"sections: add up to {total_km:g} km, and length_km is {self.length_km:g}"
            )
        bare = [section.name for section in self.sections if not section.impedance]
        if not self.impedance and 0 < len(bare) < len(self.sections):
            problems.append(f"sections: {bare[0]!r} has no impedance, and there is no [impedance]")
        if self.kind == "dc" and any(t.capacitor_behind_ohm for t in self.terminals):
            problems.append("terminals: capacitor_behind_ohm is for an ac line")
        if self.locator.method == "velocity_function" and not self.velocity.published:
            problems.append("locator.method: velocity_function needs velocity.published")
        if self.locator.reflections == "largest" and self.locator.method in ECHO_METHODS:
            problems.append(f"locator.method: {self.locator.method} needs reflections = 'lattice'")
        channels = {terminal.name: terminal.channels for terminal in self.terminals}
        problems += misfits(channels, self.gtnet, self.sampled_values, self.elements())
        problems += misnamed([*channels], self.goose_inputs)
        if problems := problems + self._lacking() + self._misplugged():
            raise ValueError("; ".join(problems))
        return self

    def _unlike_a_line(self) -> list[str]:
        """Why no line has one of the impedances. A dc line's reactance means nothing."""
        if not self.frequency_hz:
            return []
        common = self.velocity.km_per_s
        sharing = [s.km_per_s or common for s in self.sections if not s.impedance]
        tables = [("impedance", self.impedance, self.length_km, max(sharing, default=common))]
        tables += (
            (f"sections[{n}].impedance", s.impedance, s.length_km, s.km_per_s or common)
            for n, s in enumerate(self.sections, 1)
        )
        recorders = [each for terminal in self.terminals for each in terminal.by_recorder()]
        conductors = functools.partial(
            Conductors,
            nominal_kv=self.nominal_kv,
            hertz=self.frequency_hz,
            three_phase=any(3 in (len(r.voltages), len(r.currents)) for r in recorders),
        )
        return [
            f"{place}.{problem}"
            for place, z, km, km_per_s in tables
            if z and (problem := conductors(length_km=km, cable=is_cable(km_per_s)).problem(z))
        ]

    def _misjoined(self) -> list[str]:
        """Why the terminals and sections make no line, or what a teed one cannot have."""
        names = [terminal.name for terminal in self.terminals]
        if not 2 <= len(names) <= MOST_TERMINALS:
            return [f"terminals: a line has two to six; got {len(names)}"]
        if twice := [name for name in names if names.count(name) > 1]:
            return [f"terminals: {'both' if len(names) == 2 else 'two'} are named {twice[0]!r}"]
        try:
            if not route_of(names, self.sections).joins:
                return []
        except ValueError as error:
            return [f"sections: {error}"]
        methods, last_port = ", ".join(TEED_METHODS), self.service.metrics_port + len(names)
        unfit = {
            f"locator.method: a teed line takes {methods}": self.locator.method not in TEED_METHODS,
            "locator.model: a teed line has no neural networks": self.locator.model,
            "velocity.dispersion: must be 0 on a teed line": self.velocity.dispersion,
            f"service.metrics_port: the last detector would get {last_port}": last_port > 65_535,
        }
        return [problem for problem, holds in unfit.items() if holds]

    def _lacking(self) -> list[str]:
        """What the chosen methods at the power frequency need, and do not have."""
        method, classifier, model = self.locator.method, self.locator.classifier, self.locator.model
        whole = sum(any(len(r.channels) == 6 for r in t.by_recorder()) for t in self.terminals)
        known = self.impedance or (self.sections and all(s.impedance for s in self.sections))
        by_wavelet = classifier.startswith("wavelet")
        ends = {TAKAGI: 1, IMPEDANCE_TWO_ENDED: len(self.terminals)}.get(method, 0)
        lacks = {
            "detector.method: wavelet needs an ac line": self.kind == "dc"
            and self.detector.method == "wavelet",
            f"locator.classifier: {classifier} needs an ac line": self.kind == "dc"
            and classifier not in ("auto", "waves"),
            f"locator.classifier: {classifier} needs three voltages": by_wavelet
            and all(len(terminal.voltages) < 3 for terminal in self.terminals),
            f"locator.method: {method} needs [impedance]": ends and not known,
            f"locator.method: {method} needs all six channels at {ends} end(s)": whole < ends,
            "locator.model: is missing, and neural needs it": not model
            and "neural" in (method, classifier),
            "locator.model: needs three voltages and currents at both ends": model and whole < 2,
        }
        return [problem for problem, holds in lacks.items() if holds]

    def _misplugged(self) -> list[str]:
        try:
            kinds = [plugin.kind for plugin in plugins_of(self.plugins)]
        except ValueError as error:
            return [str(error)]
        recloser = self.protection and self.protection.recloser
        names = [terminal.name for terminal in self.terminals]
        wrong = {
            "plugins: a line takes one trigger": kinds.count("triggers") > 1,
            "plugins: a protection element needs [protection]": "protection_elements" in kinds
            and not self.protection,
            "locator.method: plugin needs one locating element in [plugins]": self.locator.method
            == PLUGIN
            and kinds.count("locating_elements") != 1,
            "protection.recloser: is for an ac line": self.kind == "dc" and recloser,
            f"protection.recloser.first: must be one of {names}": recloser
            and recloser.first not in (None, *names),
        }
        return [problem for problem, holds in wrong.items() if holds]

    def plugged(self, kind: Kind) -> list[Plugin]:
        return [plugin for plugin in plugins_of(self.plugins) if plugin.kind == kind]

    def terminal(self, name: str) -> TerminalSettings:
        for terminal in self.terminals:
            if terminal.name == name:
                return terminal
        names = " and ".join(repr(terminal.name) for terminal in self.terminals)
        raise InputError(f"line {self.name!r} has no terminal {name!r}; it has {names}")

    def with_terminals(self, terminals: Iterable[TerminalSettings]) -> Self:
        """With these in place of the terminals of their names, as when other recorders are read."""
        given = {terminal.name: terminal for terminal in terminals}
        return self.model_copy(update={"terminals": [given.get(t.name, t) for t in self.terminals]})

    def without_impedance(self) -> Self:
        """With nothing that needs the samples' scale to give a distance."""
        sections = [section.model_copy(update={"impedance": None}) for section in self.sections]
        settings = self.model_copy(update={"impedance": None, "sections": sections})
        settings._model = None
        return settings

    def line(self) -> Line:
        terminals = self.terminals
        line = Line(
            name=self.name,
            length_km=self.length_km,
            velocity=self.velocity,
            terminals=tuple(t.name for t in terminals),
            delays_ns=tuple(t.delay_ns for t in terminals),
            dc=self.kind == "dc",
            terminations=tuple(t.termination for t in terminals),
            reflection_delays_ns=tuple(t.reflection_delay_ns for t in terminals),
            route=self._route(),
            nominal_kv=self.nominal_kv,
            impedance=self.impedance,
            model=self._model,
            capacitors_behind_ohm=tuple(t.capacitor_behind_ohm for t in terminals),
            parallel_circuit=self.parallel_circuit,
            line_to_line=any(t.phase_pairs for t in terminals),
            line_side_voltages=tuple(n for n, t in enumerate(terminals) if t.voltages_on == "line"),
        )
        own = tuple((each.name, each.make(line)) for each in self.plugged("locating_elements"))
        return replace(line, plugins=own) if own else line

    def _route(self) -> Route:
        points = tuple(tower.point for tower in self._towers)
        return replace(
            route_of([terminal.name for terminal in self.terminals], self.sections),
            towers=tuple((tower.distance_km, tower.name) for tower in self._towers),
            tower_sections=tuple(tower.section for tower in self._towers if tower.section),
            tower_points=points if any(points) else (),
        )

    def output_names(self) -> list[str]:
        """The bridge's signals, in their order."""
        line = self.line()
        return output_names(line.terminals, line.teed)

    def elements(self) -> list[str]:
        """The names that a trip may bear, with the plugins'."""
        own = DC_ELEMENTS if self.kind == "dc" else AC_ELEMENTS
        return [*(name for name in own if name not in NEVER_TRIP), *self.plugins]

    def subscriptions(self) -> tuple[tuple[GooseInput, Subscription], ...]:
        return self._subscriptions if self.goose_inputs else ()

    def echo_window_s(self) -> float:
        return ECHO_SLACK * 2 * self.line().uniform().transit_ns() / 1e9


def load_settings(path: str | os.PathLike[str], with_model: bool = True) -> LineSettings:
    """Read a line's settings file. `InputError` names every mistake in it."""
    return with_its_files(load_toml(Path(path), LineSettings), Path(path), with_model)


def with_its_files(settings: LineSettings, path: Path, with_model: bool = True) -> LineSettings:
    """Read the files that the settings name, which lie beside `path`."""
    settings._subscriptions = tuple(
        (table, each)
        for n, table in enumerate(settings.goose_inputs, 1)
        for each in subscriptions_of(table, path, f"goose_inputs[{n}]")
    )
    if settings.towers:
        settings._towers = read_towers(path.parent / settings.towers, settings.line())
    if with_model and (name := settings.locator.model):
        settings._model = read_model(path.parent / name, settings.name, settings.length_km)
    return settings
