"""Draws a line, and the grid behind its terminals. docs/blind-study.md has the shares' reasons."""

import itertools
import math
from typing import Any

from ied.testbench.blind.draws import Draws

Table = dict[str, Any]

DC_SHARE, TEED_SHARE, PARALLEL_SHARE, CABLE_SHARE = 0.2, 0.2, 0.2, 0.12
# Of the ac lines that are longer than this.
COMPENSATED_SHARE, COMPENSATED_KM = 0.4, 150.0
# No ac line runs further between two substations: at 1,250 km it resonates at 60 Hz.
AC_KM, DC_KM = (10.0, 700.0), (30.0, 1500.0)
# By voltage in kV: the longest line in km, the phases' spacing and height in m, and the bundle.
AC_TOWERS = {
    69.0: (40, 2.5, 10.0, 1),
    138.0: (120, 4.5, 12.0, 1),
    230.0: (250, 7.0, 15.0, 2),
    400.0: (450, 10.0, 19.0, 3),
    500.0: (700, 11.5, 22.0, 4),
    765.0: (700, 14.0, 27.0, 4),
}
DC_TOWERS = {
    250.0: (400, 9.0, 18.0, 2),
    500.0: (1500, 14.0, 24.0, 4),
    800.0: (1500, 22.0, 32.0, 6),
}
# Round figures of an overhead line, by which its load and its compensation are chosen.
SURGE_OHM, KM_PER_S = 300.0, 295_000.0
# A source is weak if it gives a fault at its bus less than this.
WEAK_KA = 4.0
# Of the lines, whose towers and soil change on the way.
MIXED_SHARE = 0.5
# Of the ac lines up to this length that have no series capacitor.
INVERTER_SHARE, INVERTER_KM = 0.2, 250.0
CONTROLS = {"following": 0.45, "negative-sequence": 0.4, "forming": 0.15}
# Of the ac terminals.
TRANSFORMER_SHARE = 0.3
# Of the ac lines up to this voltage that have two terminals and no cable.
TAP_SHARE, TAP_KV = 0.25, 230.0
# A line has reactors from the second length on, and this share has them from the first.
REACTOR_SHARE, REACTOR_KM = 0.25, (100.0, 250.0)
# Of the ac lines, and how far off they then are.
OFF_FREQUENCY_SHARE, OFF_HZ = 0.04, (0.5, 2.0)


def draw_line(draws: Draws) -> tuple[Table, list[float], list[str]]:
    """A system's table without its recorders, its terminals' fault currents, and its groups."""
    dc = draws.chance(DC_SHARE)
    length_km, towers = draws.wide(*(DC_KM if dc else AC_KM)), DC_TOWERS if dc else AC_TOWERS
    kv = draws.one_of([kv for kv, tower in towers.items() if length_km <= tower[0]])
    teed, cable, mixed = map(draws.chance, (TEED_SHARE, CABLE_SHARE, MIXED_SHARE))
    parallel = not (dc or cable) and draws.chance(PARALLEL_SHARE)
    compensated = not dc and length_km > COMPENSATED_KM and draws.chance(COMPENSATED_SHARE)
    hertz = None if dc else draws.one_of((50.0, 60.0))
    transposed = not dc and draws.chance(0.9 if length_km > 150 else 0.3)
    singles = [_tower(draws, *towers[kv][1:], dc, transposed) for _ in range(3 if mixed else 1)]
    own = {
        f"line {n}": _doubled(each, *towers[kv][1:3]) if parallel else each
        for n, each in enumerate(singles, 1)
    }
    types = {"tower": singles[0]} | own | ({"cable": _cable(draws)} if cable else {})
    names = "ABC" if teed else "AB"
    sections = _sections(draws, length_km, list(own), teed, cable)
    system: Table = {"name": "blind", "kind": "dc" if dc else "ac", "nominal_kv": kv}
    system |= {"frequency_hz": hertz, "types": types, "sections": sections}
    levels_ka, faults_ka = list[float](), list[float]()
    if hertz:
        terminals, levels_ka = _ac_terminals(draws, names, kv, hertz, length_km, compensated)
        line_ohm = SURGE_OHM * 2 * math.pi * hertz * length_km / KM_PER_S
        # A CT meets its own bus's fault level, or what the strongest bus sends through the line.
        through_ka = 1 / (1 / max(levels_ka) + line_ohm * math.sqrt(3) / kv)
        faults_ka = [max(level_ka, through_ka) for level_ka in levels_ka]
        if not compensated and length_km <= INVERTER_KM and draws.chance(INVERTER_SHARE):
            terminal = terminals[weakest := levels_ka.index(min(levels_ka))]
            plant = _inverter(draws, math.sqrt(3) * kv * through_ka)
            terminal.update(inverter=plant, source=None, neighbours=[], transformer=None)
            del levels_ka[weakest]
        if kv <= TAP_KV and not (teed or cable) and draws.chance(TAP_SHARE):
            tap = _transformer(draws, draws.wide(0.1, 0.6) * kv**2 / SURGE_OHM)
            system["taps"] = [tap | {"distance_km": draws.even(0.1, 0.9) * length_km}]
    else:
        terminals = _converters(draws, names, kv, length_km)
    off = not dc and draws.chance(OFF_FREQUENCY_SHARE)
    system["terminals"] = terminals
    system["grid"] = {
        "frequency_offset_hz": draws.signed(draws.even(*OFF_HZ) if off else draws.even(0, 0.1)),
        "unbalance_percent": draws.even(0, 1),
        "harmonics": [
            {"order": order, "percent": draws.even(0, 1)}
            for order in ((12.0,) if dc else (5.0, 7.0))
        ],
    }
    groups = {
        "ac": not dc,
        "dc": dc,
        "under 50 km": length_km < 50,
        "50 to 300 km": 50 <= length_km < 300,
        "over 300 km": length_km >= 300,
        "two terminals": not teed,
        "three terminals": teed,
        "parallel circuit": parallel,
        "series capacitor": compensated,
        "cable": cable,
        "mixed towers": mixed,
        "weak source": any(level_ka < WEAK_KA for level_ka in levels_ka),
        "inverter": any(terminal.get("inverter") for terminal in terminals),
        "tap": "taps" in system,
        "line reactor": "line_shunt_mvar" in terminals[0],
        "off frequency": off,
    }
    return system, faults_ka, [name for name, holds in groups.items() if holds]


