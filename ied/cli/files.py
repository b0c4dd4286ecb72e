"""Commands that write settings from records."""

from argparse import Namespace
from pathlib import Path

from ied.common.errors import InputError
from ied.common.printing import show, show_calibration, table
from ied.settings.line import load_settings
from ied.settings.store_limits import store_path


def paths_of(options: Namespace) -> list[Path | None]:
    """One for each terminal in turn, with None for a dash."""
    given = [path for path in (options.first, options.second, *options.more) if path]
    return [None if str(path) == "-" else path for path in given]


def init(options: Namespace) -> None:
    from ied.analysis.init.settings_file import write_settings

    settings = write_settings(paths_of(options), options.length_km, options.output, options.force)
    keys = {"name", "voltages", "currents"}
    ends = [terminal.model_dump(include=keys) for terminal in settings.terminals]
    text = table(
        [(r.name, ", ".join(r.channels)) for t in settings.terminals for r in t.by_recorder()]
    )
    text = f"{options.output}: written; check what was guessed\n{text}"
    show({"file": str(options.output), "terminals": ends}, text, options.json)


def calibrate(options: Namespace) -> None:
    from ied.analysis.calibrate import calibrate_files

    if not (options.known or options.store):
        raise InputError("give a table of known faults, or --store")
    speeds, stored = None, []
    if options.store:
        from ied.station.learning.stored_waves import stored_cases

        store = store_path(None if options.store is True else options.store)
        if options.output.exists() and store.exists() and options.output.samefile(store):
            raise InputError(f"{options.output}: is the store; give another output")
        stored = stored_cases(store, load_settings(options.line))
    if options.system:
        from ied.testbench import simulated

        speeds = simulated.speeds(simulated.load_system(options.system))
    report = calibrate_files(options.line, options.known, options.output, speeds, stored)
    show_calibration(report, options.json)
