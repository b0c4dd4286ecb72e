"""What can be asked of the simulator: on the command line, in a plan, and from Python."""

import difflib
import math
import numbers
import re
from argparse import Namespace
from collections.abc import Mapping
from typing import Any, NamedTuple


class Number(NamedTuple):
    least: float
    most: float
    summary: str
    default: float | None = None


class Pair(NamedTuple):
    """A percentage and an angle."""

    most: float
    summary: str


class Word(NamedTuple):
    kind: str | tuple[str, ...]
    """What it names, or the words that it may be."""
    summary: str


class Switch(NamedTuple):
    summary: str


Option = Number | Pair | Word | Switch
TYPE, PHASE, TERMINAL = "TYPE", "PHASE", "TERMINAL"

DISTURBANCE: dict[str, Option] = {
    "fault": Word(TYPE, "AG, BC, PG…, or AO for a break (default: any short circuit)"),
    "distance_km": Number(-1e6, 1e6, "(default: anywhere)"),
    "section": Word("NAME", "of a teed line (default: any)"),
    "ohm": Number(0, 1e9, "the fault resistance (default: 0 to 100)"),
    "arc_kv": Number(0.01, 100, "an arc of this voltage is in series with it"),
    "angle_deg": Number(-720, 720, "of the voltage across the fault (default: 10° off a zero)"),
    "behind": Word(TERMINAL, "an external fault"),
    "energise": Word(TERMINAL, "close onto the dead line"),
    "load": Word(TERMINAL, "switch a load onto its bus"),
    "parallel": Switch("a fault on the other circuit"),
    "lightning_ka": Number(-500, 500, "a stroke of this peak current, with no fault"),
    "discharge_a": Number(
        0.01, 1e4, "an insulator sparks with this peak current, again and again at one place"
    ),
    "phase": Word(
        PHASE, "of either (default: a stroke is nearby, and a spark is on the first phase)"
    ),
    "mw": Number(0, 1e5, "of that load (default: 100)", 100.0),
    "mvar": Number(-1e5, 1e5, "the same; below 0 for a capacitor bank (default: 0)", 0.0),
    "leak_ms": Number(1, 1000, "an arc grows for this long before the fault"),
    "tree_ms": Number(1, 5000, "the fault grows smoothly for this long, with no flashover"),
    "falls_ms": Number(0, 5000, "a broken conductor reaches the ground this much later"),
    "far_side": Switch("the half beyond the break falls"),
    "swing": Word(TERMINAL, "the sources behind it swing"),
    "swing_deg": Number(-180, 180, "this far ahead, and back (default: 75)"),
    "pole_slip": Switch("they slip by a whole turn instead"),
    "swing_ms": Number(100, 10_000, "the whole swing takes this long (default: 1000)"),
    "fault_ms": Number(0, 10_000, "a fault comes this far into it (default: 40 %% of it)"),
    "second": Word(TYPE, "a second fault follows"),
    "second_ms": Number(0, 1000, "this long after the first (default: 20)"),
    "second_km": Number(0, 1e6, "at this distance on the line (default: the first's)"),
    "trip": Word(("single-pole", "three-pole"), "open the breakers"),
    "trip_ms": Number(0, 1000, "this long after the fault (default: 50)"),
    "dead_ms": Number(100, 5000, "and reclose after this long (default: never)"),
    "permanent": Switch("reclose onto the fault"),
}
RECORDING: dict[str, Option] = {
    "line": Word("NAME", "of a system with several (default: its first)"),
    "rate_hz": Number(200, 2e7, "(default: the system's)"),
    "snr_db": Number(0, 200, "(default: the system's)"),
    "before_ms": Number(0, 1000, "of record before the fault (default: 50)", 50.0),
    "after_ms": Number(0.1, 10_000, "(default: until 3.75 cycles after the last change)"),
}
EQUIPMENT: dict[str, Option] = {
    "length_km": Number(1, 10_000, "the line's sections are stretched to this length in all"),
    "sir": Number(0.01, 1000, "each terminal's source has this many times the line's impedance"),
    "inverter": Word(TERMINAL, "a plant replaces its sources"),
    "control": Word(
        ("following", "negative-sequence", "forming"), "of that plant (default: following)"
    ),
    "transformer": Word(TERMINAL, "with an earthed star and a load"),
    "tap_km": Number(0, 1e6, "such a transformer is tapped off the line here"),
    "tap_section": Word("NAME", "on a teed line"),
    "mva": Number(0.1, 1e5, "the rating of each of these (default: to suit the line)"),
    "loading": Number(0, 1, "its power, as a share of that (default: 0.6)"),
    "ct_volts": Number(1, 1e5, "1200:5 CTs with 2.6 Ω saturate at this voltage"),
    "remanence": Number(-0.8, 0.8, "of those CTs (default: 0)"),
    "cvt": Word(("active", "passive"), "by their ferroresonance filter"),
    "ct_error": Pair(20, "the CTs read this much too high, and lead by this angle"),
    "vt_error": Pair(20, "the VTs read this much too high, and lead by this angle"),
    "sensors_at": Word(TERMINAL, "only it has these CTs and VTs"),
    "off_hz": Number(-5, 5, "the grid's frequency is off by this much"),
    "scatter_ms": Number(0.001, 1000, "each breaker's last pole is this much behind its first"),
    "stuck": Word(TERMINAL, "its breaker fails to open"),
}
# Outside the command line, the option `--fault` has the name that events give it.
FAULT_TYPE = "fault_type"
OPTIONS = {
    FAULT_TYPE if key == "fault" else key: option
    for key, option in (DISTURBANCE | RECORDING | EQUIPMENT).items()
}


