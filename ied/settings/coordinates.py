"""The latitudes and longitudes of a tower list, and whether they fit its distances."""

import logging
import re
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

from ied.common.errors import InputError
from ied.settings.tables import Row
from locator.graph import Graph
from locator.route import Point, Tower
from locator.track import TowerPair, Track, ground_km

log = logging.getLogger(__name__)

_REMARKS = "(_(deg|degrees?|decimal|dec|dd|dms|gps|wgs_?84|{}))*"
_HEADERS = {
    "latitude": "((gps|wgs_?84|tower)_)?(latitude|lat)" + _REMARKS.format("n|north"),
    "longitude": "((gps|wgs_?84|tower)_)?(longitude|long|lon|lng)" + _REMARKS.format("e|east"),
}
_BLANKS = ("", "-", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none")
_PART = r"(\d+(?:\.\d*)?|\.\d+)"
_ANGLE = re.compile(
    rf"([-+NSEW]?)\s*{_PART}(?:[°º:\s]\s*(?:{_PART}(?:['′’:\s]\s*(?:{_PART}(?:[\"″”]|'')?)?)?)?)?"
    r"\s*([NSEW]?)"
)
# No two towers are further apart on the ground than along the line. Beyond this factor and this
# distance, rough coordinates cannot explain it.
STRAY_FACTOR, STRAY_KM = 2.0, 1.0
# Sag and slopes make a span's length differ from its ground distance by less than the first share.
# A list whose usual span differs by more than the second has something wrong.
FITTING_SHARE, MISFIT_SHARE = 0.03, 0.1


def point_columns(path: Path, header: Sequence[str]) -> tuple[str, str] | None:
    """The names of the latitude's and the longitude's columns, if the list has them."""
    found = {what: [n for n in header if re.fullmatch(form, n)] for what, form in _HEADERS.items()}
    if not any(found.values()):
        return None
    for what, names in found.items():
        if len(names) != 1:
            got = " and ".join(names) or "none"
            raise InputError(f"{path}: coordinates need one column of {what}; the header has {got}")
    return found["latitude"][0], found["longitude"][0]


def point_of(row: Row, north_column: str, east_column: str) -> Point | None:
    north, east = _degrees(row, north_column, "NS"), _degrees(row, east_column, "EW")
    # Databases write two zeros for a tower that has not been surveyed.
    if (north, east) in ((None, None), (0, 0)):
        return None
    if north is None or east is None:
        raise InputError(f"{row.place}: give both {north_column} and {east_column}, or neither")
    if abs(north) > 90:
        swapped = abs(north) <= 180 and abs(east) <= 90
        hint = f", so it may be swapped with {east_column}" * swapped
        raise InputError(f"{row.place}: {north_column} must be -90 to 90; got {north:.9g}{hint}")
    if abs(east) > 180:
        raise InputError(f"{row.place}: {east_column} must be -180 to 180; got {east:.9g}")
    return north, east


def _degrees(row: Row, column: str, sides: str) -> float | None:
    """Read degrees that are written as 48.8567, -2,35, 2.35 W or 48°51'24"N.

    `sides` has the positive one's letter first.
    """
    if (text := row.cells[column]).casefold() in _BLANKS:
        return None
    if found := _ANGLE.fullmatch(text.upper().replace("\u2212", "-").replace(",", ".")):
        before, *written, after = found.groups()
        parts, side = [part for part in written if part], before + after
        if side in set("NSEW") - set(sides):
            cause = f"is {text!r}, so the latitude and the longitude are swapped"
            raise InputError(f"{row.place}: {column} {cause}")
        sixtieths = all(float(part) < 60 for part in parts[1:]) and "." not in "".join(parts[:-1])
        if sixtieths and len(side) <= 1:
            degrees = sum(float(part) / 60**n for n, part in enumerate(parts))
            return -degrees if side in ("-", sides[1]) else degrees
    raise InputError(f"{row.place}: {column} must be in degrees, as in 48.8567; got {text!r:.60}")


def check_points(path: Path, places: Mapping[Tower, str], graph: Graph | None) -> None:
    """Holds the distances on the ground against those along the line. `places` names each row."""
    if not (pieces := Track(places, graph).pieces()):
        if any(tower.point for tower in places):
            log.warning("%s: no two towers in a row have coordinates, so no event will", path)
        return
    given, swapped = (_usual_share(pieces, order) for order in (1, -1))
    can_swap = all(abs(tower.point[1]) <= 90 for tower in places if tower.point)
    if abs(given - 1) > MISFIT_SHARE:
        words = f"by their coordinates the towers are {given:.2f} times as far apart as listed"
        if can_swap and abs(swapped - 1) < FITTING_SHARE:
            words += "; they fit with the latitude and the longitude swapped"
            # A line that bends between its listed towers can be longer, but never shorter.
            if given > 1:
                raise InputError(f"{path}: {words}")
        log.warning("%s: %s", path, words)
    if strays := [piece for piece in pieces if _is_stray(piece, *piece.points)]:
        raise InputError(_stray_in_words(strays[0], pieces, places))


def _usual_share(pieces: Sequence[TowerPair], order: int) -> float:
    """The ground distance over the listed one, with the two coordinates in this order."""
    return statistics.median(
        ground_km(*(point if order > 0 else point[::-1] for point in each.points)) / each.length_km
        for each in pieces
    )


def _is_stray(piece: TowerPair, start: Point, end: Point) -> bool:
    return ground_km(start, end) > STRAY_FACTOR * piece.length_km + STRAY_KM


def _stray_in_words(
    piece: TowerPair, pieces: Sequence[TowerPair], places: Mapping[Tower, str]
) -> str:
    (start, end), (other, tower) = piece.points, piece
    # The first tower of the list is the one to blame if the second fits the third.
    onward = [each for each in pieces if each.start == tower and not _is_stray(each, *each.points)]
    if onward and not any(each.end == other for each in pieces):
        tower, other = other, tower
    hint = "check its coordinates"
    if not _is_stray(piece, start, end[::-1]):
        hint = "its latitude and longitude seem to be swapped"
    return (
        f"{places[tower]}: {tower.name!r} is {ground_km(start, end):.1f} km from {other.name!r} "
        f"on the ground, and {piece.length_km:.4g} km along the line; {hint}"
    )
