"""`ied locate --report`: events from record files, with their waveforms, as one page."""

import itertools
from collections.abc import Sequence

from ied.analysis.offline import Recording
from ied.analysis.tripping import Played
from ied.settings.line import LineSettings
from ied.station.store.event_report import EventReport
from ied.station.store.layout import Layout
from ied.station.web.single_file import single_file
from ied.terminal.oscillograph import Oscillograph
from ied.terminal.protection_recorder import ProtectionRecorder
from ied.wire.messages import EventMessage
from ied.wire.waveforms import Record
from locator import Flag, Report
from locator.event import Action


def report_of(
    settings: LineSettings,
    recordings: Sequence[Recording],
    flags: Sequence[Flag | Report | Action],
    events: Sequence[EventMessage],
    played: Sequence[Played] = (),
) -> str:
    event_reports = []
    for number, event in enumerate(events, 1):
        used = [flag for flag in flags if flag.id in event.flag_ids]
        ends = itertools.zip_longest(recordings, played)
        records = [each for r, done in ends for each in _records(settings, r, used, done)]
        facts = {"number": number} | event.model_dump(mode="json")
        event_reports.append(EventReport(facts, Layout.of(settings), tuple(records)))
    return single_file(event_reports)


def _records(
    settings: LineSettings,
    recording: Recording,
    flags: Sequence[Flag | Report | Action],
    played: Played | None,
) -> list[Record]:
    name = recording.terminal.name
    own = [flag for flag in flags if flag.terminal == name]
    others = [flag for flag in flags if flag.terminal != name and isinstance(flag, Report)]
    waves = [flag for flag in (*own, *others) if not isinstance(flag, Action)]
    waveforms = Oscillograph(settings, name).feed(recording.block, "file", waves)
    if played:
        recorder = ProtectionRecorder(settings, name, played.signals)
        recorder.hear(played.told)
        waveforms += recorder.cut_from(
            played.frames, recording.block.clock_quality, [*own, *others]
        )
        waveforms = [recorder.with_signals(waveform) for waveform in waveforms]
    return [waveform.record(settings) for waveform in waveforms]
