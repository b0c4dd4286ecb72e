"""Scores the collections in ../shared whose records hold several events. See `make accuracy`."""

import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from ied.analysis import offline
from ied.analysis.init.settings_file import write_settings
from ied.common.printing import table
from ied.settings.line import load_settings
from ied.testbench.verdicts import is_wrong
from tests.accuracy import records_of, rows_of
from tests.support import SHARED

# An event is a row's if it is this near to the row's time.
SAME_S = 0.03


@dataclass(frozen=True)
class Scored:
    name: str
    row: dict
    event: object
    """The one that stands for the row."""
    others: list
    """The rest of its records' events that stand for no row."""

    @property
    def external(self):
        return self.row["distance_km"] == "external"

    @property
    def error_km(self):
        if self.row["distance_km"] in ("", "external") or self.event.distance_km is None:
            return None
        return abs(self.event.distance_km - float(self.row["distance_km"]))

    @property
    def decided(self):
        return self.event.status != "undetermined"

    @property
    def wrong(self):
        """A fault that is put on another leg, or located twice, is counted too."""
        event = self.event
        other_leg = event.section and self.row.get("section") not in (None, event.section)
        return (
            is_wrong(not self.external, event.status, self.error_km, event.uncertainty_km)
            or bool(other_leg)
            or any(each.status == "located" and each.follows != "reclose" for each in self.others)
        )

    @property
    def wrong_type(self):
        true = self.row.get("fault_type")
        # The simulated grid's rows say that there was no fault by naming no type.
        return bool(true or "fault_ohm" in self.row) and self.event.fault_type not in (None, true)


def located(settings, paths, ends="AB", only=None):
    if only:
        other = "voltages" if only == "currents" else "currents"
        terminals = [terminal.model_copy(update={other: []}) for terminal in settings.terminals]
        settings = settings.model_copy(update={"terminals": terminals})
    paths = [path if end in ends else None for end, path in zip("ABC", paths, strict=False)]
    return offline.locate(settings, offline.read_recordings(settings, paths))


def scored(name, row, events):
    """The row's event is its last fault, since two cases begin on the parallel circuit."""
    faults = [e for e in events if e.status == "located"] or events[: 1 + name.startswith("12-")]
    return Scored(name, row, faults[-1], [e for e in events if e is not faults[-1]])


def campaign(settings_name, ends="AB"):
    """`settings_name` may be "init", for what `ied init` writes from each case's records."""
    folder = SHARED / "relay-campaign"
    for row in rows_of(folder):
        paths = records_of(folder, row)
        if settings_name == "init":
            with tempfile.TemporaryDirectory() as scratch:
                settings = write_settings(paths, None, Path(scratch, "line.toml"), False)
        else:
            settings = load_settings(folder / settings_name)
        name = row["record_a"].removesuffix("_A.CFG")
        yield scored(name, row, located(settings, paths, ends))


def double_circuit(only=None, ends="AB", **keys):
    folder = SHARED / "networks/ac-double"
    settings = load_settings(folder / "line.toml").model_copy(update=keys)
    for row in rows_of(folder):
        events = located(settings, records_of(folder, row), ends, only)
        yield scored(row["record_a"][:2], row, events)


def tee(only=None, ends="ABC"):
    folder = SHARED / "networks/ac-tee"
    settings = load_settings(folder / "line.toml")
    for row in rows_of(folder):
        events = located(settings, [folder / row[f"record_{end}"] for end in "abc"], ends, only)
        yield scored(row["record_a"][:2], row, events)


def hvdc(ends="AB"):
    for folder in sorted(SHARED.glob("hvdc-field/*/")):
        for row in (row for row in rows_of(folder) if row["record_b"]):
            settings = load_settings(folder / row["settings"])
            events = located(settings, records_of(folder, row), ends)
            name = f"{folder.name} {row['settings']}"
            yield scored(name, row, events)


