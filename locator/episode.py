"""The flags of one disturbance, and the events that they amount to."""

from dataclasses import dataclass, field, replace

from locator.event import FaultEvent, Flag
from locator.lags import clock_deviation_ns
from locator.line import Line
from locator.pairing import ZONE_NS, Pair, candidate, pair_up, same_wave_ns, zone_offset_ns
from locator.two_ended import judge
from locator.xor_clock import State, XorClock

# A fault, its precursors and the opening of the breakers all fall within this time.
EPISODE_NS = 250_000_000
# Far more than a hold-off lets through. It bounds the work of pairing.
MOST_FLAGS = 32
# Flags whose times are hours apart are one wave only if they were received about together.
ZONE_MEMORY_NS = 600 * 10**9


@dataclass(slots=True)
class Episode:
    line: Line
    opened_ns: int
    clock: XorClock
    flags: list[Flag] = field(default_factory=list)
    published: list[FaultEvent] = field(default_factory=list)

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
        if abs(apart_ns) > 2 * EPISODE_NS or len(self.flags) >= MOST_FLAGS:
            return 0
        if own and own[0].stream != flag.stream:
            return 0
        if any(candidate(self.line, flag, other) for other in self.flags):
            return 2
        return int(abs(apart_ns) <= EPISODE_NS)

    def add(self, flag: Flag) -> list[FaultEvent]:
        """The events that are new or changed by this flag."""
        self.flags.append(flag)
        pairs = pair_up(self.line, self.flags)
        self.clock.flag(paired=bool(pairs))
        if pairs:
            return self._publish([self._event(pair, pairs) for pair in pairs])
        if self.clock.state is State.TIMED_OUT:
            return self._publish([self._unpaired(self.flags)])
        return []

    def time_out(self, other: "Episode | None") -> list[FaultEvent]:
        """Give up waiting. `other` holds what the other end flagged meanwhile, at another time."""
        self.clock.time_out()
        if other:
            other.clock.time_out()
        return self._publish([self._unpaired(self.flags + (other.flags if other else []))])

    def terminals(self) -> set[str]:
        return {flag.terminal for flag in self.flags}

    def _event(self, pair: Pair, pairs: list[Pair]) -> FaultEvent:
        line = self.line
        event = judge(line, pair.first.arrival, pair.second.arrival, pair.offset_ns)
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
        return replace(event, warnings=tuple(warnings), flag_ids=tuple(f.id for f in flags))

    def _unpaired(self, flags: list[Flag]) -> FaultEvent:
        flags = self._in_order(flags)
        ends = [[f.arrival for f in flags if f.terminal == name] for name in self.line.terminals]
        strongest = [max(end, key=lambda a: a.over_threshold_db) for end in ends if end]
        if len(strongest) == 1:
            warnings = [f"only {flags[0].terminal} flagged a wave"]
        else:
            apart_s = abs(strongest[1].time_ns - strongest[0].time_ns) / 1e9
            warnings = [
                f"the clock at {name} has failed"
                for name, arrival in zip(self.line.terminals, strongest, strict=True)
                if clock_deviation_ns(arrival.clock_quality) == float("inf")
            ] or [
                f"the ends flagged waves {apart_s:.6g} s apart, too long for one wave: "
                "check the clocks, length_km and km_per_s"
            ]
        return FaultEvent(
            line=self.line.name,
            time_ns=min(strongest, key=lambda arrival: arrival.clock_quality > 11).time_ns,
            status="undetermined",
            warnings=tuple(warnings),
            flag_ids=tuple(flag.id for flag in flags),
        )

    def _in_order(self, flags: list[Flag]) -> list[Flag]:
        return sorted(
            flags, key=lambda f: (f.terminal != self.line.terminals[0], f.arrival.time_ns)
        )

    def _publish(self, events: list[FaultEvent]) -> list[FaultEvent]:
        """Give each event the id of the one that it revises, and return those that changed."""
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
                event = replace(event, id=f"{self.flags[0].id}.{len(self.published)}")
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
