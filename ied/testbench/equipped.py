"""The equipment that the options of `ied simulate` add to a system."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ied.common.errors import InputError
from ied.settings.toml_files import validated
from ied.testbench.asked import flag_of, given_of, has
from ied.testbench.simulated import impedance_table
from sim_sources.emt.disturbances import terminal_number
from sim_sources.emt.equipment import usual_cvt
from sim_sources.emt.system import System

AC_ONLY = ("sir", "inverter", "transformer", "tap_km", "ct_volts", "cvt", "off_hz")
# The grid's fault level at a plant is this many times the plant's rating.
SHORT_CIRCUIT_RATIO = 3.0
# A transformer is rated at about a fifth of the natural load, which is kV² over this.
TRANSFORMER_OHM = 1500.0
# A 1200:5 CT with its winding, leads and relay.
CT = {"ratio": 240.0, "burden_ohm": 2.6}


def equipped(system: System, options: Namespace) -> System:
    if system.kind == "dc" and (keys := [key for key in AC_ONLY if has(options, key)]):
        raise InputError(f"{flag_of(keys[0])}: needs an ac line")
    system = _stretched(system, options) if options.length_km else system
    document = system.model_dump()
    terminals: list[dict[str, Any]] = document["terminals"]

    def terminal(name: str) -> dict[str, Any]:
        return terminals[terminal_number(system, name)]

    document["recorder"] |= given_of(options, "rate_hz", "snr_db")
    if has(options, "off_hz"):
        document["grid"]["frequency_offset_hz"] = options.off_hz
    for each in terminals if options.sir else ():
        each["source"] = _source_at(options.sir, system, each)
    unit = {"mva": system.nominal_kv**2 / TRANSFORMER_OHM} | given_of(options, "mva", "loading")
    if options.inverter:
        plant = {"mva": _plant_mva(system, options.inverter)}
        plant |= given_of(options, "mva", "loading", "control")
        terminal(options.inverter).update(inverter=plant, source=None, neighbours=[])
    if options.transformer:
        terminal(options.transformer)["transformer"] = unit
    if has(options, "tap_km"):
        section = options.tap_section
        document["taps"].append(unit | {"distance_km": options.tap_km, "section": section})
    if options.stuck:
        terminal(options.stuck)["breaker"]["stuck"] = system.phases
    for each in terminals if options.scatter_ms else ():
        last = len(system.phases) - 1
        each["breaker"]["delay_ms"] = [options.scatter_ms * n / last for n in range(last + 1)]
    for each in [terminal(options.sensors_at)] if options.sensors_at else terminals:
        each["sensors"] |= _sensors(system, options)
    return validated(Path(options.system), document, System)


def _stretched(system: System, options: Namespace) -> System:
    if system.taps:
        raise InputError("--length-km: the system has taps, whose places would be left open")
    document = system.model_dump()
    for section in document["sections"]:
        section["length_km"] = section["length_km"] / system.length_km * options.length_km
    return validated(Path(options.system), document, System)


def _line_ohm(system: System) -> complex:
    tables = ((impedance_table(system, s.type), s.length_km) for s in system.sections)
    return sum(complex(z["r1_ohm_per_km"], z["x1_ohm_per_km"]) * km for z, km in tables)


def _source_at(sir: float, system: System, terminal: dict[str, Any]) -> dict[str, Any]:
    """Its impedances keep their angles and their ratio."""
    source: dict[str, Any] = terminal["source"]
    if not source or any(each["source"] for each in terminal["neighbours"]):
        raise InputError(
            f"--sir: needs one source behind each terminal, and {terminal['name']!r} has not"
        )
    factor = sir * abs(_line_ohm(system)) / abs(complex(source["r1_ohm"], source["x1_ohm"]))
    return source | {
        key: factor * ohm for key, ohm in source.items() if key.endswith("_ohm") and ohm
    }


def _plant_mva(system: System, name: str) -> float:
    """By the reactance of the line, and of the strongest source at another terminal."""
    others = [t.source.x1_ohm for t in system.terminals if t.source and t.name != name]
    ohm = min(others, default=0.0) + _line_ohm(system).imag
    return float(f"{system.nominal_kv**2 / (SHORT_CIRCUIT_RATIO * ohm):.2g}")


def _sensors(system: System, options: Namespace) -> dict[str, Any]:
    sensors: dict[str, Any] = {}
    if options.ct_volts:
        sensors["ct"] = CT | {"saturation_v": options.ct_volts} | given_of(options, "remanence")
    if options.cvt:
        sensors["cvt"] = usual_cvt(system.frequency_hz or 0.0, options.cvt == "active")
    for key, (percent, degrees) in given_of(options, "ct_error", "vt_error").items():
        sensors |= {f"{key}_percent": percent, f"{key}_deg": degrees}
    return sensors
