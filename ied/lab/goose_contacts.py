"""The breakers' contacts and the reset, as the bridge hears them by GOOSE."""

from collections.abc import Callable, Sequence

from ied.lab.subscriber import Subscriber, pdu_in
from ied.settings.lab import BREAKER, BREAKER_POLES, RESET, point_of
from ied.settings.line import LineSettings
from sim_sources.lab.sequencer import Sequencer


class GooseContacts:
    """A breaker whose state is invalid or too old counts as one with no contacts."""

    def __init__(
        self, line: LineSettings, sequencers: Sequence[Sequencer], command: Callable[[str], None]
    ) -> None:
        self._sequencers, self._command = sequencers, command
        self._subscribers = [
            Subscriber(each, table.simulation, line.bridge.test_mode)
            for table, each in line.subscriptions()
        ]
        names = {name for table in line.goose_inputs for name in table.points}
        self._poles = {
            t.name: [point_of(t.name, pole) for pole in poles]
            for t in line.terminals
            for poles in ([BREAKER] * 3, BREAKER_POLES)
            if point_of(t.name, poles[0]) in names
        }
        self._open_poles: dict[str, int] = {}
        self._resetting = False

    def feed(self, frame: bytes, now_s: float) -> None:
        if pdu := pdu_in(frame):
            for subscriber in self._subscribers:
                if subscriber.feed(pdu, now_s):
                    self.tell(now_s)

    def tell(self, now_s: float) -> None:
        """Put what is known now into the samples that follow."""
        values = {k: v for each in self._subscribers for k, v in each.values(now_s).items()}
        self._open_poles = {
            terminal: sum((not values[name]) << n for n, name in enumerate(names))
            for terminal, names in self._poles.items()
            if values.keys() >= set(names)
        }
        for sequencer in self._sequencers:
            sequencer.open_poles = self._open_poles
        was_resetting, self._resetting = self._resetting, bool(values.get(RESET, self._resetting))
        if self._resetting and not was_resetting:
            self._command(RESET)

    def warnings(self) -> list[str]:
        silent = (name for name in self._poles if name not in self._open_poles)
        return [f"no valid GOOSE gives the state of the breaker at {name}" for name in silent]
