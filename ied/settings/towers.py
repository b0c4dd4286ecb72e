"""A line's tower list."""

import unicodedata
from pathlib import Path

from ied.common.errors import InputError
from ied.settings.coordinates import check_points, point_columns, point_of
from ied.settings.sections import position_of
from ied.settings.tables import read_table
from locator import Line
from locator.route import Tower

COLUMNS = ("tower", "distance_km")
# A list may be measured along the ground or the conductor, and so overrun the line a little.
OVERRUN = 1.02


def read_towers(path: Path, line: Line) -> tuple[Tower, ...]:
    """Read the towers, and return them in order of distance."""
    towers: dict[tuple[float, str], Tower] = {}
    rows = read_table(path, [*COLUMNS, *["section"] * line.teed])
    columns, places = point_columns(path, rows[0].header if rows else ()), {}
    for row in rows:
        distance_km, name = row.number("distance_km"), " ".join(row.cells["tower"].split())
        if not name or any(unicodedata.category(letter) == "Cc" for letter in name):
            raise InputError(f"{row.place}: tower must be a name; got {name!r:.60}")
        section, length_km = "", line.length_km
        if line.teed:
            section = position_of(row, line.graph(), OVERRUN - 1)[0]
        elif not 0 <= distance_km <= OVERRUN * length_km:
            raise InputError(
                f"{row.place}: {distance_km:g} km is not on a line of {length_km:g} km"
            )
        if other := towers.get((distance_km, section)):
            raise InputError(f"{row.place}: {other.name!r} is at {distance_km:g} km too")
        tower = Tower(distance_km, name, section or None, columns and point_of(row, *columns))
        towers[distance_km, section], places[tower] = tower, row.place
    if len(towers) < 2:
        raise InputError(f"{path}: a span needs two towers; it lists {len(towers)}")
    check_points(path, places, line.graph() if line.teed else None)
    return tuple(towers[key] for key in sorted(towers))
