"""From a simulated system to the settings of an IED on it."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from ied.errors import InputError
from ied.settings import VERSION, LineSettings
from ied.toml_files import load_toml
from sim_sources.emt.simulator import Simulator
from sim_sources.emt.system import BUILT_IN, System

# A front's half height travels about as fast as a sine of this frequency.
FRONT_HZ = 200_000.0


def load_system(name: str) -> System:
    """A built-in system by its letter, or a file."""
    path = BUILT_IN.get(name.upper(), Path(name))
    if not path.exists() and not path.suffix:
        raise InputError(f"{name}: is neither a file nor a built-in system ({' '.join(BUILT_IN)})")
    return load_toml(path, System)


def line_settings(system: System) -> LineSettings:
    return LineSettings.model_validate(_document(system))


def line_toml(system: System) -> str:
    return tomlkit.dumps(_document(system))


def _document(system: System) -> dict[str, Any]:
    lines, phases = Simulator(system).lines, len(system.phases)
    transit_s = sum(
        section.length_km / lines[section.type].speeds(np.array([FRONT_HZ]))[0, 0]
        for section in system.sections
    )
    document: dict[str, Any] = {
        "version": VERSION,
        "name": system.name,
        "kind": system.kind,
        "length_km": system.length_km,
        "nominal_kv": system.nominal_kv,
    }
    if system.frequency_hz:
        document["frequency_hz"] = system.frequency_hz
    document["velocity"] = {"km_per_s": math.floor(10 * system.length_km / transit_s) / 10}
    if not any(system.types[section.type].wires for section in system.sections):
        # Constant parameters have one speed, and leave a front's shape as it is.
        document["velocity"] |= {"uncertainty_percent": 0.0, "shape_share": 0.0}
    document["terminals"] = [
        {"name": t.name, "voltages": system.channels[:phases], "currents": system.channels[phases:]}
        for t in system.terminals
    ]
    return document
