"""A line's tower list."""

import unicodedata
from pathlib import Path

from ied.common.errors import InputError
from ied.settings.tables import read_table

COLUMNS = ("tower", "distance_km")
# A list may be measured along the ground or the conductor, and so overrun the line a little.
OVERRUN = 1.02


def read_towers(path: Path, length_km: float) -> tuple[tuple[float, str], ...]:
    """Each tower's distance from the first terminal and its name, in order of distance."""
    towers: dict[float, str] = {}
    for row in read_table(path, COLUMNS):
        distance_km, name = row.number("distance_km"), " ".join(row.cells["tower"].split())
        if not name or any(unicodedata.category(letter) == "Cc" for letter in name):
            raise InputError(f"{row.place}: tower must be a name; got {name!r:.60}")
        if not 0 <= distance_km <= OVERRUN * length_km:
            raise InputError(
                f"{row.place}: {distance_km:g} km is not on a line of {length_km:g} km"
            )
        if distance_km in towers:
            raise InputError(f"{row.place}: {towers[distance_km]!r} is at {distance_km:g} km too")
        towers[distance_km] = name
    if len(towers) < 2:
        raise InputError(f"{path}: a span needs two towers; it lists {len(towers)}")
    return tuple(sorted(towers.items()))
