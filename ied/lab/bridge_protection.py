"""The protection within the bridge, where no broker lies between a sample and the trip."""

import asyncio
from collections.abc import Callable, Sequence

from detectors.protection.operations import Trip
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection, warm_up_protection
from sim_sources.lab.sequencer import Sequencer


class BridgeProtection:
    """The detectors run the same elements on the same samples, for the events and the records."""

    def __init__(
        self,
        line: LineSettings,
        sequencers: Sequence[Sequencer],
        on_trips: Callable[[list[Trip]], None],
    ) -> None:
        warm_up_protection(line)
        self._protection, self._sequencers, self._on_trips = (
            LineProtection(line),
            sequencers,
            on_trips,
        )
        self._names, self._due = [terminal.name for terminal in line.terminals], False
        for sequencer in sequencers:
            sequencer.keep_fresh()

    def soon(self) -> None:
        """It runs once the socket has been emptied, and ahead of the work that follows the call."""
        if not self._due:
            self._due = True
            asyncio.get_running_loop().call_soon(self._run)

    def warnings(self) -> tuple[str, ...]:
        return tuple(words for name in self._names for words in self._protection.warnings(name))

    def _run(self) -> None:
        self._due = False
        for sequencer in self._sequencers:
            for name, block in sequencer.fresh():
                self._protection.feed(name, block)
        if trips := [told for _, told in self._protection.decide() if isinstance(told, Trip)]:
            self._on_trips(trips)
