"""Runs a user's trigger or protection element on one terminal's blocks."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any, Generic, TypeVar

import numpy as np

from detectors import Arrival, Front, StreamInfo
from detectors._kernel import F32
from detectors.modes import LARGEST_SAMPLE
from detectors.windows import TIME_SLACK_NS
from ied.settings.line import LineSettings
from ied.settings.plugins import Plugin
from ied.settings.recorders import TerminalSettings
from ied.terminal.line_model import line_model
from ied.wire.messages import FlagMessage
from sim_sources.block import Block

log = logging.getLogger(__name__)

OUT_OF_SERVICE = "failed, and is out of service"

_Found = TypeVar("_Found")


class Plugged(Generic[_Found]):
    """A new instance is made after each gap, so the edge of a gap is never a wave to it either.

    `read` checks one thing that it gave for a block. One that raises stays out of service.
    """

    def __init__(
        self,
        plugin: Plugin,
        line: LineSettings,
        terminal: TerminalSettings,
        read: Callable[[Any, Block], _Found],
    ) -> None:
        self.name, self._plugin, self._read = plugin.name, plugin, read
        self._line, self._terminal, self._model = line, terminal, line_model(line)
        self._compared_ns: int | None = None
        self._instance: Any = None
        self._next: tuple[float, int] = (0.0, 0)
        self.failure: str | None = None

    def feed(self, block: Block) -> list[_Found]:
        if self.failure:
            return []
        values, (rate_hz, due_ns) = block.values().view(), self._next
        values.flags.writeable = False
        self._next = (block.rate_hz, block.time_after(values.shape[1]))
        slack_ns = max(TIME_SLACK_NS, 5e8 / block.rate_hz)
        if block.rate_hz != rate_hz or abs(block.time_ns - due_ns) > slack_ns:
            self._instance = None
        if not (np.abs(values) < LARGEST_SAMPLE).all():
            self._instance = None
            return []
        return self._call("feed", values, block)

    def compare(self, values: Mapping[str, F32], frames: Block) -> list[_Found]:
        """`values` are every terminal's frames, and `frames` gives their times."""
        if frames.time_ns != self._compared_ns and self._compared_ns is not None:
            self._instance = None
        self._compared_ns = frames.time_after(frames.samples.shape[1])
        return [] if self.failure else self._call("compare", values, frames)

    def _call(self, method: str, values: object, block: Block) -> list[_Found]:
        if not hasattr(self._plugin.maker, method):
            return []
        try:
            if self._instance is None:
                self._instance = self._plugin.make(self._info())
            found = getattr(self._instance, method)(values, block.time_ns)
            return [self._read(each, block) for each in found]
        except Exception as error:
            self.failure = f"the plugin {self.name} {OUT_OF_SERVICE}: {error!r:.200}"
            log.exception("terminal %s: %s", self._terminal.name, self.failure)
            return []

    def _info(self) -> StreamInfo:
        line, terminal, model = self._line, self._terminal, self._model
        end = model.terminals.index(terminal.name)
        loop = model.loops[end] if model.loops and model.has_impedance else None
        return StreamInfo(
            terminal=terminal.name,
            rate_hz=self._next[0],
            voltages=len(terminal.voltages),
            currents=len(terminal.currents),
            nominal_kv=line.nominal_kv,
            frequency_hz=line.frequency_hz,
            length_km=line.length_km,
            terminals=model.terminals,
            transit_s=model.furthest_s(end),
            surge_ohm=model.at(end).surge_ohm,
            z1_ohm=loop.z1_ohm if loop else None,
            z0_ohm=loop.z0_ohm if loop else None,
        )


class PluggedTrigger:
    """Its fronts take the place of the detector's, with the detector's hold-off."""

    def __init__(self, plugin: Plugin, line: LineSettings, terminal: TerminalSettings) -> None:
        self.plugged = Plugged(plugin, line, terminal, self._arrival)
        self._hold_off_ns, self._last_ns = 1e6 * line.detector.hold_off_ms, -math.inf

    def feed(self, block: Block) -> list[Arrival]:
        arrivals, self._last_ns = [], self._last_ns if block.index else -math.inf
        for arrival in self.plugged.feed(block):
            if not 0 <= arrival.time_ns - self._last_ns <= self._hold_off_ns:
                arrivals.append(arrival)
                self._last_ns = arrival.time_ns
        return arrivals

    def _arrival(self, front: Front, block: Block) -> Arrival:
        """Build the arrival through the message's checks, which make NumPy's numbers plain."""
        given = {key: np.asarray(value).item() for key, value in asdict(front).items()}
        own = {
            "fired": [self.plugged.name],
            "over_threshold_db": given["snr_db"],
            "fronts": [given],
        }
        own |= {"rate_hz": block.rate_hz, "clock_quality": block.clock_quality}
        return FlagMessage(id="-", line="", terminal="", arrival=given | own).arrival  # type: ignore[arg-type]


def trip_of(phases: str) -> Callable[[Any, Block], tuple[int, int]]:
    """Reads an element's (sample, phases) as that sample's time and a bit for each phase."""

    def read(given: Any, block: Block) -> tuple[int, int]:
        sample, named = given
        if not 0 <= sample < block.samples.shape[1] or not named or not {*named} <= {*phases}:
            raise ValueError(f"a trip is a sample of the block and some of {phases}; got {given!r}")
        return block.time_after(int(sample)), sum(1 << phases.index(each) for each in {*named})

    return read
