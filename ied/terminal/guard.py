"""The protection as the service uses it: blocks and names in place of arrays and numbers."""

import numpy as np

from detectors.protection.frames import Frames
from detectors.protection.protection import ALARMS, Protection
from detectors.protection.signals import Told
from ied.settings.line import LineSettings
from ied.terminal.line_model import line_model
from sim_sources.block import Block


class Guard:
    def __init__(self, line: LineSettings) -> None:
        assert line.protection
        self._names = [terminal.name for terminal in line.terminals]
        self._numbers = {name: end for end, name in enumerate(self._names)}
        channels = [(len(t.voltages), len(t.currents)) for t in line.terminals]
        self._delays_ns = [round(terminal.delay_ns) for terminal in line.terminals]
        self.protection = Protection(
            line_model(line), line.protection, channels, line.locator.shared_clock
        )

    def feed(self, terminal: str, block: Block) -> list[Frames]:
        end = self._numbers[terminal]
        samples = np.require(block.values(), requirements="CW")
        poles = 0b111 * block.breaker_open if block.open_poles is None else block.open_poles
        time_ns = block.time_ns
        return self.protection.feed(end, samples, time_ns, block.rate_hz, block.clock_quality, poles)

    def hear(self, terminal: str, frames: Frames) -> None:
        self.protection.hear(self._numbers[terminal], frames)

    def decide(self) -> list[tuple[str, Told]]:
        return [(self._names[end], told) for end, told in self.protection.decide()]

    def alarms(self, terminal: str) -> list[str]:
        return self.protection.alarms(self._numbers[terminal])

    def warnings(self, terminal: str) -> list[str]:
        """The elements that cannot run, and the alarms that stand, in words."""
        lacking: dict[str, list[str]] = {}
        for element, what in self.protection.needs(self._numbers[terminal]).items():
            lacking.setdefault(what, []).append(element)
        words = [f"{', '.join(own)} cannot run without {what}" for what, own in lacking.items()]
        words += [ALARMS[name] for name in self.alarms(terminal)]
        return [f"protection at {terminal}: {each}" for each in words]
