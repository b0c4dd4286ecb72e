"""Commands that run the detectors on files."""

from argparse import Namespace

from ied import offline
from ied.calibrate import calibrate_files
from ied.report import show_calibration, show_event
from ied.settings import LineSettings, load_settings


def read_inputs(options: Namespace) -> tuple[LineSettings, list[offline.Recording]]:
    settings = load_settings(options.line)
    paths = [path for path in (options.first, options.second) if path]
    return settings, offline.read_recordings(settings, paths)


def locate(options: Namespace) -> None:
    settings, recordings = read_inputs(options)
    for event in offline.locate(settings, recordings, options.block_ms):
        show_event(event.model_dump(), settings.terminals[0].name, options.json)


def calibrate(options: Namespace) -> None:
    speeds = None
    if options.system:
        from ied import simulated

        speeds = simulated.speeds(simulated.load_system(options.system))
    report = calibrate_files(options.line, options.known, options.output, speeds)
    show_calibration(report, options.json)