def _tower(
    draws: Draws, spacing_m: float, height_m: float, bundle: int, dc: bool, transposed: bool
) -> Table:
    spacing_m, height_m = draws.off_by(spacing_m, 0.15), draws.off_by(height_m, 0.15)
    wire = {"radius_mm": draws.even(11, 18), "r_dc_ohm_per_km": draws.even(0.04, 0.12)}
    raised_m = 0.0 if dc else draws.one_of((0.0, 0.6 * spacing_m))
    places = [(-0.5, 0.0), (0.5, 0.0)] if dc else [(-1.0, 0.0), (0.0, raised_m), (1.0, 0.0)]
    shield = {"height_m": height_m + raised_m + spacing_m, "radius_mm": 5.5}
    shield["r_dc_ohm_per_km"] = draws.wide(0.4, 4.0)
    return {
        "soil_ohm_m": draws.wide(30, 3000),
        "transposed": transposed,
        "wires": [
            wire | {"x_m": x * spacing_m, "height_m": height_m + up_m, "bundle": bundle}
            for x, up_m in places
        ],
        "shield_wires": [
            shield | {"x_m": x * spacing_m} for x in draws.one_of(((), (0.0,), (-0.6, 0.6)))
        ],
    }


def _doubled(tower: Table, spacing_m: float, height_m: float) -> Table:
    """Each circuit hangs on one side, and the second has its phases in the opposite order."""
    levels = [(0.7, 2), (0.85, 1), (0.7, 0)]
    wires = [
        tower["wires"][0] | {"x_m": side * x * spacing_m, "height_m": height_m + n * spacing_m}
        for side, own in ((-1, levels), (1, levels[::-1]))
        for x, n in own
    ]
    shields = [each | {"height_m": height_m + 3 * spacing_m} for each in tower["shield_wires"]]
    return tower | {"wires": wires, "shield_wires": shields}


def _cable(draws: Draws) -> Table:
    """Its waves travel between core and sheath, so all its modes have one speed."""
    nanofarad, km_per_s = draws.even(130, 230), draws.even(165_000, 195_000)
    mode = {"l_mh_per_km": 1e12 / (nanofarad * km_per_s**2), "c_nf_per_km": nanofarad}
    return {"positive": mode | {"r_ohm_per_km": 0.03}, "zero": mode | {"r_ohm_per_km": 0.15}}


def _sections(
    draws: Draws, length_km: float, towers: list[str], teed: bool, cable: bool
) -> list[Table]:
    """Several towers are one for each leg, or else follow each other along the line."""
    cable_km = min(draws.even(0.03, 0.3) * length_km, draws.even(5, 25))
    first = draws.even(0.2, 0.8)
    if teed:
        legs = {"A": first * length_km, "B": (1 - first) * length_km}
        legs["C"] = cable_km if cable else draws.even(0.1, 0.5) * length_km
        return [
            {"name": f"{end}-tee", "from": end, "to": "tee", "length_km": km}
            | {"type": "cable" if cable and end == "C" else tower}
            for (end, km), tower in zip(legs.items(), itertools.cycle(towers))
        ]
    if cable:
        first, rest_km = draws.one_of((0.0, first, 1.0)), length_km - cable_km
        kinds, kms = (towers[0], "cable", towers[-1]), [first * rest_km, cable_km]
        pieces = list(zip(kinds, [*kms, (1 - first) * rest_km], strict=True))
    else:
        parts = {tower: draws.even(1, 4) for tower in towers}
        pieces = [(tower, length_km * part / sum(parts.values())) for tower, part in parts.items()]
    return [{"type": kind, "length_km": km} for kind, km in pieces if km]