def name_of(key: str) -> str:
    """The name of an option that is spelt as on the command line."""
    return FAULT_TYPE if key == "fault" else key.replace("-", "_")


def unknown(key: str, *more: str) -> str:
    close = difflib.get_close_matches(key.lower(), known := [*more, *OPTIONS], 1)
    close = close or [name for name in known if key.lower() in name.split("_")]
    hint = f"did you mean {close[0]}?" if close else "docs/testing.md has the keys"
    return f"is not a known key; {hint}"


def checked(key: str, value: object) -> Any:
    """The value as the simulator takes it. None and False leave the option out."""
    if value is None or value is False:
        return None
    match option := OPTIONS.get(key):
        case Number(least, most):
            return _number(value, least, most)
        case Pair(most) if isinstance(value, list | tuple) and len(value) == 2:
            return tuple(_number(each, -most, most) for each in value)
        case Word(tuple(words)) if (word := str(value).strip().lower()) in words:
            return word
        case Word(str(kind)) if isinstance(value, str) and value:
            return value.strip().upper() if kind in (TYPE, PHASE) else value
        case Switch() if value is True:
            return True
        case None:
            raise ValueError(unknown(key))
    wanted = "a percentage and an angle" if isinstance(option, Pair) else "true or false"
    if isinstance(option, Word):
        wanted = "a name in quotes" if isinstance(option.kind, str) else " or ".join(option.kind)
    raise ValueError(f"must be {wanted}; got {value!r:.60}")


def _number(value: object, least: float, most: float) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not least <= (number := float(str(value)) if is_number else math.nan) <= most:
        raise ValueError(f"must be a number from {least:g} to {most:g}; got {value!r:.60}")
    return number


def namespace_of(values: Mapping[str, Any], in_a_loop: bool = False) -> Namespace:
    """The options as the command line would give them, from values that have been checked."""
    given = {key: value for key, value in values.items() if value is not None}
    usual = {
        k: False if isinstance(o, Switch) else getattr(o, "default", None)
        for k, o in OPTIONS.items()
    }
    options = Namespace(**usual | given, given=given.keys(), broker=None, lab=None)
    options.fault, options.in_a_loop = options.fault_type, in_a_loop
    return options


def without_flags(message: str) -> str:
    """Word a message about the command line's options for those who wrote them as keys."""
    return re.sub(r"--([a-z-]+)", lambda flag: name_of(flag[1]), message.replace(" or --lab", ""))
