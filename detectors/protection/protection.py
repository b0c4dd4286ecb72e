"""A line's protection, at those of its terminals whose samples it is fed.

Each terminal runs its own elements and makes frames. With the other terminals' frames it also runs
the elements that compare them. One object can stand for all terminals, as it does for files.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter

from detectors._kernel import F32
from detectors.protection import frames as bits
from detectors.protection.alarms import ALARMS, break_in_words
from detectors.protection.elements import AC_ELEMENTS, DC_ELEMENTS, UNIT
from detectors.protection.frames import FRAME_NS, NEVER, Frames
from detectors.protection.inputs import LOWEST_RATE_HZ, Channels, elements_of
from detectors.protection.model import LineModel
from detectors.protection.operations import BreakerState, Trip
from detectors.protection.relay import Relay
from detectors.protection.scheme import APART, Scheme
from detectors.protection.seal_in import SealIn
from detectors.protection.settings import ProtectionSettings
from detectors.protection.signals import AC_PICKUPS, DC_PICKUPS, Indication, Signals, signal_names
from detectors.protection.synchronism import Voltage, may_close
from detectors.protection.trip_matrix import SUPERVISING, own_trips, unit_trips

# COMTRADE's code for a clock within 10 µs, which is a tenth of a frame.
WORST_CLOCK = 5
# An alarm for a passing cause stands for this many frames, so that a status can show it.
LINGER = 20_000
# The channel counts as lost when nothing has been compared for this many frames.
PATIENCE = 2500
# What the comparison last said of an outside fault holds for this many frames without it.
STALE = 500
# A trip follows a change of some terminal's word within this many frames.
AWAITED = 80


@dataclass(slots=True)
class _End:
    signals: Signals
    seal_in: SealIn
    rate_hz: float = 0.0
    relay: Relay | None = None
    word: int = 0
    changed: int = NEVER
    began: int = NEVER
    stepped: int = NEVER
    stop: int = NEVER
    """The frame after its latest."""
    changes: list[tuple[int, int, int, int]] = field(default_factory=list)
    """The frames whose words are yet to be told: each one's number, word, changed bits and lag."""
    until: dict[str, int] = field(default_factory=dict)
    """The frame up to which each passing alarm stands."""
    faulted: int = NEVER
    """The frame of its last trip, or of zone 2's last pick-up."""
    before: Voltage | None = None
    """Its voltage before its last trip."""
    broken: str = ""
    """The words of the broken conductor's alarm, while that stands."""


