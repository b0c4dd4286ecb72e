"""The detector of one terminal.

It learns the steady state, then watches for an energy to cross its threshold. It takes a little
more signal, times the first front, reports it, and holds off while the reflections die down. A
much stronger front in that time is reported too, since the first may have been a precursor.
Missing samples restart the filters and keep the thresholds, so the edge of a gap is never a wave.
"""

import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from detectors._kernel import F32
from detectors.arrival import Arrival, Front, Quantity
from detectors.chain import Chain
from detectors.echoes import margin_at
from detectors.measurement import Measurement
from detectors.metering.meter import Meter
from detectors.modes import LARGEST_SAMPLE, all_usable
from detectors.published.morphology import PublishedMorphology
from detectors.published.park import PublishedPark
from detectors.published.wavelet import PublishedWavelet
from detectors.settings import DetectorSettings
from detectors.trigger import Pick, Reading, Trigger
from detectors.watch import UNUSABLE
from detectors.windows import TIME_SLACK_NS

# The filters need a few samples in a cycle; above the other limit their buffers grow too large.
LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 200.0, 50e6
# Bounds the work on a block that is riddled with NaN: a shorter run between them is dropped.
SHORTEST_RUN = 16
# A round trip on the longest and slowest line that the settings allow.
LONGEST_ECHO_WINDOW_S = 1.0
# Echoes are worked out this much later, so that they do not hold up the first answer.
ECHO_DELAY_S = 0.01
# A front this far below the clearest one cannot stand for the arrival.
LEAKED_DB = 20.0
# Bounds the memory of a caller that never takes them.
MOST_MEASUREMENTS = 1024

_METHODS: dict[str, Callable[..., Trigger]] = {
    "park_published": PublishedPark,
    "morphology": PublishedMorphology,
    "wavelet": PublishedWavelet,
}


class State(StrEnum):
    CALIBRATING = "calibrating"
    ARMED = "armed"
    FLAGGED = "flagged"
    HOLDING_OFF = "holding_off"


_WATCHING = (State.ARMED, State.HOLDING_OFF)
TRANSITIONS = {
    (State.CALIBRATING, "learnt"): State.ARMED,
    (State.ARMED, "forgot"): State.CALIBRATING,
    (State.ARMED, "picked up"): State.FLAGGED,
    (State.FLAGGED, "timed"): State.HOLDING_OFF,
    (State.FLAGGED, "no front"): State.ARMED,
    (State.FLAGGED, "no new front"): State.HOLDING_OFF,
    (State.HOLDING_OFF, "picked up"): State.FLAGGED,
    (State.HOLDING_OFF, "waited"): State.ARMED,
}