def _ac_terminals(
    draws: Draws, names: str, kv: float, hertz: float, length_km: float, compensated: bool
) -> tuple[list[Table], list[float]]:
    """Draw the terminals, and give their fault levels in kA."""
    omega = 2 * math.pi * hertz
    length_rad, phase_kv = omega * length_km / KM_PER_S, kv / math.sqrt(3)
    levels_ka = [draws.wide(8, 40), *(draws.wide(1, 40) for _ in names[1:])]
    if draws.chance(0.5):
        levels_ka.reverse()
    terminals = []
    reactors = length_km > REACTOR_KM[0 if draws.chance(REACTOR_SHARE) else 1]
    for name, level_ka in zip(names, levels_ka, strict=True):
        ohm, lines = phase_kv / level_ka, draws.one_of((0, 1, 1, 2))
        # Up to the line's natural load, and within the angle at which a grid stays stable.
        across_rad = draws.even(-1, 1) * min((ohm / SURGE_OHM + length_rad) / 2, 0.3)
        emf = {"per_unit": draws.even(0.99, 1.03), "angle_deg": math.degrees(across_rad)}
        neighbours = [
            {
                "type": "tower",
                "length_km": draws.wide(10, 150),
                "source": emf | _impedance(draws, 3 * ohm),
                "capacitance_nf": draws.wide(1, 20),
                # It stands for the lines beyond, into which a wave goes on.
                "load_ohm": draws.even(3, 10) * max(SURGE_OHM, 3 * ohm),
            }
            for _ in range(lines)
        ]
        terminal: Table = {
            "name": name,
            "source": emf | _impedance(draws, ohm),
            "neighbours": neighbours,
        }
        terminal["capacitance_nf"] = draws.wide(1, 20)
        if draws.chance(TRANSFORMER_SHARE):
            terminal["transformer"] = _transformer(draws, draws.wide(0.01, 0.08) * kv**2 / ohm)
        if reactors:
            terminal["line_shunt_mvar"] = draws.even(0.4, 0.7) * kv**2 / SURGE_OHM * length_rad / 2
        terminals.append(terminal)
    if compensated:
        ohm = draws.even(0.25, 0.6) * SURGE_OHM * length_rad
        level_kv = 2.5 * math.sqrt(2) * ohm * 1.5 * phase_kv / SURGE_OHM
        draws.one_of(terminals[:2]).update(series_uf=1e6 / (omega * ohm), varistor_kv=level_kv)
    return terminals, levels_ka


def _transformer(draws: Draws, mva: float) -> Table:
    x1_pu = draws.even(0.08, 0.16)
    x0_pu = draws.even(0.8, 1.0) * x1_pu
    return {"mva": mva, "x1_pu": x1_pu, "x0_pu": x0_pu, "loading": draws.even(0.2, 0.8)}


def _inverter(draws: Draws, fault_mva: float) -> Table:
    """Its gain is no higher than is stable at its short-circuit ratio."""
    ratio = draws.wide(3, 15)
    return {
        "mva": fault_mva / ratio,
        "x1_pu": draws.even(0.14, 0.22),
        "x0_pu": draws.even(0.08, 0.14),
        "loading": draws.even(0.05, 1.0),
        "control": draws.weighted(CONTROLS),
        "limit_pu": draws.even(1.1, 1.5),
        "k_factor": min(draws.one_of((2.0, 2.0, 3.0, 4.0)), ratio / 1.5),
        "lag_deg": draws.even(0, 15),
    }


def _impedance(draws: Draws, ohm: float) -> Table:
    zero = draws.even(0.7, 2.5) * ohm
    quality = draws.even(8, 30)
    return {"r1_ohm": ohm / quality, "x1_ohm": ohm, "r0_ohm": 1.5 * zero / quality, "x0_ohm": zero}


def _converters(draws: Draws, names: str, kv: float, length_km: float) -> list[Table]:
    """The first feeds the others, and each is an EMF behind its smoothing reactor."""
    drop = draws.even(0.3, 3.0) * (10 + 0.02 * length_km) / kv
    return [
        {
            "name": name,
            "source": {"per_unit": 1.0 - drop * bool(n), "r1_ohm": 5.0},
            "reactor_mh": draws.wide(50, 600),
            "capacitance_nf": draws.wide(1, 30),
        }
        for n, name in enumerate(names)
    ]
