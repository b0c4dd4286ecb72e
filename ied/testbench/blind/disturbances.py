"""Draws what happens on the line. docs/blind-study.md gives the reason for each share."""

from dataclasses import replace

from ied.testbench.blind.draws import Draws
from ied.testbench.blind.lines import Table
from sim_sources.emt.disturbances import (
    Disturbance,
    Energisation,
    Fault,
    Leak,
    Lightning,
    Load,
    Swing,
    Trip,
)
from sim_sources.emt.system import System

KINDS = {
    "fault on the line": 0.5,
    "external fault": 0.14,
    "bus fault": 0.08,
    "switching": 0.1,
    "lightning": 0.08,
    "quiet": 0.06,
}
# On the lines that can have them.
PARALLEL_WEIGHT, SWING_WEIGHT = 0.35, 0.06
AC_TYPES = {"AG": 6, "BG": 6, "CG": 6, "AB": 1, "BC": 1, "CA": 1, "ABG": 1, "BCG": 1, "CAG": 1}
TYPES = {"ac": AC_TYPES | {"ABC": 1}, "dc": {"PG": 2, "NG": 2, "PN": 1}}
OHM, TREE_OHM = (0.5, 300.0), (30.0, 500.0)
# An arc takes about 1.3 kV a metre, and is one to three insulator strings of 1 m per 100 kV long.
ARC_SHARE, ARC_OF_RATING = 0.6, (0.013, 0.039)
# Of the ac faults whose records can hold them.
BREAK_SHARE, FALL_SHARE, TREE_SHARE, IN_SWING_SHARE = 0.06, 0.5, 0.07, 0.1
LEAK_SHARE, SECOND_SHARE, RECLOSE_SHARE, PERMANENT_SHARE = 0.05, 0.08, 0.3, 0.4
# Of the trips: one in a delayed zone, a slow breaker, a pole that is far behind, and a failure.
DELAYED_SHARE, SLOW_SHARE, SCATTER_SHARE, STUCK_SHARE = 0.06, 0.1, 0.1, 0.03
# The records that hold a trip, and those that hold a reclose, a fall or a delayed trip.
TRIP_S, LONG_S = 0.06, 0.6
# Swings cross the longer ties. Above this rate, a fault after a swing or a tree is slow to solve.
SWING_KM, LEAD_HZ = 50.0, 500e3
SLIP_SHARE = 0.3


def draw_disturbance(
    draws: Draws, system: System, longest_s: float
) -> tuple[Disturbance | None, str]:
    """Draw a disturbance, and name its kind. `longest_s` is how long the recorder can go on."""
    fed = [terminal.name for terminal in system.terminals if terminal.source]
    swings = system.kind == "ac" and len(fed) > 1 and system.length_km > SWING_KM
    weights = KINDS | {"parallel fault": PARALLEL_WEIGHT * system.parallel_circuit}
    kind = draws.weighted(weights | {"power swing": SWING_WEIGHT * swings})
    angle_deg = draws.even(0, 360)
    if kind == "quiet":
        return None, kind
    if kind == "switching":
        return _switching(draws, system, draws.one_of(fed), angle_deg), kind
    if kind == "power swing":
        return _swing(draws, draws.one_of(fed)), kind
    section, distance_km = _place(draws, system)
    if kind == "lightning":
        # A stroke that is strong enough to lift a phase by three times its peak flashes over.
        peak_ka = draws.signed(draws.wide(0.1, 3.0) * system.peak_v / 200e3)
        phase = draws.one_of((None, draws.one_of(system.phases)))
        stroke = Lightning(distance_km=distance_km, section=section, peak_ka=peak_ka, phase=phase)
        return replace(stroke, angle_deg=angle_deg), kind
    fault = Fault(
        type=draws.weighted(TYPES[system.kind]),
        distance_km=distance_km,
        section=section,
        ohm=draws.wide(*OHM),
        arc_kv=draws.even(*ARC_OF_RATING) * system.nominal_kv * draws.chance(ARC_SHARE),
        angle_deg=angle_deg,
        parallel=kind == "parallel fault",
    )
    if kind in ("external fault", "bus fault"):
        terminal = draws.one_of(system.terminals)
        lines = terminal.neighbours if kind == "external fault" else []
        behind_km = draws.even(0, lines[0].length_km) if lines else 0.0
        fault = replace(fault, behind=terminal.name, distance_km=behind_km, section=None)
        kind = "external fault" if lines else "bus fault"
    if system.kind == "dc":
        return fault, kind
    if kind != "bus fault" and draws.chance(BREAK_SHARE):
        return _broken(draws, fault, longest_s), kind
    if longest_s >= TRIP_S:
        fault = _with_sequel(draws, system, fault, longest_s)
    if swings and system.recorder.rate_hz <= LEAD_HZ and draws.chance(IN_SWING_SHARE):
        swing = _swing(draws, draws.one_of(fed))
        fault = replace(fault, swing=swing, swing_before_s=draws.even(0.2, 0.5) * swing.lasts_s)
    return fault, kind


