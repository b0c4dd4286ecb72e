"""Draws what happens on the line."""

from dataclasses import replace

from ied.testbench.blind.dice import Dice
from sim_sources.emt.disturbances import (
    Disturbance,
    Energisation,
    Fault,
    Leak,
    Lightning,
    Load,
    Trip,
)
from sim_sources.emt.system import System

HAPPENINGS = {
    "fault on the line": 0.5,
    "external fault": 0.14,
    "bus fault": 0.08,
    "switching": 0.1,
    "lightning": 0.08,
    "quiet": 0.06,
}
# On a line that has such a circuit. It is then about one in twenty-five of all.
PARALLEL_WEIGHT = 0.35
AC_TYPES = {"AG": 6, "BG": 6, "CG": 6, "AB": 1, "BC": 1, "CA": 1, "ABG": 1, "BCG": 1, "CAG": 1}
TYPES = {"ac": AC_TYPES | {"ABC": 1}, "dc": {"PG": 2, "NG": 2, "PN": 1}}
OHM = (0.5, 300.0)
# Of the ac faults whose records are long enough.
LEAK_SHARE, SECOND_SHARE, RECLOSE_SHARE, PERMANENT_SHARE = 0.05, 0.08, 0.3, 0.4
# The records that hold a trip, and those that hold a reclose.
TRIP_S, RECLOSE_S = 0.06, 0.6


def draw_happening(
    dice: Dice, system: System, longest_s: float
) -> tuple[Disturbance | None, list[str]]:
    """Draw a happening, and name the groups that it is in.

    `longest_s` is how long the recorder can go on.
    """
    weights = HAPPENINGS | {"parallel fault": PARALLEL_WEIGHT * system.parallel_circuit}
    kind, terminal = dice.weighted(weights), dice.one_of(system.terminals)
    angle_deg = dice.even(0, 360)
    if kind == "quiet":
        return None, [kind]
    if kind == "switching":
        return _switching(dice, system, terminal.name, angle_deg), [kind]
    section, distance_km = _place(dice, system)
    if kind == "lightning":
        # A stroke that is strong enough to lift a phase by three times its peak flashes over.
        peak_ka = dice.signed(dice.wide(0.1, 3.0) * system.peak_v / 200e3)
        phase = dice.one_of((None, dice.one_of(system.phases)))
        stroke = Lightning(distance_km=distance_km, section=section, peak_ka=peak_ka, phase=phase)
        return replace(stroke, angle_deg=angle_deg), [kind]
    fault = Fault(
        type=dice.weighted(TYPES[system.kind]),
        distance_km=distance_km,
        section=section,
        ohm=dice.wide(*OHM),
        angle_deg=angle_deg,
        parallel=kind == "parallel fault",
    )
    if kind in ("external fault", "bus fault"):
        lines = terminal.neighbours if kind == "external fault" else []
        behind_km = dice.even(0, lines[0].length_km) if lines else 0.0
        fault = replace(fault, behind=terminal.name, distance_km=behind_km, section=None)
        kind = "external fault" if lines else "bus fault"
    if system.kind == "dc" or longest_s < TRIP_S:
        return fault, [kind]
    fault = _with_sequel(dice, system, fault, longest_s)
    groups = {"leak": fault.leak, "second fault": fault.second}
    recloses = fault.trip and fault.trip.dead_s
    return fault, [
        kind,
        *(name for name, has in groups.items() if has),
        *["reclose"] * bool(recloses),
    ]


def _place(dice: Dice, system: System) -> tuple[str | None, float]:
    if not system.teed:
        return None, min(dice.even(0, system.length_km), system.length_km)
    legs = system.legs()
    name = dice.weighted({name: leg.far_km - leg.near_km for name, leg in legs.items()})
    near_km, far_km = legs[name].near_km, legs[name].far_km
    return name, min(max(dice.even(near_km, far_km), near_km), far_km)


def _switching(dice: Dice, system: System, terminal: str, angle_deg: float) -> Disturbance:
    if system.kind == "dc" or dice.chance(0.4):
        return Energisation(terminal=terminal, angle_deg=angle_deg)
    # Up to half of the natural load of a line of 300 Ω.
    size = dice.wide(0.05, 0.5) * system.nominal_kv**2 / 300
    mw, mvar = dice.one_of(((size, 0.3 * size), (0.0, size), (0.0, -size)))
    return Load(terminal=terminal, mw=mw, mvar=mvar, angle_deg=angle_deg)


def _with_sequel(dice: Dice, system: System, fault: Fault, longest_s: float) -> Fault:
    trip = Trip(after_s=dice.even(0.035, 0.08), single_pole=dice.chance(0.5))
    if fault.behind is None and longest_s >= RECLOSE_S and dice.chance(RECLOSE_SHARE):
        trip = replace(trip, dead_s=dice.even(0.25, 0.35), permanent=dice.chance(PERMANENT_SHARE))
    fault = replace(fault, trip=trip)
    if len(fault.phases) > 1:
        return fault
    if dice.chance(LEAK_SHARE):
        ohm = max(dice.wide(200, 2000), 3 * fault.ohm)
        return replace(fault, leak=Leak(lasts_s=dice.even(0.1, 0.5) * min(longest_s, 0.2), ohm=ohm))
    if not dice.chance(SECOND_SHARE):
        return fault
    phase = dice.one_of([each for each in system.phases if each != fault.phases])
    second = replace(fault, type=phase + "G", trip=None)
    if not fault.on_line or dice.chance(0.3):
        section, distance_km = _place(dice, system)
        second = replace(
            second, distance_km=distance_km, section=section, behind=None, parallel=False
        )
    return replace(fault, second=second, second_after_s=dice.even(0.005, trip.after_s))
