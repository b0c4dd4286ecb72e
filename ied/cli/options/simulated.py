"""The options of `ied simulate` and `ied soak`."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ied.cli.options.numbers import number_in

# Whoever gives one of these twice means two of a kind, and would get only the last.
ONE_A_RUN = {"fault", "distance_km", "section", "ohm", "angle_deg", "behind", "second", "phase"}
ONE_A_RUN |= {"swing", "inverter", "transformer", "tap_km", "stuck", "sensors_at"}


class _Noted(argparse.Action):
    """Stores an option, and notes in `given` that it is no default."""

    def __call__(
        self, parser: argparse.ArgumentParser, options: argparse.Namespace, value: Any, *_: Any
    ) -> None:
        if self.dest in ONE_A_RUN and getattr(options, self.dest) not in (None, value):
            raise argparse.ArgumentError(self, "is given twice; run the command once for each")
        setattr(options, self.dest, value)
        options.given = {*options.given, self.dest}


def _number(
    add: Callable[..., object], flag: str, least: float, most: float, summary: str, **more: Any
) -> None:
    add(flag, type=number_in(float, least, most), metavar="X", help=summary, **more)


def simulate_options(sub: argparse.ArgumentParser) -> None:
    sub.register("action", None, _Noted)
    sub.set_defaults(given=frozenset())
    number = partial(_number, sub.add_argument)
    sub.add_argument("system", metavar="SYSTEM", help="A, B, C, D, E, tee, wind, or a system file")
    sub.add_argument("--line", metavar="NAME", help="of a system with several (default: its first)")
    sub.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="for records and truth")
    sub.add_argument("--broker", metavar="URL", help="stream to mqtt://HOST:PORT in real time")
    sub.add_argument("--lab", type=Path, metavar="LINE.toml", help="stand in for its simulator")
    sub.add_argument("--interface", metavar="NAME", help="the stand-in's, for raw Ethernet")
    sub.add_argument("--force", action="store_true", help="replace the files that are there")
    sub.add_argument(
        "--fault",
        type=str.upper,
        metavar="TYPE",
        help="AG, BC, PG…, or AO for a break (default: any short circuit)",
    )
    number("--distance-km", -1e6, 1e6, "(default: anywhere)")
    sub.add_argument("--section", metavar="NAME", help="of a teed line (default: any)")
    number("--ohm", 0, 1e9, "the fault resistance (default: 0 to 100)")
    number("--arc-kv", 0.01, 100, "an arc of this voltage is in series with it")
    number("--angle-deg", -720, 720, "of the voltage across the fault (default: 10° off a zero)")
    where = sub.add_mutually_exclusive_group()
    where.add_argument("--behind", metavar="TERMINAL", help="an external fault")
    where.add_argument("--energise", metavar="TERMINAL", help="close onto the dead line")
    where.add_argument("--load", metavar="TERMINAL", help="switch a load onto its bus")
    where.add_argument("--parallel", action="store_true", help="a fault on the other circuit")
    stroke = "a stroke of this peak current, with no fault"
    where.add_argument("--lightning-ka", type=number_in(float, -500, 500), metavar="X", help=stroke)
    spark = "an insulator sparks with this peak current, again and again at one place"
    where.add_argument("--discharge-a", type=number_in(float, 0.01, 1e4), metavar="X", help=spark)
    phase = "of either (default: a stroke is nearby, and a spark is on the first phase)"
    sub.add_argument("--phase", type=str.upper, help=phase)
    number("--mw", 0, 1e5, "of that load (default: 100)", default=100.0)
    number("--mvar", -1e5, 1e5, "the same; below 0 for a capacitor bank (default: 0)", default=0.0)
    number("--leak-ms", 1, 1000, "an arc grows for this long before the fault")
    number("--tree-ms", 1, 5000, "the fault grows smoothly for this long, with no flashover")
    number("--falls-ms", 0, 5000, "a broken conductor reaches the ground this much later")
    sub.add_argument("--far-side", action="store_true", help="the half beyond the break falls")
    sub.add_argument("--swing", metavar="TERMINAL", help="the sources behind it swing")
    number("--swing-deg", -180, 180, "this far ahead, and back (default: 75)")
    sub.add_argument("--pole-slip", action="store_true", help="they slip by a whole turn instead")
    number("--swing-ms", 100, 10_000, "the whole swing takes this long (default: 1000)")
    number("--fault-ms", 0, 10_000, "a fault comes this far into it (default: 40 %% of it)")
    sub.add_argument("--second", type=str.upper, metavar="TYPE", help="a second fault follows")
    number("--second-ms", 0, 1000, "this long after the first (default: 20)")
    number("--second-km", 0, 1e6, "at this distance on the line (default: the first's)")
    sub.add_argument("--trip", choices=("single-pole", "three-pole"), help="open the breakers")
    number("--trip-ms", 0, 1000, "this long after the fault (default: 50)")
    number("--dead-ms", 100, 5000, "and reclose after this long (default: never)")
    sub.add_argument("--permanent", action="store_true", help="reclose onto the fault")
    sub.add_argument("--count", type=number_in(int, 0, 10**5), metavar="N", help="of faults")
    sub.add_argument("--seed", type=number_in(int, 0), default=0, help="(default: 0)")
    number("--rate-hz", 200, 2e7, "(default: the system's)")
    number("--snr-db", 0, 200, "(default: the system's)")
    number("--before-ms", 0, 1000, "of record before the fault (default: 50)", default=50.0)
    number("--after-ms", 0.1, 10_000, "(default: until 3.75 cycles after the last change)")
    number("--seconds", 0.1, math.inf, "of streaming (default: until Ctrl-C, or --lab's --count)")
    number("--every-s", 0.3, 1e6, "between streamed faults (default: 2)", default=2.0)
    _equipment_options(sub)


def _equipment_options(sub: argparse.ArgumentParser) -> None:
    group = sub.add_argument_group("equipment, beside what the system has")
    number = partial(_number, group.add_argument)
    group.add_argument("--inverter", metavar="TERMINAL", help="a plant replaces its sources")
    controls = ("following", "negative-sequence", "forming")
    group.add_argument("--control", choices=controls, help="of that plant (default: following)")
    group.add_argument("--transformer", metavar="TERMINAL", help="with an earthed star and a load")
    number("--tap-km", 0, 1e6, "such a transformer is tapped off the line here")
    group.add_argument("--tap-section", metavar="NAME", help="on a teed line")
    number("--mva", 0.1, 1e5, "the rating of each of these (default: to suit the line)")
    number("--loading", 0, 1, "its power, as a share of that (default: 0.6)")
    number("--ct-volts", 1, 1e5, "1200:5 CTs with 2.6 Ω saturate at this voltage")
    number("--remanence", -0.8, 0.8, "of those CTs (default: 0)")
    group.add_argument(
        "--cvt", choices=("active", "passive"), help="by their ferroresonance filter"
    )
    pair: dict[str, Any] = {"nargs": 2, "metavar": ("PERCENT", "DEG")}
    for flag, name in (("--ct-error", "CTs"), ("--vt-error", "VTs")):
        words = f"the {name} read this much too high, and lead by this angle"
        group.add_argument(flag, type=number_in(float, -20, 20), help=words, **pair)
    group.add_argument("--sensors-at", metavar="TERMINAL", help="only it has these CTs and VTs")
    number("--off-hz", -5, 5, "the grid's frequency is off by this much")
    number("--scatter-ms", 0.001, 1000, "each breaker's last pole is this much behind its first")
    group.add_argument("--stuck", metavar="TERMINAL", help="its breaker fails to open")


def soak_options(sub: argparse.ArgumentParser) -> None:
    def number(flag: str, least: float, most: float, usual: float, summary: str) -> None:
        words = f"{summary} (default: {usual:g})"
        _number(sub.add_argument, flag, least, most, words, default=usual)

    how_long = sub.add_mutually_exclusive_group()
    how_long.add_argument("--seconds", type=number_in(float, 1), default=60.0, help="(default: 60)")
    how_long.add_argument("--minutes", type=number_in(float, 0.02))
    sub.add_argument("--protection", action="store_true", help="run the protection, and judge it")
    sub.add_argument("--chaos", action="store_true", help="kill, stall, hang, and spoil blocks too")
    words = "let an insulator spark between the faults, and flash over at the end"
    sub.add_argument("--discharge", action="store_true", help=words)
    sub.add_argument(
        "--system", default="B", help="A to E, tee, wind, or a system file (default: B)"
    )
    sub.add_argument("--seed", type=number_in(int, 0), default=0, help="(default: 0)")
    number("--every-s", 1, 1e6, 2, "between faults")
    number("--snr-db", 0, 200, 50, "the noise")
