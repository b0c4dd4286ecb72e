"""The sections of a teed line, as the first terminal sees them."""

from collections.abc import Sequence
from typing import NamedTuple


class Leg(NamedTuple):
    near: str
    far: str
    """The names of its ends, of which the first is the nearer to the first terminal."""
    near_km: float
    far_km: float


def legs_of(first: str, joins: Sequence[tuple[str, str, str, float]]) -> dict[str, Leg]:
    """Build the legs from each section's name, two ends and length.

    One that is not in the tree is left out.
    """
    legs, reached = {}, {first: 0.0}
    for _ in joins:
        for name, one, other, km in joins:
            if (one in reached) != (other in reached):
                near, far = (one, other) if one in reached else (other, one)
                reached[far] = reached[near] + km
                legs[name] = Leg(near, far, reached[near], reached[far])
    return {name: legs[name] for name, *_ in joins if name in legs}
