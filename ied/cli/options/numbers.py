"""A number on the command line, with its limits."""

import argparse
import math
from collections.abc import Callable


def number_in(kind: type[float], least: float, most: float = math.inf) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not (least <= value <= most and value < math.inf):
            allowed = f"from {least:g} to {most:g}" if most < math.inf else f"of {least:g} or more"
            whole = "whole " if kind is int else ""
            raise argparse.ArgumentTypeError(f"expected a {whole}number {allowed}; got {text!r}")
        return value

    return parse
