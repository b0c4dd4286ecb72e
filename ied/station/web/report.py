"""`ied locate --report`: events from record files, with their waveforms, as one page."""

from collections.abc import Sequence

from ied.analysis.offline import Recording
from ied.settings.line import LineSettings
from ied.station.store.event_report import EventReport
from ied.station.store.layout import Layout
from ied.station.web.single_file import single_file
from ied.terminal.oscillograph import Oscillograph
from ied.wire.messages import EventMessage
from ied.wire.waveforms import Record
from locator import Flag, Report


def report_of(
    settings: LineSettings,
    recordings: Sequence[Recording],
    flags: Sequence[Flag | Report],
    events: Sequence[EventMessage],
) -> str:
    event_reports = []
    for number, event in enumerate(events, 1):
        used = [flag for flag in flags if flag.id in event.flag_ids]
        records = [each for r in recordings for each in _records(settings, r, used)]
        facts = {"number": number} | event.model_dump(mode="json")
        event_reports.append(EventReport(facts, Layout.of(settings), tuple(records)))
    return single_file(event_reports)


def _records(
    settings: LineSettings, recording: Recording, flags: Sequence[Flag | Report]
) -> list[Record]:
    name = recording.terminal.name
    own = [flag for flag in flags if flag.terminal == name]
    others = [flag for flag in flags if flag.terminal != name and isinstance(flag, Report)]
    waveforms = Oscillograph(settings, name).feed(recording.block, "file", [*own, *others])
    return [waveform.record(settings) for waveform in waveforms]
