"""Draws a line, and the grid behind its terminals."""

import math
from typing import Any

from ied.testbench.blind.dice import Dice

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


def draw_line(dice: Dice) -> tuple[Table, list[str]]:
    """A system's table without its recorder, and the groups that it belongs to."""
    dc = dice.chance(DC_SHARE)
    length_km, towers = dice.wide(*(DC_KM if dc else AC_KM)), DC_TOWERS if dc else AC_TOWERS
    kv = dice.one_of([kv for kv, tower in towers.items() if length_km <= tower[0]])
    teed, cable = dice.chance(TEED_SHARE), dice.chance(CABLE_SHARE)
    parallel = not (dc or cable) and dice.chance(PARALLEL_SHARE)
    compensated = not dc and length_km > COMPENSATED_KM and dice.chance(COMPENSATED_SHARE)
    hertz = None if dc else dice.one_of((50.0, 60.0))
    types = {"tower": _tower(dice, *towers[kv][1:], dc, length_km)}
    if parallel:
        types["double"] = _doubled(types["tower"], *towers[kv][1:3])
    if cable:
        types["cable"] = _cable(dice)
    names = "ABC" if teed else "AB"
    sections = _sections(dice, length_km, "double" if parallel else "tower", teed, cable)
    if hertz:
        terminals, least_ka = _ac_terminals(dice, names, kv, hertz, length_km, compensated)
    else:
        terminals, least_ka = _converters(dice, names, kv, length_km), math.inf
    system: Table = {
        "name": "blind",
        "kind": "dc" if dc else "ac",
        "nominal_kv": kv,
        "types": types,
    }
    system |= {"frequency_hz": hertz, "sections": sections, "terminals": terminals}
    system["grid"] = {
        "frequency_offset_hz": dice.even(-0.1, 0.1),
        "unbalance_percent": dice.even(0, 1),
        "harmonics": [
            {"order": order, "percent": dice.even(0, 1)}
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
        "weak source": least_ka < WEAK_KA,
    }
    return system, [name for name, holds in groups.items() if holds]


def _tower(
    dice: Dice, spacing_m: float, height_m: float, bundle: int, dc: bool, length_km: float
) -> Table:
    spacing_m, height_m = dice.off_by(spacing_m, 0.15), dice.off_by(height_m, 0.15)
    wire = {"radius_mm": dice.even(11, 18), "r_dc_ohm_per_km": dice.even(0.04, 0.12)}
    raised_m = 0.0 if dc else dice.one_of((0.0, 0.6 * spacing_m))
    places = [(-0.5, 0.0), (0.5, 0.0)] if dc else [(-1.0, 0.0), (0.0, raised_m), (1.0, 0.0)]
    shield = {"height_m": height_m + raised_m + spacing_m, "radius_mm": 5.5}
    shield["r_dc_ohm_per_km"] = dice.wide(0.4, 4.0)
    return {
        "soil_ohm_m": dice.wide(30, 3000),
        "transposed": not dc and dice.chance(0.9 if length_km > 150 else 0.3),
        "wires": [
            wire | {"x_m": x * spacing_m, "height_m": height_m + up_m, "bundle": bundle}
            for x, up_m in places
        ],
        "shield_wires": [
            shield | {"x_m": x * spacing_m} for x in dice.one_of(((), (0.0,), (-0.6, 0.6)))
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


def _cable(dice: Dice) -> Table:
    """Its waves travel between core and sheath, so all its modes have one speed."""
    nanofarad, km_per_s = dice.even(130, 230), dice.even(165_000, 195_000)
    mode = {"l_mh_per_km": 1e12 / (nanofarad * km_per_s**2), "c_nf_per_km": nanofarad}
    return {"positive": mode | {"r_ohm_per_km": 0.03}, "zero": mode | {"r_ohm_per_km": 0.15}}


def _sections(dice: Dice, length_km: float, tower: str, teed: bool, cable: bool) -> list[Table]:
    cable_km = min(dice.even(0.03, 0.3) * length_km, dice.even(5, 25))
    first = dice.even(0.2, 0.8)
    if teed:
        legs = {"A": first * length_km, "B": (1 - first) * length_km}
        legs["C"] = cable_km if cable else dice.even(0.1, 0.5) * length_km
        return [
            {"name": f"{end}-tee", "from": end, "to": "tee", "length_km": km}
            | {"type": "cable" if cable and end == "C" else tower}
            for end, km in legs.items()
        ]
    pieces = [(tower, length_km)]
    if cable:
        first, rest_km = dice.one_of((0.0, first, 1.0)), length_km - cable_km
        pieces = [(tower, first * rest_km), ("cable", cable_km), (tower, (1 - first) * rest_km)]
    return [{"type": kind, "length_km": km} for kind, km in pieces if km]


def _ac_terminals(
    dice: Dice, names: str, kv: float, hertz: float, length_km: float, compensated: bool
) -> tuple[list[Table], float]:
    """Draw the terminals, and give the fault level of the weakest in kA."""
    omega = 2 * math.pi * hertz
    length_rad, phase_kv = omega * length_km / KM_PER_S, kv / math.sqrt(3)
    levels_ka = [dice.wide(8, 40), *(dice.wide(1, 40) for _ in names[1:])]
    if dice.chance(0.5):
        levels_ka.reverse()
    terminals = []
    for name, level_ka in zip(names, levels_ka, strict=True):
        ohm, lines = phase_kv / level_ka, dice.one_of((0, 1, 1, 2))
        # Up to the line's natural load, and within the angle at which a grid stays stable.
        across_rad = dice.even(-1, 1) * min((ohm / SURGE_OHM + length_rad) / 2, 0.3)
        emf = {"per_unit": dice.even(0.99, 1.03), "angle_deg": math.degrees(across_rad)}
        neighbours = [
            {
                "type": "tower",
                "length_km": dice.wide(10, 150),
                "source": emf | _impedance(dice, 3 * ohm),
                "capacitance_nf": dice.wide(1, 20),
                # It stands for the lines beyond, into which a wave goes on.
                "load_ohm": dice.even(3, 10) * max(SURGE_OHM, 3 * ohm),
            }
            for _ in range(lines)
        ]
        terminal: Table = {
            "name": name,
            "source": emf | _impedance(dice, ohm),
            "neighbours": neighbours,
        }
        terminal["capacitance_nf"] = dice.wide(1, 20)
        if length_km > 250:
            terminal["line_shunt_mvar"] = dice.even(0.4, 0.7) * kv**2 / SURGE_OHM * length_rad / 2
        terminals.append(terminal)
    if compensated:
        ohm = dice.even(0.25, 0.6) * SURGE_OHM * length_rad
        level_kv = 2.5 * math.sqrt(2) * ohm * 1.5 * phase_kv / SURGE_OHM
        dice.one_of(terminals[:2]).update(series_uf=1e6 / (omega * ohm), varistor_kv=level_kv)
    return terminals, min(levels_ka)


def _impedance(dice: Dice, ohm: float) -> Table:
    zero = dice.even(0.7, 2.5) * ohm
    quality = dice.even(8, 30)
    return {"r1_ohm": ohm / quality, "x1_ohm": ohm, "r0_ohm": 1.5 * zero / quality, "x0_ohm": zero}


def _converters(dice: Dice, names: str, kv: float, length_km: float) -> list[Table]:
    """The first feeds the others, and each is an EMF behind its smoothing reactor."""
    drop = dice.even(0.3, 3.0) * (10 + 0.02 * length_km) / kv
    return [
        {
            "name": name,
            "source": {"per_unit": 1.0 - drop * bool(n), "r1_ohm": 5.0},
            "reactor_mh": dice.wide(50, 600),
            "capacitance_nf": dice.wide(1, 30),
        }
        for n, name in enumerate(names)
    ]
