"""Draws the settings that a user writes of a line."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ied.testbench.blind.draws import Draws
from ied.testbench.blind.lines import Table
from ied.testbench.blind.recording import End
from ied.testbench.simulated import FRONT_HZ, impedance_table, section_speeds
from sim_sources.emt.line_types import LIGHT_KM_PER_S
from sim_sources.emt.system import Section, System

# 95 in 100 of the users' values are within these shares, and the rest can be far out.
SPEED_ERROR, LENGTH_ERROR, Z1_ERROR, Z0_ERROR, R_ERROR = 0.015, 0.007, 0.05, 0.3, 0.15
# These users write what `ied init` does, with its speed, and add only the impedance.
PLAIN_SHARE, PLAIN_KM_PER_S = 0.5, 298_000.0


def draw_settings(draws: Draws, system: System, ends: Sequence[End]) -> tuple[Table, str]:
    """Return the settings and their group. None states a tap, a reactor or a change of towers."""
    plain = draws.chance(PLAIN_SHARE)
    speeds = {s.type: float(v[0]) for s, v in section_speeds(system, np.array([FRONT_HZ]))}

    def speed(sections: Sequence[Section]) -> float:
        km_per_s = _length_km(sections) / sum(s.length_km / speeds[s.type] for s in sections)
        # No one writes a speed above that of light.
        return min(draws.mistaken(km_per_s, SPEED_ERROR), LIGHT_KM_PER_S)

    overhead = [section for section in system.sections if section.type != "cable"]
    document: Table = {"version": 1, "name": system.name, "kind": system.kind}
    document["nominal_kv"] = system.nominal_kv
    document["velocity"] = {"km_per_s": PLAIN_KM_PER_S if plain else speed(overhead)}
    if system.frequency_hz:
        document["frequency_hz"] = system.frequency_hz
        document["impedance"] = _impedance(draws, system, overhead)
    sections = []
    for n, own in enumerate(_as_one(system), 1):
        first = own[0]
        section: Table = {"name": first.name or str(n)}
        section |= {"from": first.start, "to": first.to} if system.teed else {}
        section["length_km"] = draws.mistaken(_length_km(own), LENGTH_ERROR)
        # A cable's impedance cannot be stated without its section and its speed.
        if first.type == "cable":
            section["km_per_s"] = speed(own)
            section |= {"impedance": _impedance(draws, system, own)} if system.frequency_hz else {}
        sections.append(section)
    document |= {"sections": sections} if sections[1:] else {"length_km": sections[0]["length_km"]}
    document["terminals"] = [
        {"name": terminal.name, "station": terminal.name, "device": "ied"}
        | _channels(system, end)
        | ({} if plain else {"voltages_on": terminal.sensors.voltages_on})
        for terminal, end in zip(system.terminals, ends, strict=True)
    ]
    if plain:
        return document, "plain settings"
    document["locator"] = {"in_service": True}
    if system.parallel_circuit:
        document["parallel_circuit"] = True
    if any(terminal.series_uf for terminal in system.terminals):
        document["impedance"]["series_compensated"] = True
    return document, "full settings"


def _as_one(system: System) -> list[list[Section]]:
    """The sections that a user takes for one: each leg, and each run of overhead line or cable."""
    runs = itertools.groupby(system.sections, lambda each: (each.name, each.type == "cable"))
    return [list(sections) for _, sections in runs]


def _length_km(sections: Sequence[Section]) -> float:
    return math.fsum(section.length_km for section in sections)


def _channels(system: System, end: End) -> Table:
    return {
        quantity: [letter + phase for phase in system.phases]
        for quantity, letter in (("voltages", "V"), ("currents", "I"))
        if end.channels in (quantity, "both")
    }


def _impedance(draws: Draws, system: System, sections: Sequence[Section]) -> Table:
    """The four series values, which every relay's settings have."""
    tables = [impedance_table(system, section.type) for section in sections]
    lengths_km, found = [section.length_km for section in sections], {}
    # The conductors' temperature moves both resistances alike.
    warmth = draws.mistaken(1.0, R_ERROR)
    for sequence, bound in (("1", Z1_ERROR), ("0", Z0_ERROR)):
        error = draws.mistaken(1.0, bound)
        for key, factor in ((f"r{sequence}_ohm_per_km", warmth), (f"x{sequence}_ohm_per_km", 1.0)):
            mean = np.average([table[key] for table in tables], weights=lengths_km)
            found[key] = round(float(mean) * error * factor, 6)
    return found
