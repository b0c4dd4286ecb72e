"""A study's confusion matrices: a row for each true type, and a column for each answer."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from ied.common.printing import show, table
from ied.settings.tables import write_table
from ied.testbench.studies.campaign import DEFAULT, RECIPE, Outcome
from ied.testbench.studies.plan import Study
from sim_sources.fault_types import FAULT_TYPES

TYPES = FAULT_TYPES["ac"]


def report_confusions(
    study: Study, groups: Mapping[tuple[str, str], Sequence[Outcome]], folder: Path, as_json: bool
) -> None:
    rows = []
    for trial, pipeline in itertools.product(study.typed, (RECIPE, DEFAULT)):
        counts = Counter((o.fault.type, o.fault_type or "none") for o in groups[trial, pipeline])
        matrix = {true: {said: counts[true, said] for said in (*TYPES, "none")} for true in TYPES}
        rows += [{"trial": trial, "pipeline": pipeline, "true_type": t} | matrix[t] for t in TYPES]
        if not as_json:
            lines = [(true, *(n or None for n in row.values())) for true, row in matrix.items()]
            print(f"\n{trial}, {pipeline}\n" + table([("true", *TYPES, "none"), *lines]))
    if rows:
        write_table(folder / "confusion.csv", rows)
    for row in rows if as_json else ():
        show(row, "", as_json)
