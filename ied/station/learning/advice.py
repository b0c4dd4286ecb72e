"""Whether a calibration would help, by the fronts that the detectors marked at the time."""

import math
import sqlite3
from typing import Any

from detectors import Arrival, Front
from ied.analysis.fitting import fit_cases
from ied.settings.line import LineSettings
from ied.station.learning.lessons import cases_of, lessons
from ied.station.store import queries
from ied.station.store.event_report import EventReport
from ied.wire.waveforms import Mark, StoredRecord
from locator import Flag
from locator.fitting.calibration import CalibrationError
from sim_sources.records.comtrade_cfg import parse_cfg

# Of findings, and of waves that passed through. The station fits these as often as they change.
MOST_CASES = 10
# It helps if the error on events that were left out falls this many times, and by this much.
LEAST_GAIN, LEAST_GAIN_KM = 2.0, 0.05
# A mark keeps no height, so each front counts as a clear one. An early one has no uncertainty.
CLEAR_DB, TIMING_SAMPLES = 40.0, 0.3


class Adviser:
    def __init__(self, settings: LineSettings) -> None:
        self._settings = settings
        self._last: tuple[object, dict[str, Any] | None] = (None, None)

    def advice(self, database: sqlite3.Connection) -> dict[str, Any] | None:
        """Return the advice to calibrate, or None if that would not help.

        It is worked out again only if the events have changed.
        """
        events = lessons(database, self._settings.name, MOST_CASES)
        # An event's waveforms are stored a little after it.
        facts = events, [queries.recorded_terminals(database, e["number"]) for e in events]
        if facts != self._last[0]:
            self._last = facts, self._work_out(database, events)
        return self._last[1]

    def _work_out(
        self, database: sqlite3.Connection, events: list[dict[str, Any]]
    ) -> dict[str, Any] | None:
        cases = list(cases_of(database, self._settings, events, _marked))
        try:
            fit = fit_cases(self._settings, cases, by_centre=False)
        except CalibrationError:
            return None
        before_km, after_km = fit.gain_km() or (0.0, 0.0)
        # What all the events share, such as a bus's delay, does not show in those left out.
        velocity = fit.line.velocity
        doubt_km = math.hypot(velocity.scatter_km, velocity.doubt() * fit.line.length_km / 2)
        if before_km < max(LEAST_GAIN * after_km, after_km + LEAST_GAIN_KM, doubt_km):
            return None
        errors_km = {"before_km": round(before_km, 4), "left_out_km": round(after_km, 4)}
        return {"events": len(fit.errors)} | errors_km


def _marked(report: EventReport, settings: LineSettings) -> list[Flag]:
    # About another phase, the same names stand for other modes.
    if report.layout.centre_phase not in (None, settings.detector.centre_phase):
        return []
    names = [terminal.name for terminal in settings.terminals]
    records = (each for each in report.records if each.marks and each.terminal in names)
    flags = sorted(map(_flag, records), key=lambda flag: flag.arrival.rate_hz)
    return list({flag.terminal: flag for flag in flags}.values())


def _flag(record: StoredRecord) -> Flag:
    """Make a flag of the record's strongest arrival, whose marks come first."""
    cfg = parse_cfg(record.cfg, "record")
    rate_hz = cfg.rates[0][0]

    def fields(mark: Mark) -> dict[str, Any]:
        named = {name: getattr(mark, name) for name in ("time_ns", "quantity", "mode", "polarity")}
        timed = {
            "uncertainty_ns": mark.uncertainty_ns or TIMING_SAMPLES * 1e9 / rate_hz,
            "rise_ns": mark.rise_ns or 1e9 / rate_hz,
        }
        return named | timed | {"size": 1.0, "main_size": mark.polarity, "snr_db": CLEAR_DB}

    firsts = {(mark.quantity, mark.mode): mark for mark in reversed(record.marks)}
    arrival = Arrival(
        **fields(record.marks[0]),
        fired=(),
        over_threshold_db=CLEAR_DB,
        fronts=tuple(Front(**fields(mark)) for mark in reversed(firsts.values())),
        rate_hz=rate_hz,
        clock_quality=cfg.clock_quality,
    )
    return Flag(id=record.terminal, terminal=record.terminal, arrival=arrival)
