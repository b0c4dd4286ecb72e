"""Cuts each event's waveforms out of the record files, for the report and the store."""

import re
import zlib
from dataclasses import replace

from detectors.protection.operations import Edge
from ied.analysis.offline import Analysis
from ied.analysis.recordings import Recording
from ied.settings.line import LineSettings
from ied.terminal.oscillograph import Oscillograph
from ied.terminal.protection_recorder import ProtectionRecorder
from ied.wire.messages import EventMessage
from ied.wire.waveforms import MOST_EDGES, MOST_SIGNALS, StoredRecord, Waveform, WaveformHeader
from locator import Report

# A relay has hundreds of status channels, and a waveform has room for only some.
_FOREMOST = re.compile(r"trip|^52|breaker|^cb|^3po", re.IGNORECASE)


def waveforms_of(
    settings: LineSettings, analysis: Analysis, event: EventMessage
) -> list[tuple[WaveformHeader, StoredRecord]]:
    """Cut a waveform from every recorder, whether or not the event rests on its flags."""
    used = [flag for _, flags in analysis.heard for flag in flags if flag.id in event.flag_ids]
    found = []
    for number, (recording, flags) in enumerate(analysis.heard):
        name, block = recording.terminal.name, recording.block
        own = settings.with_terminals([recording.terminal])
        triggers = [
            flag for flag in flags if {flag.id, analysis.stand_ins.get(flag.id)} & {*event.flag_ids}
        ]
        # A terminal that saw nothing still shows what it had.
        others = [f for f in used if f.terminal != name and isinstance(f, Report)]
        waveforms = Oscillograph(own, name).feed(block, "file", [*triggers, *others])
        if played := analysis.played.get(number):
            recorder = ProtectionRecorder(own, name, played.signals)
            recorder.hear(played.told)
            actions = played.actions(flags[0].stream if flags else "")
            causes = [*triggers, *(a for a in actions if a.id in event.flag_ids), *others]
            waveforms += recorder.cut_from(played.frames, block.clock_quality, causes)
            waveforms = [recorder.with_signals(waveform) for waveform in waveforms]
        for waveform in (_with_statuses(each, recording) for each in waveforms):
            cut = waveform.block
            facts = f"{event.line} {event.id} {cut.time_ns} {cut.rate_hz}".encode()
            ids = {"id": f"{recording.stream}-{zlib.crc32(facts):08x}"}
            found.append((waveform.header.model_copy(update=ids), waveform.record(own)))
    return found


def _with_statuses(waveform: Waveform, recording: Recording) -> Waveform:
    """Add the device's own status channels that move in it, with trips and breakers first."""
    block, header = waveform.block, waveform.header
    start_ns, stop_ns = block.time_ns, block.time_after(block.samples.shape[1])
    moving = []
    for name, states in recording.statuses.items():
        edges = [
            Edge(signal=name[:200], on=bool(on), time_ns=recording.block.time_after(n))
            for n, on in states.items()
        ]
        within = [edge for edge in edges[1:] if start_ns < edge.time_ns < stop_ns]
        before = [edge for edge in edges if edge.time_ns <= start_ns] or edges[:1]
        moving += [[before[-1], *within]] if within else []
    signals, shown = list(header.signals), list(header.edges)
    for own in sorted(
        moving, key=lambda own: (not _FOREMOST.search(own[0].signal), own[1].time_ns)
    ):
        fits = len(signals) < MOST_SIGNALS and len(shown) + len(own) <= MOST_EDGES
        if fits and own[0].signal not in signals:
            signals.append(own[0].signal)
            shown += own
    update = {"signals": tuple(signals), "edges": tuple(shown)}
    return replace(waveform, header=header.model_copy(update=update))
