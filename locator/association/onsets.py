"""An onset is one instant at one terminal, with all the messages that bear its time."""

import hashlib
from dataclasses import dataclass, replace

from locator.event import Action, Flag, Report

Member = Flag | Report
Message = Flag | Report | Action
# A terminal and its stream of samples. Times compare exactly only within one.
Track = tuple[str, str]
# An onset has four messages and a trip. More are a sender's fault, and must not fill the memory.
MOST_MESSAGES = 16


def name_of(message: "Message | Onset") -> str:
    """The id of an event that begins with this onset. Any of its messages gives the same."""
    facts = ascii((message.terminal, message.stream, message.time_ns))
    return hashlib.blake2s(facts.encode(), digest_size=8).hexdigest()


@dataclass(frozen=True, slots=True, eq=False)
class Onset:
    terminal: str
    stream: str
    time_ns: int
    sent_ns: int
    """When its first message was sent, which is the only time that wrong clocks have in common."""
    heard_ns: int
    """When the locator first heard of it. Only the time-out reads this."""
    flag: Flag | None = None
    """With its echoes, once they have come."""
    report: Report | None = None
    """The fullest."""
    ids: tuple[str, ...] = ()
    """Those of all its flags and reports."""
    actions: tuple[Action, ...] = ()

    @classmethod
    def of(cls, message: Message, now_ns: int) -> "Onset":
        """A message that does not say when it was sent counts as sent now."""
        sent_ns = message.block_sent_ns or now_ns
        return cls(message.terminal, message.stream, message.time_ns, sent_ns, now_ns).plus(message)

    def plus(self, message: Message) -> "Onset":
        own = replace(self, sent_ns=min(self.sent_ns, message.block_sent_ns or self.sent_ns))
        if isinstance(message, Action):
            actions = {each.id: each for each in (*self.actions, message)}
            return replace(own, actions=tuple(actions[each] for each in sorted(actions)))
        own = replace(own, ids=tuple(sorted({*self.ids, message.id})))
        if isinstance(message, Flag):
            return replace(own, flag=max(self.flag or message, message, key=_fullness))
        return replace(own, report=max(self.report or message, message, key=_fullness))

    @property
    def is_full(self) -> bool:
        return len(self.ids) + len(self.actions) >= MOST_MESSAGES

    @property
    def track(self) -> Track:
        return self.terminal, self.stream

    @property
    def members(self) -> list[Member]:
        return [each for each in (self.flag, self.report) if each]

    @property
    def continues(self) -> bool:
        """Whether it only marks that the signals are still changing after an earlier onset."""
        return bool(self.report and self.report.measurement.continues)

    @property
    def clock_quality(self) -> int:
        return max((each.clock_quality for each in self.members), default=0)


def with_clock_quality(member: Member, quality: int) -> Member:
    if isinstance(member, Flag):
        return replace(member, arrival=replace(member.arrival, clock_quality=quality))
    return replace(member, measurement=replace(member.measurement, clock_quality=quality))


def _fullness(member: Member) -> tuple[int, int, str]:
    if isinstance(member, Flag):
        return member.arrival.traces is not None, 0, member.id
    own = member.measurement
    return (
        len(own.swings) + len(own.after),
        len(own.excerpt.counts if own.excerpt else ""),
        member.id,
    )
