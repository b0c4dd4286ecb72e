"""Waves that leave no lasting change are no fault on the line, as from a stroke of lightning."""

from collections.abc import Iterator

from locator.disturbance import Disturbance
from locator.evidence import Evidence, Hypotheses, Strength
from locator.reasons import reason


def examine(disturbance: Disturbance) -> Iterator[Evidence]:
    if disturbance.fleeting == "surely":
        allows = Hypotheses.of(disturbance.line).off_line
        yield Evidence(strength=Strength.STRONG, allows=allows, because=reason("nothing_lasts"))
    elif disturbance.fleeting:
        code = "little_lasts" if disturbance.fleeting == "perhaps" else "nothing_reflects"
        yield Evidence(notes=(reason(code),))
