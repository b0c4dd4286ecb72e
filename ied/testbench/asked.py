"""The disturbances that the options of `ied simulate` ask for."""

import itertools
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ied.common.errors import InputError
from sim_sources.emt.disturbances import (
    Discharge,
    Disturbance,
    Energisation,
    Fault,
    Leak,
    Lightning,
    Load,
    Swing,
    Trip,
)
from sim_sources.emt.live import moved_behind, random_faults
from sim_sources.emt.system import System
from sim_sources.fault_types import OPEN_TYPES

_RATED = ("inverter", "transformer", "tap_km")
# Each option means something only beside one of those that it maps to.
NEEDS = {
    "second_ms": ("second",),
    "second_km": ("second",),
    "trip_ms": ("trip",),
    "dead_ms": ("trip",),
    "permanent": ("dead_ms", "lab"),
    "phase": ("lightning_ka", "discharge_a"),
    "far_side": ("falls_ms",),
    **dict.fromkeys(("swing_deg", "swing_ms", "pole_slip", "fault_ms"), ("swing",)),
    "control": ("inverter",),
    "mva": _RATED,
    "loading": _RATED,
    "tap_section": ("tap_km",),
    "remanence": ("ct_volts",),
    "sensors_at": ("ct_volts", "cvt", "ct_error", "vt_error"),
    "scatter_ms": ("trip", "energise", "lab"),
    "stuck": ("trip", "lab"),
}
_PLACES = ("behind", "energise", "load", "parallel", "lightning_ka", "discharge_a")
EXCLUDE = (
    *(("leak_ms", "tree_ms"), ("falls_ms", "second"), ("swing_deg", "pole_slip")),
    *itertools.combinations(_PLACES, 2),
)
# Those that add to a fault.
SEQUELS = ("leak_ms", "tree_ms", "falls_ms", "second", "trip", "fault_ms")
# Unless `--fault-ms` says otherwise, a fault comes when a swing is near its widest.
FAULT_IN_SWING = 0.4


def disturbances_of(
    system: System, options: Namespace, rng: np.random.Generator | None
) -> Iterator[Disturbance]:
    """What the options leave open is drawn at random, or with no `rng` has a fixed value."""
    _refuse_what_does_not_go_together(options)
    pulse = next((key for key in ("lightning_ka", "discharge_a") if has(options, key)), None)
    given = given_of(options, "distance_km", "section", "ohm", "arc_kv", "angle_deg", "behind")
    if has(options, "fault"):
        given["type"] = options.fault
    sequel = [key for key in SEQUELS if has(options, key)]
    if options.swing:
        if others := [key for key in (pulse, "energise", "load") if key and has(options, key)]:
            raise InputError(f"--swing: goes with a fault or alone, and not {flag_of(others[0])}")
        if not (given.keys() - {"angle_deg"} or sequel or options.parallel):
            return itertools.repeat(replace(_swing(options), **given))
    if options.energise or options.load:
        if given.keys() - {"angle_deg"} or sequel or options.broker or options.lab:
            flag = "--energise" if options.energise else "--load"
            raise InputError(
                f"{flag} takes only --angle-deg of a fault's options, and writes files"
            )
        load = Load(terminal=options.load, mw=options.mw, mvar=options.mvar, **given)
        closing = Energisation(terminal=options.energise, **given)
        return itertools.repeat(load if options.load else closing)
    faults = _faults(system, options, given, rng)
    if not pulse:
        return (_with_sequel(fault, options) for fault in faults)
    if given.keys() & {"type", "ohm", "arc_kv"} or sequel or options.lab:
        raise InputError(f"{flag_of(pulse)} takes only a fault's place and angle, and no --lab")
    if options.discharge_a:
        # An insulator stays where it is.
        first, angle = next(faults), {k: v for k, v in given.items() if k == "angle_deg"}
        spark = {"peak_a": options.discharge_a, "phase": options.phase, **angle}
        return itertools.repeat(
            Discharge(distance_km=first.distance_km, section=first.section, **spark)
        )
    stroke = {"peak_ka": options.lightning_ka, "phase": options.phase}
    return (
        Lightning(distance_km=f.distance_km, section=f.section, angle_deg=f.angle_deg, **stroke)
        for f in faults
    )


