"""Makes the settings of an IED on a simulated system."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from pydantic import ValidationError

from ied.common.errors import InputError
from ied.settings.line import VERSION, LineSettings
from ied.settings.toml_files import read_toml, validated
from ied.testbench.simulators import simulator_of
from sim_sources.emt.line_types import Floats
from sim_sources.emt.system import BUILT_IN, Corridor, Section, System

# A front's half height travels about as fast as a sine of this frequency.
FRONT_HZ = 200_000.0
BAND_HZ = (10e3, 1e6)


def load_system(name: str, line: str | None = None) -> System:
    """The line of this name in a system, or its first."""
    systems = load_systems(name)
    for system in systems:
        if line in (None, system.name):
            return system
    raise InputError(f"{name}: has no line {line!r}; it has {[s.name for s in systems]}")


def load_systems(name: str) -> list[System]:
    """Each line to watch in a built-in system, given by its letter, or in a file."""
    path = BUILT_IN.get(name.upper(), Path(name))
    if not path.exists() and not path.suffix:
        raise InputError(f"{name}: is neither a file nor a built-in system ({' '.join(BUILT_IN)})")
    document = read_toml(path)
    if "velocity" in document:
        raise InputError(f"{path}: is a line's settings; a system file is in docs/simulator.md")
    if "circuits" in document and not {"sections", "terminals"} & document.keys():
        systems = validated(path, document, Corridor).systems()
    else:
        systems = [validated(path, document, System)]
    try:
        for system in systems:
            line_settings(system)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        cause = f"{place} {problem['msg'].removeprefix('Value error, ')}".strip()
        raise InputError(f"{path}: no IED can watch this line: {cause}") from error
    return systems


def line_settings(system: System, protected: bool = False) -> LineSettings:
    return LineSettings.model_validate(settings_document(system, protected))


def line_toml(system: System, protected: bool = False) -> str:
    return tomlkit.dumps(settings_document(system, protected))


def phasor_record_s(system: System) -> tuple[float, float]:
    """How long a record must be before and after a fault, to give all its phasors."""
    cycle_s = 1 / (system.frequency_hz or math.inf)
    return 3.3 * cycle_s, 3.75 * cycle_s


def speeds(system: System) -> tuple[Floats, Floats]:
    """v(f) of the fastest mode over the whole line, in the band that shapes a front."""
    hertz = np.geomspace(*BAND_HZ, 40)
    transit_s = sum(section.length_km / v for section, v in section_speeds(system, hertz))
    return hertz, np.asarray(system.length_km / transit_s)


def section_speeds(system: System, hertz: Floats) -> list[tuple[Section, Floats]]:
    lines = simulator_of(system).lines
    return [(s, lines[s.type].speeds(hertz)[:, 0]) for s in system.sections]


def impedance_table(system: System, line_type: str) -> dict[str, Any]:
    """The sequence values of its first circuit, as if it were transposed."""
    hertz = system.frequency_hz or 0.0
    s = np.array([2j * np.pi * hertz])
    series, farad = system.types[line_type].constants(3, hertz, s)
    table: dict[str, Any] = {}
    for unit, matrix in (("ohm", series[0, :3, :3]), ("us", 1e6 * s * farad[:3, :3])):
        zero = matrix.sum() / 3
        for sequence, value in (("1", (np.trace(matrix) - zero) / 2), ("0", zero)):
            parts = {"r": value.real, "x": value.imag} if unit == "ohm" else {"b": value.imag}
            table |= {f"{k}{sequence}_{unit}_per_km": float(f"{v:.6g}") for k, v in parts.items()}
    if any(terminal.series_uf for terminal in system.terminals):
        table["series_compensated"] = True
    return table


def protection_table(system: System) -> dict[str, Any]:
    """Every default, and on a dc line the smallest reactor, which has none."""
    reactor_mh = min(terminal.reactor_mh or 0.0 for terminal in system.terminals)
    return {"rocov": {"reactor_mh": reactor_mh}} if system.kind == "dc" and reactor_mh >= 1 else {}


def settings_document(system: System, protected: bool = False) -> dict[str, Any]:
    phases = len(system.phases)
    sections = [(s, round(float(v[0]), 1)) for s, v in section_speeds(system, np.array([FRONT_HZ]))]
    common = max(km_per_s for _, km_per_s in sections)
    document: dict[str, Any] = {
        "version": VERSION,
        "name": system.name,
        "kind": system.kind,
        "length_km": round(system.length_km, 6),
        "nominal_kv": system.nominal_kv,
    }
    if system.frequency_hz:
        document["frequency_hz"] = system.frequency_hz
    if system.parallel_circuit:
        document["parallel_circuit"] = True
    document["velocity"] = {"km_per_s": common}
    if not any(system.types[section.type].wires for section in system.sections):
        # Constant parameters have one speed. With no joint and like buses, fronts are alike too.
        document["velocity"]["uncertainty_percent"] = 0.0
        buses = {(t.capacitance_nf, len(t.neighbours)) for t in system.terminals}
        if len(sections) == len(buses) == 1:
            document["velocity"]["shape_share"] = 0.0
    if system.frequency_hz and len({section.type for section in system.sections}) == 1:
        document["impedance"] = impedance_table(system, system.sections[0].type)
    document["terminals"] = [
        {"name": t.name, "voltages": system.channels[:phases], "currents": system.channels[phases:]}
        for t in system.terminals
    ]
    if len(sections) > 1 or system.teed:
        document["sections"] = [
            {"name": s.name or f"{n} ({s.type})"}
            | ({"from": s.start, "to": s.to} if system.teed else {})
            | {"length_km": s.length_km}
            | ({} if km_per_s == common else {"km_per_s": km_per_s})
            for n, (s, km_per_s) in enumerate(sections, 1)
        ]
    return document | ({"protection": protection_table(system)} if protected else {})
