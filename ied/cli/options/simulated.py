"""The options of `ied simulate` and `ied soak`."""

import argparse
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ied.cli.options.numbers import number_in
from ied.testbench.options import (
    DISTURBANCE,
    EQUIPMENT,
    PHASE,
    RECORDING,
    TYPE,
    Number,
    Option,
    Pair,
    Word,
)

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
    sub.set_defaults(given=frozenset(), in_a_loop=False)
    sub.add_argument("system", metavar="SYSTEM", help="A, B, C, D, E, tee, wind, or a system file")
    sub.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="for records and truth")
    sub.add_argument("--broker", metavar="URL", help="stream to mqtt://HOST:PORT in real time")
    sub.add_argument("--lab", type=Path, metavar="LINE.toml", help="stand in for its simulator")
    sub.add_argument("--interface", metavar="NAME", help="the stand-in's, for raw Ethernet")
    sub.add_argument("--force", action="store_true", help="replace the files that are there")
    sub.add_argument("--count", type=number_in(int, 0, 10**5), metavar="N", help="of faults")
    sub.add_argument("--seed", type=number_in(int, 0), default=0, help="(default: 0)")
    number = partial(_number, sub.add_argument)
    number("--seconds", 0.1, math.inf, "of streaming (default: until Ctrl-C, or --lab's --count)")
    number("--every-s", 0.3, 1e6, "between streamed faults (default: 2)", default=2.0)
    for title, options in (
        ("the disturbance", DISTURBANCE),
        ("the records", RECORDING),
        ("equipment, beside what the system has", EQUIPMENT),
    ):
        add = sub.add_argument_group(title).add_argument
        for key, option in options.items():
            add(f"--{key.replace('_', '-')}", help=option.summary, **_how(option))


def _how(option: Option) -> dict[str, Any]:
    match option:
        case Number(least, most, _, default):
            return {"type": number_in(float, least, most), "metavar": "X", "default": default}
        case Pair(most):
            pair = {"nargs": 2, "metavar": ("PERCENT", "DEG")}
            return {"type": number_in(float, -most, most), **pair}
        case Word(str(kind)):
            return {"type": str.upper if kind in (TYPE, PHASE) else str, "metavar": kind}
        case Word(words):
            return {"choices": words}
    return {"action": "store_true"}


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
