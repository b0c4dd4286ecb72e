"""The flags of one disturbance, and the events that they amount to."""

from dataclasses import dataclass, field, replace

from locator.event import FaultEvent, Flag
from locator.line import Line
from locator.pairing import (
    ZONE_NS,
    Pair,
    candidate,
    pair_up,
    same_wave_ns,
    strongest_at_each_end,
    zone_offset_ns,
)
from locator.settings import LocatorSettings
from locator.two_ended import unfit
from locator.verdict import of_ends, of_pair
from locator.xor_clock import State, XorClock

# A fault, its precursors and the opening of the breakers all fall within this time.
EPISODE_NS = 250_000_000
# Far more than a hold-off lets through. It bounds the work of pairing.
MOST_FLAGS = 32
# Flags whose times are hours apart are one wave only if they were received about together.
ZONE_MEMORY_NS = 600 * 10**9


@dataclass(slots=True, eq=False)
class Episode:
    line: Line
    """Uniform."""
    settings: LocatorSettings
    opened_ns: int
    clock: XorClock
    flags: list[Flag] = field(default_factory=list)
    """One for each wave at each end, with its echoes once they have come."""
    ids: dict[tuple[str, int], list[str]] = field(default_factory=dict)
    published: list[FaultEvent] = field(default_factory=list)
    guest: "Episode | None" = None
    host: "Episode | None" = None
    """Two episodes of opposite ends that timed out together are reported by the host, as one."""

    def claim(self, flag: Flag, now_ns: int) -> int:
        """2 if the flag's partner is here, 1 if it is of the same disturbance, else 0."""
        reach_ns = 3 * EPISODE_NS
        if (
            flag.arrival.time_ns - self.flags[0].arrival.time_ns + reach_ns
        ) % ZONE_NS > 2 * reach_ns:
            return 0  # the quick way out, since every flag is offered to every episode
        own = [other for other in self.flags if other.terminal == flag.terminal]
        apart_ns = flag.arrival.time_ns - (own or self.flags)[0].arrival.time_ns
        if not own and now_ns - self.opened_ns < ZONE_MEMORY_NS:
            apart_ns -= zone_offset_ns(apart_ns)
        if abs(apart_ns) > 2 * EPISODE_NS or (own and own[0].stream != flag.stream):
            return 0
        if _wave(flag) in self.ids:
            return 2 * (len(self.ids[_wave(flag)]) < MOST_FLAGS)
        if len(self.flags) >= MOST_FLAGS:
            return 0
        if any(candidate(self.line, flag, other) for other in self.flags):
            return 2
        return int(abs(apart_ns) <= EPISODE_NS)

    def add(self, flag: Flag) -> list[FaultEvent]:
        """The events that are new or changed by this flag."""
        same = [n for n, other in enumerate(self.flags) if _wave(other) == _wave(flag)]
        self.ids.setdefault(_wave(flag), []).append(flag.id)
        if not same:
            self.flags.append(flag)
        elif flag.arrival.traces is not None:
            self.flags[same[0]] = flag
        pairs = pair_up(self.line, self.flags)
        self.clock.flag(paired=bool(pairs))
        if not pairs:
            return (
                (self.host or self).report_unpaired() if self.clock.state is State.TIMED_OUT else []
            )
        events = self._publish([self._event(pair, pairs) for pair in pairs])
        # It has found its real partner, so the one that it was put with stands alone again.
        if other := self.host or self.guest:
            self.host = self.guest = other.host = other.guest = None
            events += other.report_unpaired()
        return events

    def time_out(self, other: "Episode | None") -> list[FaultEvent]:
        """Give up waiting. `other` holds what the other end flagged meanwhile, at another time."""
        self.clock.time_out()
        if other:
            other.clock.time_out()
            self.guest, other.host = other, self
        return self.report_unpaired()

    def terminals(self) -> set[str]:
        return {flag.terminal for flag in self.flags}

    def _event(self, pair: Pair, pairs: list[Pair]) -> FaultEvent:
        line = self.line
        event = of_pair(
            line, self.settings, pair.first.arrival, pair.second.arrival, pair.offset_ns
        )
        warnings = list(event.warnings)
        if pair.offset_ns:
            side = "ahead of" if pair.offset_ns > 0 else "behind"
            warnings.append(
                f"the clock at {line.terminals[1]} is {abs(pair.offset_ns) / 3.6e12:g} h {side} "
                f"the clock at {line.terminals[0]}, and was corrected"
            )
        flags = [
            flag
            for flag in self._in_order(self.flags)
            if pair is min(pairs, key=lambda other: abs(_after_ns(flag, other)))
        ]
        for flag in flags:
            if after_ns := _after_ns(flag, pair):
                when = "later" if after_ns > 0 else "earlier"
                warnings.append(
                    f"{flag.terminal} flagged another wave {abs(after_ns) / 1e6:.3g} ms {when}, "
                    "which was not used"
                )
        return replace(event, warnings=tuple(warnings), flag_ids=self._ids_of(flags))

    def report_unpaired(self) -> list[FaultEvent]:
        flags = self._in_order(self.flags + (self.guest.flags if self.guest else []))
        ends = strongest_at_each_end(self.line, flags)
        reasons = [
            reason
            for name, arrival in zip(self.line.terminals, ends, strict=True)
            if arrival
            for reason in unfit(name, arrival)
        ]
        if not (ends[0] and ends[1]):
            reasons = [f"only {flags[0].terminal} flagged a wave", *reasons]
        elif not reasons:
            apart_s = abs(ends[1].time_ns - ends[0].time_ns) / 1e9
            reasons.append(
                f"the ends flagged waves {apart_s:.6g} s apart, "
                "too long for one wave: check the clocks, length_km and km_per_s"
            )
        event = of_ends(self.line, self.settings, ends, reasons)
        return self._publish([replace(event, flag_ids=self._ids_of(flags))])

    def _ids_of(self, flags: list[Flag]) -> tuple[str, ...]:
        ids = self.ids | (self.guest.ids if self.guest else {})
        return tuple(flag_id for flag in flags for flag_id in sorted(ids[_wave(flag)]))

    def _in_order(self, flags: list[Flag]) -> list[Flag]:
        return sorted(
            flags, key=lambda f: (f.terminal != self.line.terminals[0], f.arrival.time_ns)
        )

    def _publish(self, events: list[FaultEvent]) -> list[FaultEvent]:
        """Give each event the id of the one that it revises, and return those that changed."""
        velocity = self.line.velocity
        events = [self.line.route.place(e, velocity.km_per_s, velocity.doubt()) for e in events]
        free = list(self.published)
        earlier: dict[int, FaultEvent] = {}
        for reach_ns in (same_wave_ns(self.line), float("inf")):
            for n, event in enumerate(events):
                near = [old for old in free if abs(old.time_ns - event.time_ns) <= reach_ns]
                if near and n not in earlier:
                    earlier[n] = near[0]
                    free.remove(near[0])
        changed = []
        for n, event in enumerate(events):
            if (old := earlier.get(n)) is None:
                event = replace(
                    event, id=f"{next(iter(self.ids.values()))[0]}.{len(self.published)}"
                )
                self.published.append(event)
            elif replace(event, id=old.id, revision=old.revision) != old:
                event = replace(event, id=old.id, revision=old.revision + 1)
                self.published[self.published.index(old)] = event
            else:
                continue
            changed.append(event)
        return changed


def _after_ns(flag: Flag, pair: Pair) -> int:
    own = pair.first if flag.terminal == pair.first.terminal else pair.second
    return flag.arrival.time_ns - own.arrival.time_ns


def _wave(flag: Flag) -> tuple[str, int]:
    return flag.terminal, flag.arrival.time_ns