class Detector:
    """Feed it the voltages and then the currents, a row each, in blocks of any size.

    With an `echo_window_s`, each arrival is reported a second time with the echoes in that time.
    """

    def __init__(
        self,
        *,
        rate_hz: float,
        voltages: int = 0,
        currents: int = 0,
        frequency_hz: float | None = None,
        settings: DetectorSettings | None = None,
        echo_window_s: float = 0.0,
    ) -> None:
        if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
            raise ValueError(
                f"the sample rate must be {LOWEST_RATE_HZ:g} Hz to {HIGHEST_RATE_HZ / 1e6:g} MHz; "
                f"got {rate_hz:g} Hz"
            )
        settings = settings or DetectorSettings()
        if not 0 <= echo_window_s <= LONGEST_ECHO_WINDOW_S:
            raise ValueError(
                f"the echo window must be 0 to {LONGEST_ECHO_WINDOW_S} s; got {echo_window_s:g} s"
            )
        self._margin = margin_at(rate_hz)
        self._echo_window = math.ceil(echo_window_s * rate_hz)
        self._echo_wait = self._echo_window + 2 * self._margin + math.ceil(ECHO_DELAY_S * rate_hz)
        history = self._echo_wait + self._margin if echo_window_s else 0
        self._trigger: Trigger = _METHODS.get(settings.method, Chain)(
            rate_hz, frequency_hz, voltages, currents, settings, history
        )
        self._chain = self._trigger if isinstance(self._trigger, Chain) else None
        self._meter = Meter(
            rate_hz,
            frequency_hz,
            voltages,
            currents,
            settings,
            self._trigger.largest_piece,
            lambda sample: self._time_ns(self._restarted_at + sample),
        )
        self._measured: deque[Measurement] = deque(maxlen=MOST_MEASUREMENTS)
        self._listening: deque[tuple[int, Arrival, tuple[Pick, ...]]] = deque()
        """The arrivals whose echoes are still to come, each after the sample of its first front."""
        self._channels = voltages + currents
        self._period_ns = 1e9 / rate_hz
        self.rate_hz = rate_hz
        self.state = State.CALIBRATING
        self.counts: Counter[str] = Counter()
        """It counts "gaps", "bad_samples", "glitches" and "dropped_measurements"."""
        self._steps = b""
        self._clock_quality = 0
        # Samples and frames count from the last restart of the filters; `_fed` never restarts.
        self._fed = self._restarted_at = self._cursor = 0
        self._anchor: tuple[int, int] | None = None
        self._hold_until: int | None = None
        self._after_gap = False

    @property
    def pending(self) -> bool:
        """Whether `pause` would report something."""
        return self.state is State.FLAGGED or bool(self._listening) or self._meter.pending

    def measurements(self) -> list[Measurement]:
        """Return the measurements that were completed since the last call."""
        measured = [*self._measured]
        self._measured.clear()
        return measured

    def measure_now(self) -> None:
        """Start a measurement after the latest sample, as a recorder's manual trigger does."""
        self._meter.start_now()

    def thresholds(self) -> dict[tuple[str, Quantity], float]:
        return self._trigger.thresholds()

    def levels(self) -> dict[tuple[str, Quantity], float]:
        """The recent peak of what each threshold is held against."""
        return self._trigger.levels()

    def feed(
        self,
        samples: ArrayLike,
        time_ns: int,
        *,
        steps: ArrayLike | None = None,
        clock_quality: int = 0,
    ) -> list[Arrival]:
        """The arrivals that these samples complete.

        `time_ns` is that of the first sample, and `steps` the value of one count in each channel.
        """
        block = np.ascontiguousarray(samples, np.float32)
        if block.ndim == 1:
            block = block[None]
        if block.ndim != 2 or len(block) != self._channels:
            raise ValueError(f"expected {self._channels} rows of samples; got shape {block.shape}")
        if not (count := block.shape[1]):
            return []
        if not block.flags.writeable:
            block = block.copy()  # a read-only array would compile every kernel again
        if steps is not None and (given := np.asarray(steps, np.float32)).tobytes() != self._steps:
            self._trigger.set_steps(given)
            self._meter.set_steps(given)
            self._steps = given.tobytes()
        # Rounding alone must not move the anchor, or the block size would show in the result.
        anchor = self._anchor
        slip_ns = anchor and time_ns - anchor[0] - (self._fed - anchor[1]) * self._period_ns
        arrivals = (
            [] if slip_ns is not None and -2.5 < slip_ns < 2.5 else self._follow_clock(time_ns)
        )
        self._clock_quality = clock_quality
        if count <= self._trigger.largest_piece:
            found = self._take_piece(block, 0, count)
        else:
            found = self._take(block, 0, count) if all_usable(block, 0, count) else None
        return arrivals + (self._take_usable(block) if found is None else found)

    def gap(self) -> list[Arrival]:
        """Say that samples are missing here. A jump in `time_ns` says the same."""
        if self._fed > self._restarted_at or not self._after_gap:
            self.counts["gaps"] += 1
        return self.pause()

    def pause(self) -> list[Arrival]:
        """Say that the samples stop here, for now or for good. Times any pending front."""
        arrivals = self._advance(ending=True)
        if self._hold_until is not None:
            self._hold_until -= self._trigger.frames
        self._trigger.restart()
        self._meter.restart()
        self._restarted_at, self._cursor, self._after_gap = self._fed, 0, True
        self._anchor = None
        return arrivals

    def _time_ns(self, sample: float) -> int:
        assert self._anchor is not None
        anchor_ns, anchor_sample = self._anchor
        return anchor_ns + round((sample - anchor_sample) * self._period_ns)

    def _follow_clock(self, time_ns: int) -> list[Arrival]:
        slip_ns = abs(time_ns - self._time_ns(self._fed)) if self._anchor else 0
        arrivals = self.gap() if slip_ns > max(TIME_SLACK_NS, self._period_ns / 2) else []
        self._anchor = (time_ns, self._fed)
        return arrivals

    def _take_usable(self, block: F32) -> list[Arrival]:
        usable = np.asarray((np.abs(block) < LARGEST_SAMPLE).all(axis=0))
        self.counts["bad_samples"] += int(usable.size - usable.sum())
        edges = np.flatnonzero(np.diff(usable, prepend=False, append=False)).tolist()
        anchor, first = self._anchor, self._fed
        arrivals = []
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if start and stop < usable.size and stop - start < SHORTEST_RUN:
                continue
            if start:
                arrivals += self.gap()
                self._anchor, self._fed = anchor, first + start
                self._restarted_at = self._fed
            arrivals += self._take(block, start, stop)
        if not usable[-1]:
            arrivals += self.gap()
            self._anchor, self._fed = anchor, first + usable.size
            self._restarted_at = self._fed
        return arrivals

    def _take(self, block: F32, start: int, stop: int) -> list[Arrival]:
        arrivals: list[Arrival] = []
        for at in range(start, stop, self._trigger.largest_piece):
            end = min(at + self._trigger.largest_piece, stop)
            arrivals += self._take_piece(block, at, end) or ()
        return arrivals

    def _take_piece(self, block: F32, start: int, stop: int) -> list[Arrival] | None:
        """Take in part of a block, or take nothing and return None if a sample is unusable."""
        framer, until = self._meter.framer, self._hold_until
        if self._chain and self.state in _WATCHING:
            if (cursor := self._chain.watch(block, start, stop, framer, until)) == UNUSABLE:
                return None
            self._cursor = cursor
            self._fed += stop - start
            if cursor < framer.buffer.count:
                if until is None or cursor < until:
                    self._go("picked up")
            elif cursor < self._meter.due_at and not self._listening:
                return []
        elif all_usable(block, start, stop):
            self._trigger.push(block, start, stop)
            framer.push(block, start, stop)
            self._fed += stop - start
        else:
            return None
        return self._advance(ending=False)

    def _advance(self, ending: bool) -> list[Arrival]:
        trigger, arrivals = self._trigger, []
        while self._cursor < trigger.frames:
            if self.state is State.FLAGGED:
                if (reading := trigger.read(self._cursor, ending)) is None:
                    break
                arrivals += self._conclude(reading)
            elif self._hold_until is not None and self._cursor >= self._hold_until:
                self._hold_until = None
                trigger.rearm()
                self._go("waited")
            else:
                holding_off = self._hold_until is not None
                stop = min(trigger.frames, self._hold_until or trigger.frames)
                self._cursor = trigger.scan(self._cursor, stop, holding_off)
                if not holding_off and trigger.armed != (self.state is State.ARMED):
                    self._go("learnt" if trigger.armed else "forgot")
                if self._cursor < stop:
                    self._go("picked up")
        for measurement in self._meter.take(ending):
            if len(self._measured) == MOST_MEASUREMENTS:
                self.counts["dropped_measurements"] += 1
            quality, since_ns = self._clock_quality, self._since_gap_ns(measurement.time_ns)
            self._measured.append(
                replace(measurement, clock_quality=quality, since_gap_ns=since_ns)
            )
        return arrivals + self._traced(ending)

    def _since_gap_ns(self, time_ns: int) -> int | None:
        return time_ns - self._time_ns(self._restarted_at) if self._after_gap else None

    def _traced(self, ending: bool) -> list[Arrival]:
        arrivals, taken = [], self._fed - self._restarted_at
        while self._listening:
            first, arrival, picks = self._listening[0]
            if taken < first + self._echo_wait and not ending:
                break
            self._listening.popleft()
            stop = min(taken, first + self._echo_window + self._margin)
            traced_ns = max(0, stop - first - self._margin) * self._period_ns
            traces = self._trigger.traces(picks, stop)
            earth = self._chain.earth_front(picks, stop) if self._chain else None
            arrivals.append(
                replace(arrival, traces=traces, traced_ns=round(traced_ns, 1), earth=earth)
            )
        return arrivals

    def _go(self, event: str) -> None:
        self.state = TRANSITIONS[self.state, event]

    def _conclude(self, reading: Reading) -> list[Arrival]:
        self._cursor = reading.resume
        if reading.glitch:
            self.counts["glitches"] += 1
        if not reading.picks:
            self._go("no front" if self._hold_until is None else "no new front")
            return []
        self._go("timed")
        self._hold_until = reading.resume + self._trigger.hold_off_frames()
        picks, fronts = reading.picks, [self._front(pick) for pick in reading.picks]
        # A mode that the fault barely drives may show only what the other leaks into it.
        faint_db = max([front.snr_db for front in fronts]) - LEAKED_DB
        _, _, n = min([(f.snr_db < faint_db, f.sharpness_ns(), n) for n, f in enumerate(fronts)])
        best = fronts[n]
        arrival = Arrival(
            time_ns=best.time_ns,
            uncertainty_ns=best.uncertainty_ns,
            rise_ns=best.rise_ns,
            quantity=best.quantity,
            mode=best.mode,
            polarity=best.polarity,
            size=best.size,
            main_size=best.main_size,
            snr_db=best.snr_db,
            fired=reading.picked_up,
            over_threshold_db=10 * math.log10(reading.excess),
            fronts=tuple(fronts),
            rate_hz=self.rate_hz,
            clock_quality=self._clock_quality,
            since_gap_ns=self._since_gap_ns(best.time_ns),
        )
        self._meter.flagged(picks[n].position, arrival.time_ns)
        if self._echo_window:
            self._listening.append((int(min([pick.position for pick in picks])), arrival, picks))
        return [arrival]

    def _front(self, pick: Pick) -> Front:
        return Front(
            time_ns=self._time_ns(self._restarted_at + pick.position),
            uncertainty_ns=pick.deviation * self._period_ns,
            rise_ns=pick.rise * self._period_ns,
            quantity=pick.quantity,
            mode=pick.mode,
            polarity=1 if pick.height > 0 else -1,
            size=abs(pick.height),
            main_size=pick.main,
            snr_db=20 * math.log10(pick.ratio),
        )
