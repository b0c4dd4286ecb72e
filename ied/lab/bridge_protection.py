"""The protection within the bridge, where no broker lies between a sample and the trip."""

import asyncio
from collections.abc import Callable, Sequence

from detectors.protection.operations import BreakerState, Trip
from ied.settings.line import LineSettings
from ied.terminal.line_protection import LineProtection, warm_up_protection
from sim_sources.lab.sequencer import Sequencer

# A run costs as much for one sample as for many. So it waits for the first of these from every
# stream, or for the second from one whose fellow is late.
LEAST_S, LONGEST_S = 0.7e-3, 2e-3


class BridgeProtection:
    """The detectors run the same elements on the same samples, for the events and the records."""

    def __init__(
        self,
        line: LineSettings,
        sequencers: Sequence[Sequencer],
        on_trips: Callable[[list[Trip]], None],
        on_breakers: Callable[[dict[str, BreakerState]], None],
    ) -> None:
        warm_up_protection(line)
        self._protection = LineProtection(line)
        self._sequencers = sequencers
        self._on_trips, self._on_breakers = on_trips, on_breakers
        self._states: dict[str, BreakerState] = {}
        self.may_close = self._protection.may_close
        self._names = [terminal.name for terminal in line.terminals]
        self._rates_hz = {name: each.rate_hz for each in sequencers for name in each.terminals}
        self._is_due = False
        for sequencer in sequencers:
            sequencer.keep_fresh()

    def warnings(self) -> tuple[str, ...]:
        """What each terminal lacks, which is known before any sample, and what blocks it."""
        found = []
        for name in self._names:
            unfed = [f"protection at {name}: cannot run, since no link brings its samples"]
            rate_hz = self._rates_hz.get(name)
            found += self._protection.warnings(name, rate_hz) if rate_hz else unfed
        return tuple(found)

    def lacks(self) -> list[str]:
        return [w for name, hz in self._rates_hz.items() for w in self._protection.lacks(name, hz)]

    def run_soon(self) -> None:
        """Run once the socket is empty, so that a backlog of small frames costs one run."""
        if not self._is_due:
            self._is_due = True
            asyncio.get_running_loop().call_soon(self.run)

    def run(self) -> None:
        """Call it after each packet. It does nothing until enough samples have come."""
        self._is_due = False
        fresh_s = [each.fresh_s for each in self._sequencers if each.running]
        if not fresh_s or (min(fresh_s) < LEAST_S and max(fresh_s) < LONGEST_S):
            return
        for sequencer in self._sequencers:
            for name, block in sequencer.fresh():
                self._protection.feed(name, block)
        if trips := [told for _, told in self._protection.decide() if isinstance(told, Trip)]:
            self._on_trips(trips)
        states = {name: self._protection.breaker(name) for name in self._names}
        if states != self._states:
            self._states = states
            self._on_breakers(states)

    def ordered(self, poles: list[int]) -> None:
        """After a new order the breakers' states are told again, even if they are the same."""
        if self._protection.ordered(poles):
            self._states = {}
