"""The store's cases for `ied calibrate --store`, which times their waveforms afresh."""

from pathlib import Path

from ied.analysis.fitting import RecordedCase
from ied.analysis.recordings import Recording, detect
from ied.common.errors import InputError
from ied.settings.line import LineSettings
from ied.station.learning.lessons import cases_of, lessons
from ied.station.store import queries
from ied.station.store.database import reading
from ied.station.store.event_report import EventReport
from ied.wire.waveforms import StoredRecord
from locator import Flag, Report
from locator.fitting.calibration import CalibrationError
from sim_sources.records.comtrade_cfg import parse_cfg
from sim_sources.records.comtrade_dat import parse_dat
from sim_sources.records.stream import blocks_of

# Of findings, and of waves that passed through. More would add time and no accuracy.
MOST_CASES = 50


def stored_cases(store: Path, settings: LineSettings) -> list[RecordedCase]:
    if not store.exists():
        raise InputError(f"{store}: there is no store here; `ied run` makes one, or give its file")
    with reading(store) as database:
        if settings.name not in (lines := queries.lines(database)):
            others = f"; its lines are {lines}" * bool(lines)
            raise InputError(f"{store}: holds no event of the line {settings.name!r}{others}")
        events = lessons(database, settings.name, MOST_CASES)
        cases = list(cases_of(database, settings, events, _flags_of))
    if not cases:
        raise InputError(
            f"{store}: holds no crew's finding of {settings.name!r}, and no external fault or "
            "energisation with a sharp front; record a finding as in `ied events 7 --found-km "
            "41.3`, or `--found-external` for a fault that you know was behind a terminal"
        )
    return cases


def _flags_of(report: EventReport, settings: LineSettings) -> list[Flag | Report]:
    """Detect the flags anew in each terminal's fastest record of a front."""
    found = (_recording(settings, record) for record in report.records if record.marks)
    recordings = sorted(filter(None, found), key=lambda each: each.block.rate_hz)
    if not (fastest := {each.terminal.name: each for each in recordings}):
        name = f"event {report.event['number']}"
        raise CalibrationError(f"{name}: the store has no waveform of it that fits the settings")
    return [flag for recording in fastest.values() for flag in detect(settings, recording)]


def _recording(settings: LineSettings, stored: StoredRecord) -> Recording | None:
    """A stored record has its recorder's channels in their order, with every ratio applied."""
    record = parse_dat(stored.dat, "record", parse_cfg(stored.cfg, "record"))
    units = [channel.unit for channel in record.channels]
    for terminal in (each for each in settings.terminals if each.name == stored.terminal):
        for own in terminal.by_recorder():
            if units == ["V"] * len(own.voltages) + ["A"] * len(own.currents):
                return Recording(own, blocks_of(record, record.channels, [1.0] * len(units))[0])
    return None
