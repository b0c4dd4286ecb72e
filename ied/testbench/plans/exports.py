"""A run as CSV for a spreadsheet, and as JUnit XML for a build server."""

import csv
from pathlib import Path

from ied.common.web_text import escaped
from ied.settings.tables import inert
from ied.testbench.plans.results import Results, in_words, row_of


def write_csv(path: Path, results: Results) -> None:
    columns: dict[str, None] = {}
    for result in results:
        columns |= dict.fromkeys(row_of(result))
    # The mark tells a spreadsheet that the names are UTF-8.
    with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(inert, columns))
        writer.writerows([inert(row.get(key)) for key in columns] for row in map(row_of, results))


def write_junit(path: Path, results: Results, command: str) -> None:
    """A run that was cut short has one more test, which is an error."""
    suite, cut_short = escaped(results.name), int(results.count < results.planned)
    counts = f'tests="{results.count + cut_short}" failures="{results.failed}" errors="{cut_short}"'
    with path.open("w", encoding="utf-8") as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites {counts}>\n')
        file.write(f'<testsuite name="{suite}" {counts} skipped="0">\n')
        for result in results:
            name = escaped(f"case {result['case']}: {result['name']}")
            file.write(f'<testcase classname="{suite}" name="{name}">')
            if not result["passed"]:
                lines = [*in_words(result).splitlines(), f"{command} --case {result['case']}"]
                message, text = (
                    escaped("; ".join(result["failures"])),
                    "\n".join(map(escaped, lines)),
                )
                file.write(f'<failure message="{message}">{text}</failure>')
            file.write("</testcase>\n")
        if cut_short:
            error = f'<error message="{escaped(results.verdict())}"/>'
            file.write(f'<testcase classname="{suite}" name="the whole plan">{error}</testcase>\n')
        file.write("</testsuite>\n</testsuites>\n")