def _refuse_what_does_not_go_together(options: Namespace) -> None:
    obeys = options.lab or options.in_a_loop
    for key, others in NEEDS.items():
        if has(options, key) and not any(obeys if k == "lab" else has(options, k) for k in others):
            raise InputError(f"{flag_of(key)}: needs {' or '.join(map(flag_of, others))}")
    if not options.load and (powers := [key for key in ("mw", "mvar") if key in options.given]):
        raise InputError(f"{flag_of(powers[0])}: needs --load")
    if options.permanent and options.trip and not options.dead_ms:
        raise InputError("--permanent: needs --dead-ms")
    for one, other in EXCLUDE:
        if has(options, one) and has(options, other):
            raise InputError(f"{flag_of(one)}: does not go with {flag_of(other)}")
    elsewhere = (options.behind or options.parallel) and not has(options, "second_km")
    for key in ("stuck", "scatter_ms") if elsewhere and not obeys else ():
        if has(options, key):
            raise InputError(f"{flag_of(key)}: this line's breakers stay closed for that fault")
    breaks = options.fault in OPEN_TYPES["ac"]
    if has(options, "falls_ms") and not breaks:
        raise InputError("--falls-ms: needs --fault AO, BO or CO")
    for key in ("ohm", "arc_kv") if breaks else ():
        if has(options, key) and not (has(options, "falls_ms") or options.second):
            raise InputError(f"{flag_of(key)}: a break has none until it falls; give --falls-ms")


def _swing(options: Namespace) -> Swing:
    swing = Swing(terminal=options.swing, slips=options.pole_slip)
    swing = replace(swing, peak_deg=options.swing_deg) if has(options, "swing_deg") else swing
    return replace(swing, **_seconds(options, lasts_s="swing_ms"))


def _faults(
    system: System, options: Namespace, given: dict[str, Any], rng: np.random.Generator | None
) -> Iterator[Fault]:
    flag = next((flag_of(key) for key in ("distance_km", "second_km") if has(options, key)), None)
    if system.teed and flag and not (options.section or options.behind):
        raise InputError(f"{flag}: needs --section, one of {list(system.legs())}")
    leg = system.legs().get(options.section) if system.teed else None
    usual = itertools.repeat(_usual_fault(system, options.section))
    for fault in random_faults(system, rng) if rng else usual:
        if leg and rng:
            fault = replace(fault, distance_km=round(rng.uniform(leg.near_km, leg.far_km), 3))
        fault = moved_behind(system, fault, options.behind) if options.behind else fault
        if options.tree_ms:
            fault = replace(fault, type=fault.phases[0] + "G")
        yield replace(fault, parallel=options.parallel, **given)


def _usual_fault(system: System, section: str | None) -> Fault:
    """A solid fault to earth at the voltage's peak, in the middle of the line or of a section."""
    fault = Fault(type=f"{system.phases[0]}G", distance_km=system.length_km / 2)
    if not system.teed:
        return fault
    legs = system.legs()
    name = section if section and section in legs else next(iter(legs))
    return replace(fault, section=name, distance_km=(legs[name].near_km + legs[name].far_km) / 2)


def _with_sequel(fault: Fault, options: Namespace) -> Fault:
    if options.second:
        second = replace(fault, type=options.second)
        if has(options, "second_km"):
            second = replace(second, distance_km=options.second_km, behind=None, parallel=False)
        fault = replace(fault, second=second, **_seconds(options, second_after_s="second_ms"))
    if has(options, "falls_ms"):
        fallen = replace(fault, type=fault.phases + "G", far_side=options.far_side)
        fault = replace(fault, second=fallen, second_after_s=options.falls_ms / 1e3)
    if options.swing:
        swing = _swing(options)
        fault = replace(fault, swing=swing, swing_before_s=FAULT_IN_SWING * swing.lasts_s)
        fault = replace(fault, **_seconds(options, swing_before_s="fault_ms"))
    if options.tree_ms:
        fault = replace(fault, leak=Leak(lasts_s=options.tree_ms / 1e3, ohm=None))
    if options.leak_ms:
        fault = replace(fault, leak=Leak(lasts_s=options.leak_ms / 1e3))
    if options.trip:
        times = _seconds(options, after_s="trip_ms", dead_s="dead_ms")
        single_pole = options.trip == "single-pole"
        fault = replace(
            fault, trip=Trip(single_pole=single_pole, permanent=options.permanent, **times)
        )
    return replace(fault, permanent=options.permanent and not options.trip)


def _seconds(options: Namespace, **keys: str) -> dict[str, Any]:
    """Return the options that were given, in seconds and under their fields' names."""
    return {name: getattr(options, key) / 1e3 for name, key in keys.items() if has(options, key)}


def given_of(options: Namespace, *keys: str) -> dict[str, Any]:
    return {key: getattr(options, key) for key in keys if has(options, key)}


def has(options: Namespace, key: str) -> bool:
    value = getattr(options, key)
    return value is not None and value is not False


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")
