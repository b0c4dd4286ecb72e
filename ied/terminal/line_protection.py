"""A line's protection as the service uses it: with blocks, with names, and with the users' own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from detectors.protection.closing import HAS_CONTACTS
from detectors.protection.frames import FRAME_NS, Frames
from detectors.protection.operations import BreakerState
from detectors.protection.protection import Protection
from detectors.protection.signals import Indication
from detectors.windows import TIME_SLACK_NS
from ied.settings.lab import BREAKER, point_of
from ied.settings.line import LineSettings
from ied.terminal.aligned_frames import AlignedFrames
from ied.terminal.line_model import line_model
from ied.terminal.plugged import Plugged, trip_of
from sim_sources.block import Block


class LineProtection:
    def __init__(self, line: LineSettings) -> None:
        assert line.protection
        self._names = [terminal.name for terminal in line.terminals]
        self._numbers = {name: end for end, name in enumerate(self._names)}
        channels = [(len(t.voltages), len(t.currents)) for t in line.terminals]
        self._due: dict[int, tuple[int, int]] = {}
        """The index and the time with which each terminal's stream should go on."""
        self._ordered: Sequence[int] = [0] * len(channels)
        self._delays_ns = [round(terminal.delay_ns) for terminal in line.terminals]
        plugins = line.plugged("protection_elements")
        self._protection = protection = Protection(
            line_model(line),
            line.protection,
            channels,
            line.locator.shared_clock,
            [plugin.name for plugin in plugins],
        )
        comparing = any(hasattr(plugin.maker, "compare") for plugin in plugins)
        self._aligned = AlignedFrames(len(channels)) if comparing else None
        self._rows = [[*range(v), *range(3, 3 + i)] for v, i in channels]
        self._channel_ns = round(1e6 * line.protection.channel_delay_ms)
        self.compares, self.phases = protection.compares or comparing, protection.phases
        self.elements, self.signals = protection.elements, protection.signals
        points = {point.name for link in line.gtnet for point in link.points}
        self._wired = {t.name for t in line.terminals if point_of(t.name, BREAKER) in points}
        read = trip_of(self.phases)
        self._plugged = [[Plugged(p, line, t, read) for p in plugins] for t in line.terminals]

    def feed(
        self, terminal: str, block: Block, values: NDArray[np.float32] | None = None
    ) -> list[Frames]:
        """`values` are the block's, if they have been worked out already."""
        end, values = self._numbers[terminal], block.values() if values is None else values
        if not (values.flags.writeable and values.flags.c_contiguous):
            values = np.array(values, order="C")  # another kind would compile the kernel again
        poles = 0b111 * block.breaker_open if block.open_poles is None else block.open_poles
        poles |= HAS_CONTACTS * (block.open_poles is not None or terminal in self._wired)
        delay_ns = self._delays_ns[end]
        time_ns = block.time_ns - delay_ns
        index, due_ns = self._due.get(end, (-1, 0))
        self._due[end] = block.index + values.shape[1], block.time_after(values.shape[1])
        if not block.index:
            self._protection.begin(end)
        elif block.index == index and _is_whole_seconds(block.time_ns - due_ns, block.rate_hz):
            self._protection.step(end, time_ns)
        runs = self._protection.feed(
            end, values, time_ns, block.rate_hz, block.clock_quality, poles
        )
        for plugged in self._plugged[end]:
            trips = [(at_ns - delay_ns, poles) for at_ns, poles in plugged.feed(block)]
            self._protection.tripped_by(end, plugged.name, trips, time_ns)
        if self._aligned:
            for frames in runs:
                self._aligned.hear(end, frames)
        return runs

    def hear(self, terminal: str, frames: Frames) -> None:
        self._protection.hear(self._numbers[terminal], frames)
        if self._aligned:
            self._aligned.hear(self._numbers[terminal], frames)

    def decide(self) -> list[tuple[str, Indication]]:
        """The frames are on the line's common time, and these on each terminal's own."""
        found = []
        for stretch in self._aligned.take() if self._aligned else ():
            self._compare(stretch)
        for end, told in self._protection.decide():
            if delay_ns := self._delays_ns[end]:
                told = replace(told, time_ns=told.time_ns + delay_ns)
            found.append((self._names[end], told))
        return found

    def _compare(self, stretch: list[Frames]) -> None:
        """Give the users' elements these frames, at each terminal whose samples come here."""
        named = list(zip(self._names, self._rows, stretch, strict=True))
        first_ns, lags_ns = stretch[0].first * FRAME_NS, [each.rows["lag_ns"] for each in stretch]
        for end in self._due:
            for plugged in self._plugged[end]:
                values = {name: frames.rows["values"].T[rows] for name, rows, frames in named}
                own = values[self._names[end]]
                block = Block(
                    time_ns=first_ns, index=0, rate_hz=1e9 / FRAME_NS, samples=own, steps=own[:, 0]
                )
                for frame_ns, poles in plugged.compare(values, block):
                    lag_ns = max(int(each[(frame_ns - first_ns) // FRAME_NS]) for each in lags_ns)
                    at_ns = frame_ns + lag_ns + self._channel_ns
                    self._protection.tripped_by(end, plugged.name, [(at_ns, poles)], at_ns)

    def breaker(self, terminal: str) -> BreakerState:
        return self._protection.breaker(self._numbers[terminal])

    def ordered(self, poles: Sequence[int]) -> bool:
        """Take each terminal's poles that are told to open, whose currents must then go.

        It returns whether any of them is new.
        """
        changes = enumerate(zip(self._ordered, poles, strict=True))
        new = [end for end, (before, now) in changes if now & ~before]
        for end in new:
            self._protection.seal(end, poles[end])
        self._ordered = poles
        return bool(new)

    def may_close(self, terminal: str, open_poles: int) -> bool:
        return self._protection.may_close(self._numbers[terminal], open_poles)

    def is_awaited(self, terminal: str) -> bool:
        return self._protection.is_awaited(self._numbers[terminal])

    def alarms(self, terminal: str) -> list[str]:
        return self._protection.alarms(self._numbers[terminal])

    def warnings(self, terminal: str, rate_hz: float | None = None) -> list[str]:
        """The elements that cannot run, and the alarms that stand, in words."""
        alarms = self._protection.alarms_in_words(self._numbers[terminal])
        return self.lacks(terminal, rate_hz) + [f"protection at {terminal}: {a}" for a in alarms]

    def lacks(self, terminal: str, rate_hz: float | None = None) -> list[str]:
        """The elements that cannot run, in words."""
        end, lacking = self._numbers[terminal], dict[str, list[str]]()
        for element, what in self._protection.needs(end, rate_hz).items():
            lacking.setdefault(what, []).append(element)
        words = [f"{', '.join(own)} cannot run without {what}" for what, own in lacking.items()]
        words += [plugged.failure for plugged in self._plugged[end] if plugged.failure]
        return [f"protection at {terminal}: {each}" for each in words]


def _is_whole_seconds(slip_ns: int, rate_hz: float) -> bool:
    """To within the jitter that any stream's stamps may have."""
    seconds = round(slip_ns / 1e9)
    return bool(seconds) and abs(slip_ns - seconds * 10**9) <= TIME_SLACK_NS + 0.5e9 / rate_hz


def warm_up_protection(line: LineSettings) -> None:
    """Put a steady line through a spare one, so that no kernel loads in the live path."""
    if not line.protection:
        return
    protection, count = LineProtection(line.model_copy(update={"plugins": {}})), 8000
    for terminal in line.terminals:
        samples = np.zeros((len(terminal.channels), count), np.float32)
        steps = np.zeros(len(samples), np.float32)
        protection.feed(
            terminal.name, Block(time_ns=0, index=0, rate_hz=2e5, samples=samples, steps=steps)
        )
    protection.decide()