def recorders(ends="AB"):
    for folder in sorted(SHARED.glob("recorders/*/")):
        rows = [row for row in rows_of(folder) if row["record_b"] or "A" in ends]
        for name in dict.fromkeys(row["settings"] for row in rows):
            own, settings = [r for r in rows if r["settings"] == name], load_settings(folder / name)
            events = located(settings, records_of(folder, own[0]), ends)
            ours = [min(events, key=lambda event, row=row: _apart_s(event, row)) for row in own]
            others = [event for event in events if not any(event is each for each in ours)]
            for row, event in zip(own, ours, strict=True):
                found = Scored(f"{folder.name} {name}", row, event, others)
                if _apart_s(event, row) > SAME_S:
                    missed = event.model_copy(
                        update={"status": "undetermined", "distance_km": None}
                    )
                    found = replace(found, event=missed)
                yield found


def grid(ends="AB"):
    for folder in sorted(SHARED.glob("grid/*/")):
        settings = load_settings(folder / "line.toml")
        for row in rows_of(folder):
            events = located(settings, records_of(folder, row), ends)
            yield scored(f"{folder.name} {row['record_a'][:2]}", row, events)


def public():
    """The row's event is its first with a type, since some records go on to a reclose."""
    for folder in sorted(SHARED.glob("public/*/")):
        for row in rows_of(folder):
            paths = [row[key] and folder / row[key] for key in ("record_a", "record_b")]
            events = located(load_settings(folder / row["settings"]), paths)
            event = min(events, key=lambda each: not each.fault_type)
            name = " ".join(filter(None, (row["settings"], row["record_a"], row["record_b"])))
            yield Scored(name, row, event, [each for each in events if each is not event])


def _apart_s(event, row):
    minute, second = row["minute_second"].split(":")
    return abs(event.time_ns / 1e9 % 3600 - 60 * int(minute) - float(second))


RUNS = {
    "campaign line.toml": lambda: campaign("line.toml"),
    "campaign full.toml": lambda: campaign("full.toml"),
    "campaign init": lambda: campaign("init"),
    **{
        f"campaign {name} from {end}": lambda name=name, end=end: campaign(name, end)
        for name in ("line.toml", "full.toml", "init")
        for end in "AB"
    },
    **{f"recorders {ends}": lambda ends=ends: recorders(ends) for ends in ("AB", "A", "B")},
    "ac-double": double_circuit,
    "ac-double currents": lambda: double_circuit("currents"),
    "ac-double voltages": lambda: double_circuit("voltages", parallel_circuit=True),
    "ac-tee": tee,
    **{f"ac-tee {only}": lambda only=only: tee(only) for only in ("currents", "voltages")},
    **{f"ac-tee from {ends}": lambda ends=ends: tee(ends=ends) for ends in ("AB", "AC", "BC")},
    **{f"hvdc {ends}": lambda ends=ends: hvdc(ends) for ends in ("AB", "A", "B")},
    **{f"grid {ends}": lambda ends=ends: grid(ends) for ends in ("AB", "A", "B")},
    "public": public,
}


def main(patterns):
    summary = [("run", "rows", "decided", "wrong", "wrong type", "mean error km")]
    for run in (run for run in RUNS if not patterns or any(each in run for each in patterns)):
        found = list(RUNS[run]())
        lines = [(run, "truth", "status", "method", "km", "±", "type", "follows", "others", "")]
        for each in found:
            event, truth = each.event, f"{each.row['distance_km']} {each.row.get('fault_type', '')}"
            others = " ".join(f"{e.status}/{e.fault_type or '-'}" for e in each.others)
            facts = (event.status, event.method, event.distance_km, event.uncertainty_km)
            mark = "WRONG" if each.wrong or each.wrong_type else ""
            lines.append((each.name, truth, *facts, event.fault_type, event.follows, others, mark))
        print(table(lines), end="\n\n")
        errors = [each.error_km for each in found if each.error_km is not None]
        counts = (sum(getattr(s, key) for s in found) for key in ("decided", "wrong", "wrong_type"))
        mean = round(sum(errors) / len(errors), 2) if errors else None
        summary.append((run, len(found), *counts, mean))
    print(table(summary))


if __name__ == "__main__":
    main(sys.argv[1:])
