"""Commands that run the detectors on files."""

from argparse import Namespace
from pathlib import Path

from ied.analysis import offline
from ied.common.errors import InputError
from ied.common.printing import show, show_calibration, show_event, table
from ied.settings.line import LineSettings, load_settings
from ied.settings.toml_files import write_whole
from sim_sources import read_record


def _paths(options: Namespace) -> list[Path]:
    return [path for path in (options.first, options.second, *options.more) if path]


def read_inputs(options: Namespace) -> tuple[LineSettings, list[offline.Recording]]:
    settings = load_settings(options.line)
    paths = [None if str(path) == "-" else path for path in _paths(options)]
    return settings, offline.read_recordings(settings, paths)


def locate(options: Namespace) -> None:
    if options.report and options.report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{options.report}: give a name that ends in .html")
    settings, recordings = read_inputs(options)
    flags = [offline.detect(settings, each, options.block_ms) for each in recordings]
    played = offline.protect(settings, recordings, options.block_ms)
    events = offline.judge(settings, recordings, flags, played)
    for event in events:
        show_event(event.model_dump(), settings.terminals[0].name, options.json)
    if options.report:
        from ied.station.web.report import report_of

        every = [flag for own in offline.with_actions(flags, played) for flag in own]
        write_whole(options.report, report_of(settings, recordings, every, events, played))


def init(options: Namespace) -> None:
    from ied.analysis.init import write_settings

    records = [read_record(path) for path in _paths(options)]
    settings = write_settings(records, options.length_km, options.output, options.force)
    ends = [t.model_dump(include={"name", "voltages", "currents"}) for t in settings.terminals]
    text = table([(t.name, ", ".join(t.channels)) for t in settings.terminals])
    text = f"{options.output}: written; check what was guessed\n{text}"
    show({"file": str(options.output), "terminals": ends}, text, options.json)


def calibrate(options: Namespace) -> None:
    from ied.analysis.calibrate import calibrate_files

    speeds = None
    if options.system:
        from ied.testbench import simulated

        speeds = simulated.speeds(simulated.load_system(options.system))
    report = calibrate_files(options.line, options.known, options.output, speeds)
    show_calibration(report, options.json)