class Protection:
    def __init__(
        self,
        model: LineModel,
        settings: ProtectionSettings,
        channels: Sequence[Channels],
        shared_clock: bool = False,
        plugins: Sequence[str] = (),
    ) -> None:
        self._model, self._settings, self._channels = model, settings, channels
        self._shared_clock, self._delay_ns = shared_clock, round(1e6 * settings.channel_delay_ms)
        self._pickups = AC_PICKUPS if model.frequency_hz else DC_PICKUPS
        self._ends: dict[int, _End] = {}
        self._has_plugins = bool(plugins)
        self._told: list[tuple[int, Indication]] = []
        self.phases = "ABC" if model.frequency_hz else "PN"
        self.elements = ("start", *(AC_ELEMENTS if model.frequency_hz else DC_ELEMENTS), *plugins)
        self.signals = signal_names(self._pickups, self.elements, self.phases)
        on = elements_of(model, settings, channels, 0)[0] & UNIT
        has_voltages = all(own[0] == own[1] for own in channels) and not model.line_to_line
        self._scheme = Scheme(model, settings, on, channels[0][1], has_voltages) if on else None
        self._unit_words: deque[tuple[int, int]] = deque([(NEVER, 0)], maxlen=64)
        """Each has the frame from which it stood."""

    @property
    def compares(self) -> bool:
        """Whether it has a use for the other terminals' frames."""
        return self._scheme is not None

    def feed(
        self, end: int, samples: F32, time_ns: int, rate_hz: float, clock: int, open_poles: int
    ) -> list[Frames]:
        """The voltages and then the currents, a row each. It gives the frames for the others.

        `open_poles` has a bit for each, and `HAS_CONTACTS` if the breaker's contacts are known.
        """
        if samples.shape[0] != sum(self._channels[end]):
            raise ValueError(f"expected {sum(self._channels[end])} rows; got {samples.shape}")
        own = self._ends.get(end)
        if not own or own.rate_hz != rate_hz:
            own = self._open(end, rate_hz)
        if not own.relay:
            return []
        clock_bits = bits.CLOCK_GOOD * (self._shared_clock or clock <= WORST_CLOCK)
        clock_bits |= bits.STEPPED * (0 <= time_ns // FRAME_NS - own.stepped < APART)
        runs = own.relay.feed(samples, time_ns, clock_bits, open_poles)
        for frames, whole_words in runs:
            if frames.first != own.stop:
                own.until["gap"] = (
                    frames.first + LINGER if NEVER < own.stop < frames.first else NEVER
                )
                own.began = frames.first
            own.stop, words = frames.stop, whole_words.tolist()
            for n, word in enumerate(words) if words.count(own.word) < len(words) else ():
                if word != own.word:
                    lag_ns, own.changed = int(frames.rows["lag_ns"][n]), frames.first + n
                    own.changes.append((own.changed, word, word ^ own.word, lag_ns))
                    own.word = word
            self.hear(end, frames)
        return [frames for frames, _ in runs]

    def begin(self, end: int) -> None:
        """A new stream follows, so the break before it is no loss."""
        if own := self._ends.get(end):
            own.stop, own.until = NEVER, {}

    def step(self, end: int, time_ns: int) -> None:
        """The samples go on at this time, after the clock has stepped by whole seconds."""
        self.begin(end)
        self._ends[end].stepped = time_ns // FRAME_NS

    def hear(self, end: int, frames: Frames) -> None:
        if self._scheme:
            self._scheme.hear(end, frames)

    def tripped_by(
        self, end: int, element: str, trips: Sequence[tuple[int, int]], now_ns: int
    ) -> None:
        """A user's element gave these times and phases, in samples that have just been fed."""
        own = self._ends[end]
        told = self._sealed(own, own.signals.pulsed(element, trips, now_ns))
        self._told += [(end, each) for each in told]

    def decide(self) -> list[tuple[int, Indication]]:
        """What the frames so far have newly brought, each with its terminal's number."""
        steps = self._scheme.advance() if self._scheme else []
        for frame, word, _ in steps:
            if word & SUPERVISING != self._unit_words[-1][1]:
                self._unit_words.append((frame, word & SUPERVISING))
        told, self._told = self._told, []
        for end, own in self._ends.items():
            due = [(c[0], partial(self._own_change, end, *c)) for c in own.changes]
            own.changes.clear()
            for frame, word, lags_ns in steps:
                lag_ns = max(ns + self._delay_ns * (n != end) for n, ns in enumerate(lags_ns))
                frame -= self._shift(end)
                due.append((frame, partial(self._unit_change, end, frame, word, lag_ns)))
            for _, change in sorted(due, key=itemgetter(0)):
                told += [(end, each) for each in self._sealed(own, change())]
            if own.stop != NEVER:
                told += [(end, each) for each in own.seal_in.run_until((own.stop - 1) * FRAME_NS)]
        return told

    def breaker(self, end: int) -> BreakerState:
        if not (own := self._ends.get(end)):
            return BreakerState()
        is_broken = bool(own.broken) or own.stop < own.until.get("broken_conductor", NEVER)
        return BreakerState(own.seal_in.poles > 0, own.seal_in.failed, is_broken)

    def seal(self, end: int, poles: int) -> None:
        """These poles have been told to open, whichever phases were named."""
        if (own := self._ends.get(end)) and own.stop != NEVER:
            own.seal_in.trip(poles, (own.stop - 1) * FRAME_NS)

    def may_close(self, end: int, open_poles: int) -> bool:
        recloser, names = self._settings.recloser, self._model.terminals
        ends = {n: own.relay.voltage() for n, own in self._ends.items() if own.relay}
        if not (recloser and end in ends and self._channels[end][0]):
            return False
        own, leads = ends.pop(end), names[end] == (recloser.first or names[0])
        before = self._ends[end].before
        return may_close(own, before, [*ends.values()], open_poles, leads, recloser.sync_deg)

    def is_awaited(self, end: int) -> bool:
        """Whether the other terminals may be waiting for this one's frames to trip by."""
        own = self._ends[end]
        return own.stop - own.changed <= AWAITED

    def needs(self, end: int, rate_hz: float | None = None) -> dict[str, str]:
        """What each element lacks that cannot run there. `rate_hz` serves until samples come."""
        rate_hz = self._ends[end].rate_hz if end in self._ends else rate_hz
        return elements_of(self._model, self._settings, self._channels, end, rate_hz)[1]

    def alarms(self, end: int) -> list[str]:
        """The keys of ALARMS that stand at a terminal."""
        if not (own := self._ends.get(end)) or own.stop == NEVER:
            return []
        scheme, shift = self._scheme, self._shift(end)
        idle = scheme and own.stop - max(scheme.compared - shift, own.began) > PATIENCE
        apart = scheme and idle and scheme.lies_apart(end, PATIENCE)
        standing = {name: own.stop < until for name, until in [*own.until.items()]} | {
            "channel": idle and not apart,
            "clocks_apart": apart,
            "clock_step": scheme and any(scheme.shifts),
            "clock": scheme and not own.word & bits.CLOCK_GOOD,
            "disagreement": self._agreed(end, own.stop) is False
            or self._unit_word(end, own.stop) & bits.UNLIKE,
            "voltage": own.word & bits.NO_VOLTAGE
            or own.word & (bits.VOLTAGE_LOST | bits.ANY_PICKED) == bits.VOLTAGE_LOST,
            "settings": own.word & bits.MISFIT,
            "currents": own.word & (bits.CURRENTS_UNBALANCED | bits.MISWIRED),
            "broken_conductor": self.breaker(end).broken_conductor,
            "breaker_failure": own.seal_in.failed,
        }
        return [name for name in ALARMS if standing.get(name)]

    def alarms_in_words(self, end: int) -> list[str]:
        broken = self._ends[end].broken if end in self._ends else ""
        words = ALARMS | {"broken_conductor": broken}
        return [words[name] for name in self.alarms(end) if words[name]]

    def _open(self, end: int, rate_hz: float) -> _End:
        model, settings = self._model, self._settings
        on, _ = elements_of(model, settings, self._channels, end, rate_hz)
        signals, failure_ns = Signals(model.terminals[end], self.phases), None
        if "breaker_failure" in on:
            failure_ns = round(1e6 * settings.breaker_failure.delay_ms)
        own = self._ends.setdefault(end, _End(signals, SealIn(signals, failure_ns)))
        runs = on or (self._has_plugins and rate_hz >= LOWEST_RATE_HZ)
        own.relay = Relay(model, end, settings, on, rate_hz, self._channels[end]) if runs else None
        own.rate_hz = rate_hz
        return own

    def _shift(self, end: int) -> int:
        return self._scheme.shifts[end] if self._scheme else 0

    def _agreed(self, end: int, frame: int) -> bool | None:
        """It works on a copy, since the metrics ask from another thread."""
        verdicts = reversed(tuple(self._scheme.verdicts)) if self._scheme else ()
        return next(
            (agreed for since, agreed in verdicts if since <= frame + self._shift(end)), None
        )

    def _unit_word(self, end: int, frame: int) -> int:
        frame += self._shift(end)
        word = next((word for since, word in reversed(self._unit_words) if since <= frame), 0)
        is_stale = self._scheme and frame - self._scheme.compared > STALE
        return word & ~bits.PASSING if is_stale else word

    def _sealed(self, own: _End, told: list[Indication]) -> list[Indication]:
        for trip in (each for each in told if isinstance(each, Trip)):
            poles = sum(1 << self.phases.index(phase) for phase in trip.phases)
            if own.relay and self._model.frequency_hz and not own.seal_in.poles:
                own.before = own.relay.voltage(remembered=True)
            own.seal_in.trip(poles, trip.time_ns)
            own.faulted = trip.time_ns // FRAME_NS
        return told

    def _own_change(
        self, end: int, frame: int, word: int, changed: int, lag_ns: int
    ) -> list[Indication]:
        own, time_ns = self._ends[end], frame * FRAME_NS + lag_ns
        told = own.seal_in.follow(word, time_ns)
        for bit, (element, sense) in self._pickups.items():
            if changed & bit:
                told += own.signals.picked_up(element, sense, bool(word & bit), time_ns)
        masks = {"rocov": word >> bits.ROCOV}
        if self._model.frequency_hz:
            own.faulted = frame if changed & bits.ZONE2_PICKED else own.faulted
            if changed >> bits.BROKEN & 0b111:
                told += self._break(end, word >> bits.BROKEN & 0b111, time_ns)
            unit, agreed = self._unit_word(end, frame), self._agreed(end, frame)
            masks = own_trips(end, word, changed, unit, agreed, self._settings.polarity_checked)
            trips = self._settings.broken_conductor.trip and own.broken
            masks["broken_conductor"] = bits.ALL_PHASES if trips else 0
        for element, mask in masks.items():
            told += own.signals.tripped(element, mask & 0b111, time_ns)
        return told

    def _break(self, end: int, phases: int, time_ns: int) -> list[Indication]:
        """A phase that opens soon after a fault is a breaker's pole, in its dead time."""
        own, frame, recloser = self._ends[end], time_ns // FRAME_NS, self._settings.recloser
        dead_frames = LINGER + (recloser.dead_ms / bits.FRAME_MS if recloser else 0)
        if own.broken:
            own.until["broken_conductor"] = frame + LINGER  # it may be falling
        own.broken = ""
        if phases and own.relay and not 0 <= frame - own.faulted < dead_frames:
            share = float(own.relay.backup["broken"]["share"])
            km = self._model.place_km(end, share)
            own.broken = break_in_words(self.phases[phases.bit_length() - 1], share, km)
        delay_ns = round(1e6 * self._settings.broken_conductor.delay_ms)
        return own.signals.picked_up("broken_conductor", None, bool(own.broken), time_ns, delay_ns)

    def _unit_change(self, end: int, frame: int, word: int, lag_ns: int) -> list[Indication]:
        own, time_ns = self._ends[end], frame * FRAME_NS + lag_ns
        if word & bits.SATURATED:
            own.until["saturation"] = frame + LINGER
        elif word >> bits.DIFFERENTIAL & 0b111:
            own.until.pop("saturation", None)  # it was the beginning of a fault on the line
        told = own.signals.picked_up("differential", None, bool(word & bits.OPERATING), time_ns)
        for element, mask in unit_trips(end, word).items():
            told += own.signals.tripped(element, mask & 0b111, time_ns)
        return told
