"""The cases of a table that names records, with their truth as a `check.csv` has it."""

import functools
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime

from ied.analysis.known_faults import RECORDS, distance_of
from ied.analysis.offline import read_recordings
from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.settings.sections import position_of
from ied.settings.tables import Row, read_table
from ied.settings.toml_files import beside
from ied.testbench.plans.cases import Case, Truth
from ied.testbench.plans.groups import Context, Group, Keys
from sim_sources.fault_types import EVERY_TYPE

TRUTH = ("distance_km", "section", "fault_type", "inception_ns")


class RecordedGroup(Group):
    def __init__(self, context: Context, place: str, keys: Keys) -> None:
        super().__init__(context, place, keys)
        path, table = self.path, keys.one("records")
        takes = ("name", "settings", *(["records"] if table else [*RECORDS, *TRUTH]))
        for key in keys.own:
            if key not in takes or len(keys.values[key]) > 1:
                self.complain(key, "takes one value" if key in takes else "is not for such records")
        if keys.expect.has("reclose", "lockout"):
            self.complain("expect.reclose", "cannot be judged, since a record obeys no breaker")
        self._beside = beside(path, table) if table else path
        cells = {key: str(keys.one(key)) for key in keys.own if keys.one(key) is not None}
        own = Row(f"{path}: {place}", cells, decimal_comma=False)
        self._rows = read_table(self._beside, [RECORDS[0], "distance_km"]) if table else [own]
        if not self._rows:
            raise InputError(f"{self._beside}: lists no records")
        self.count = len(self._rows)

    def makers(self) -> Iterator[Callable[[int], Case]]:
        return (functools.partial(self._case, row) for row in self._rows)

    def _case(self, row: Row, number: int) -> Case:
        own, plans = row.cells.get("settings"), self.keys.one("settings")
        file = beside(self.path, plans) if plans else beside(self._beside, own or "line.toml")
        settings = self.settings(file)
        names = [row.cells.get(column, "") for column in RECORDS]
        while names and not names[-1]:
            names.pop()
        if not names:
            raise InputError(f"{row.place}: names no record")
        paths = tuple(beside(self._beside, name) if name else None for name in names)
        truth = _truth(row, settings)
        listed = {"fault_type": truth.fault_type, "distance_km": truth.distance_km}
        listed |= {column: name for column, name in zip(RECORDS, names, strict=False) if name}
        words = [name or "-" for name in names] + [f"with {own}"] * bool(own and not plans)
        name = self.name_of(" ".join(words))
        return Case(number, name, listed, paths, settings, truth, self.keys.expect, self.locates)

    def check(self, case: Case) -> None:
        assert isinstance(case.source, tuple)
        recorded = {each.terminal.name for each in read_recordings(case.settings, case.source)}
        if (
            case.truth.on_line is None
            and case.expect.has("error_km")
            and not self.keys.one("records")
        ):
            raise InputError("expect.error_km: needs the fault's distance_km")
        if case.is_bare and case.truth.on_line is None and not case.truth.fault_type:
            raise InputError(f"{case.name}: has no place, no type and no expect, so it cannot fail")
        if case.expect.terminal not in (None, *recorded):
            raise InputError(f"{case.name}: has no record of {case.expect.terminal}")


def _truth(row: Row, settings: LineSettings) -> Truth:
    known, line = EVERY_TYPE[settings.kind], settings.line()
    if (fault_type := row.cells.get("fault_type", "").upper() or None) not in (None, *known):
        raise InputError(
            f"{row.place}: fault_type must be one of {', '.join(known)}; got {fault_type!r:.60}"
        )
    place, time_ns = row.cells.get("distance_km", "").casefold(), _time_ns(row)
    if place in ("", "external", "none"):
        return Truth(False if place else None, None, None, fault_type, time_ns)
    km = distance_of(row, settings.length_km)
    section = position_of(row, line.graph())[0] if line.teed else None
    return Truth(True, km, section, fault_type, time_ns)


def _time_ns(row: Row) -> int | None:
    """From `inception_ns`, or from a `time` with microseconds. A logbook's is too coarse."""
    if text := row.cells.get("inception_ns"):
        if not text.isdecimal():
            raise InputError(
                f"{row.place}: inception_ns must have all its digits; got {text!r:.60}"
            )
        return int(text)
    if not re.search(r":\d\d[.,]\d{6}", text := row.cells.get("time", "")):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError as error:
        raise InputError(f"{row.place}: time: {error}") from error
    since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return 1000 * (since // datetime.resolution)