def draw_breakers(draws: Draws, terminals: list[Table], disturbance: Disturbance | None) -> None:
    """It adds them to the terminals' tables."""
    trips = isinstance(disturbance, Fault) and disturbance.trip
    for terminal in terminals if trips or isinstance(disturbance, Energisation) else ():
        scatter_ms = 10.0 if draws.chance(SCATTER_SHARE) else 3.0
        poles_ms = [draws.even(0, scatter_ms) if trips or n else 0.0 for n in range(3)]
        late_ms = draws.wide(15, 80) if draws.chance(SLOW_SHARE) else draws.even(0, 15)
        terminal["breaker"] = {"delay_ms": [ms + late_ms * bool(trips) for ms in poles_ms]}
    if (
        isinstance(disturbance, Fault)
        and trips
        and disturbance.on_line
        and draws.chance(STUCK_SHARE)
    ):
        stuck = draws.one_of((disturbance.phases[0], "ABC"))
        draws.one_of(terminals)["breaker"]["stuck"] = stuck


def groups_of(system: System, disturbance: Disturbance | None) -> list[str]:
    if not isinstance(fault := disturbance, Fault):
        return []
    failed = any(terminal.breaker.stuck for terminal in system.terminals)
    groups = {
        "open conductor": fault.breaks,
        "fallen conductor": fault.breaks and fault.second,
        "second fault": fault.second and not fault.breaks,
        "arc": fault.arc_kv and not fault.breaks,
        "leak": fault.leak and fault.leak.ohm,
        "tree": fault.leak and not fault.leak.ohm,
        "power swing": fault.swing,
        "reclose": fault.trip and fault.trip.dead_s and not failed,
        "breaker failure": failed,
    }
    return [name for name, has in groups.items() if has]


def _place(draws: Draws, system: System) -> tuple[str | None, float]:
    if not system.teed:
        return None, min(draws.even(0, system.length_km), system.length_km)
    legs = system.legs()
    name = draws.weighted({name: leg.far_km - leg.near_km for name, leg in legs.items()})
    near_km, far_km = legs[name].near_km, legs[name].far_km
    return name, min(max(draws.even(near_km, far_km), near_km), far_km)


def _switching(draws: Draws, system: System, terminal: str, angle_deg: float) -> Disturbance:
    if system.kind == "dc" or draws.chance(0.4):
        return Energisation(terminal=terminal, angle_deg=angle_deg)
    # Up to half of the natural load of a line of 300 Ω.
    size = draws.wide(0.05, 0.5) * system.nominal_kv**2 / 300
    mw, mvar = draws.one_of(((size, 0.3 * size), (0.0, size), (0.0, -size)))
    return Load(terminal=terminal, mw=mw, mvar=mvar, angle_deg=angle_deg)


def _swing(draws: Draws, terminal: str) -> Swing:
    peak_deg, lasts_s = draws.signed(draws.even(20, 100)), draws.wide(0.5, 2.0)
    return Swing(
        terminal=terminal, peak_deg=peak_deg, lasts_s=lasts_s, slips=draws.chance(SLIP_SHARE)
    )


def _broken(draws: Draws, fault: Fault, longest_s: float) -> Fault:
    phase = draws.one_of("ABC")
    fallen = replace(fault, type=phase + "G", far_side=draws.chance(0.5))
    fault = replace(fault, type=phase + "O", ohm=0.0, arc_kv=0.0)
    falls_s = draws.even(0.5, 1.5)
    if falls_s + LONG_S > longest_s or not draws.chance(FALL_SHARE):
        return fault
    return replace(fault, second=fallen, second_after_s=falls_s, trip=_trip(draws, longest_s))


def _trip(draws: Draws, longest_s: float) -> Trip:
    if longest_s >= LONG_S and draws.chance(DELAYED_SHARE):
        return Trip(after_s=draws.wide(0.1, 0.45))
    return Trip(after_s=draws.even(0.025, 0.08), single_pole=draws.chance(0.5))


def _with_sequel(draws: Draws, system: System, fault: Fault, longest_s: float) -> Fault:
    trip, dead_s = _trip(draws, longest_s), draws.wide(0.25, 1.0)
    holds_it = longest_s > dead_s + 2 * trip.after_s + 0.2
    # The first terminal recloses first, which a plant never does onto a dead line.
    recloses = fault.behind is None and system.terminals[0].source
    if recloses and holds_it and draws.chance(RECLOSE_SHARE):
        trip = replace(trip, dead_s=dead_s, permanent=draws.chance(PERMANENT_SHARE))
    fault = replace(fault, trip=trip)
    if len(fault.phases) > 1:
        return fault
    on_a_span = fault.behind is None or fault.distance_km > 0
    if on_a_span and system.recorder.rate_hz <= LEAD_HZ and draws.chance(TREE_SHARE):
        tree = Leak(lasts_s=draws.wide(0.1, 0.8), ohm=None)
        return replace(fault, leak=tree, ohm=draws.wide(*TREE_OHM), arc_kv=0.0)
    if draws.chance(LEAK_SHARE):
        ohm = max(draws.wide(200, 2000), 3 * fault.ohm)
        return replace(
            fault, leak=Leak(lasts_s=draws.even(0.1, 0.5) * min(longest_s, 0.2), ohm=ohm)
        )
    if not draws.chance(SECOND_SHARE):
        return fault
    phase = draws.one_of([each for each in system.phases if each != fault.phases])
    second = replace(fault, type=phase + "G", trip=None)
    if not fault.on_line or draws.chance(0.3):
        section, distance_km = _place(draws, system)
        second = replace(
            second, distance_km=distance_km, section=section, behind=None, parallel=False
        )
    return replace(fault, second=second, second_after_s=draws.even(0.005, trip.after_s))
