"""The locator of one line: messages in, events out.

A new wave's first flag is held back. If the next flag is its clear partner, the first answer goes
out at once, and both are associated only when the next message comes. Every other event waits until
its sequence has a wave at two ends or phasors from all, or until the XOR clock has timed out.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from locator.association.bursts import Burst
from locator.association.onsets import Message, with_clock_quality
from locator.event import Action, FaultEvent, Flag, Report
from locator.first_answer import can_answer_first, first_answer
from locator.fronts.pairing import Pair
from locator.line import Line
from locator.reviser import Reviser
from locator.settings import LocatorSettings

# A postponed revision waits this long for the other terminals to send the same kind of message.
GATHER_NS = 15_000_000


@dataclass(slots=True)
class _Held:
    flag: Flag
    at_ns: int
    partner: Flag | None = None
    answer: FaultEvent | None = None


class Locator:
    """`now_ns` is any steady clock of the caller's.

    It decides the time-outs, and stands in for the `block_sent_ns` of a message that has none.
    """

    def __init__(self, line: Line, settings: LocatorSettings | None = None) -> None:
        self._line = line.uniform()
        self._settings = settings or LocatorSettings()
        self._reviser = Reviser(self._line, self._settings)
        self._answers_first = can_answer_first(self._line, self._settings)
        self._held: _Held | None = None
        self._postponed_ns: int | None = None
        """Since when the events have been out of date."""
        self._gather_ns = 0
        self.repeats = 0

    def feed(
        self, flag: Flag | Report | Action, now_ns: int = 0, *, postpone: bool = False
    ) -> list[FaultEvent]:
        """The events that are new or revised.

        With `postpone`, echoes and measurements may wait for the next `tick` to revise their event,
        so that all which come together cost one revision. An action waits only with those.
        """
        flag = self._checked(flag)
        if not self._reviser.is_new(flag):
            self.repeats += 1
            return []
        if isinstance(flag, Flag) and (answer := self._answer_first(flag)):
            return [answer]
        # A flag that is still alone may have its partner in this one, if a clock is out.
        is_awaited = (self._held and not self._held.answer) or self._reviser.awaits(flag.terminal)
        self._catch_up(now_ns)
        if isinstance(flag, Flag) and not is_awaited and self._is_new_wave(flag):
            events = self._revise() if self._postponed_ns is not None else []
            self._held = _Held(flag, now_ns)
            return events
        # An action costs little by itself, but would cut short the gathering of measurements.
        is_news = isinstance(flag, Flag) and _is_first(flag)
        is_news |= isinstance(flag, Action) and self._postponed_ns is None
        burst = self._reviser.add(flag, now_ns)
        self._postpone(now_ns, 0 if burst and self._is_level(burst) else GATHER_NS)
        return [] if postpone and not is_news else self._revise()

    def resume(
        self, messages: Iterable[Flag | Report | Action], events: Iterable[FaultEvent], now_ns: int
    ) -> None:
        """Go on from an earlier run, which had heard these messages and published these events.

        Nothing is published until a message comes for one of them, whether new or sent again.
        """
        self._reviser.resume(map(self._checked, messages), events, now_ns)

    def deadline_ns(self) -> int | None:
        """When `tick` next has something to do."""
        deadlines_ns = self._reviser.deadlines_ns()
        if self._held and not self._held.answer:
            deadlines_ns.append(self._held.at_ns + self._reviser.time_out_ns)
        if self._postponed_ns is not None:
            deadlines_ns.append(self._postponed_ns + self._gather_ns)
        return min(deadlines_ns, default=None)

    def tick(self, now_ns: float) -> list[FaultEvent]:
        """Postponed revisions, and the events whose other end has stayed silent for too long."""
        self._catch_up(0)
        is_due = any(ns <= now_ns for ns in self._reviser.deadlines_ns())
        return self._revise(now_ns) if is_due or self._postponed_ns is not None else []

    def finish(self) -> list[FaultEvent]:
        """No more flags will come."""
        return self.tick(math.inf)

    def _checked(self, message: Message) -> Message:
        if message.terminal not in self._line.terminals:
            raise ValueError(f"the terminals are {self._line.terminals}; got {message.terminal!r}")
        if isinstance(message, Action) or not self._settings.shared_clock:
            return message
        return with_clock_quality(message, 0)

    def _is_new_wave(self, flag: Flag) -> bool:
        return _is_first(flag) and self._reviser.is_clear_at(flag.time_ns)

    def _answer_first(self, flag: Flag) -> FaultEvent | None:
        held = self._held
        if not held or held.answer or held.flag.terminal == flag.terminal:
            return None
        if self._answers_first and self._is_new_wave(flag):
            is_first = flag.terminal == self._line.terminals[0]
            pair = Pair(flag, held.flag, 0) if is_first else Pair(held.flag, flag, 0)
            before = self._reviser.history_before(
                {(f.terminal, f.stream): f.time_ns for f in pair.flags}
            )
            held.answer = first_answer(self._line, self._settings, pair, before)
            held.partner = flag if held.answer else None
        return held.answer

    def _catch_up(self, now_ns: int) -> None:
        """Associate the flags that were held back."""
        if held := self._held:
            self._held = None
            self._postpone(now_ns, 0)
            self._reviser.add(held.flag, held.at_ns)
            if held.partner and held.answer:
                self._reviser.add(held.partner, held.at_ns)
                self._reviser.ledger.note(held.answer)

    def _postpone(self, now_ns: int, wait_ns: int) -> None:
        self._postponed_ns = now_ns if self._postponed_ns is None else self._postponed_ns
        self._gather_ns = wait_ns

    def _is_level(self, burst: Burst) -> bool:
        """Whether every terminal has sent as many messages as every other."""
        counts = Counter(onset.terminal for onset in burst.onsets for _ in onset.ids)
        return len({counts[name] for name in self._line.terminals}) == 1

    def _revise(self, now_ns: float = -math.inf) -> list[FaultEvent]:
        events = self._reviser.revisions(now_ns)
        self._postponed_ns = None
        return events


def _is_first(flag: Flag) -> bool:
    """Whether it tells of a wave for the first time, and not of its echoes."""
    return flag.arrival.traces is None
