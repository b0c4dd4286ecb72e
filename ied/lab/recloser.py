"""One terminal's breaker: which poles to trip, and whether and when to close it again.

A trip starts the dead time, after which the breaker gets its one shot as soon as the voltages allow
it. A trip within the reclaim time after that is of all poles, and locks the breaker out until a
reset. No I/O and no clock.
"""

import math
from enum import StrEnum
from typing import NamedTuple

from detectors.protection.frames import ALL_PHASES
from detectors.protection.settings import ProtectionSettings

# A close order stands for this long, which is more than any breaker needs to act on it.
PULSE_S = 0.1
# The voltages are checked this often. They must allow the close for the second time, which a dead
# line that rings with its reactors does not, and are awaited until the third after the dead time.
CHECK_S, ALLOWED_S, WINDOW_S = 0.01, 0.05, 1.0


class RecloserState(StrEnum):
    """The values are those of the bridge's status."""

    READY = "ready"
    DEAD = "in_progress"
    RECLAIM = "successful"
    LOCKED_OUT = "locked_out"


TRANSITIONS = {
    (RecloserState.READY, "trip"): RecloserState.DEAD,
    (RecloserState.READY, "final trip"): RecloserState.LOCKED_OUT,
    (RecloserState.DEAD, "trip"): RecloserState.DEAD,
    (RecloserState.DEAD, "final trip"): RecloserState.LOCKED_OUT,
    (RecloserState.DEAD, "waited"): RecloserState.RECLAIM,
    (RecloserState.RECLAIM, "final trip"): RecloserState.LOCKED_OUT,
    (RecloserState.RECLAIM, "waited"): RecloserState.READY,
    (RecloserState.LOCKED_OUT, "final trip"): RecloserState.LOCKED_OUT,
    (RecloserState.LOCKED_OUT, "reset"): RecloserState.READY,
}


class Orders(NamedTuple):
    poles: int = 0
    """A bit for each pole to trip."""
    close: bool = False
    lockout: bool = False

    def values(self) -> tuple[bool, ...]:
        return (*(bool(self.poles >> n & 1) for n in range(3)), self.close, self.lockout)


class Recloser:
    """Trips and recloses one breaker. Without `[protection.recloser]` it only trips."""

    def __init__(self, settings: ProtectionSettings, ac: bool) -> None:
        own = settings.recloser
        self._settings = own if own and own.enabled else None
        self._ac, self._single_pole = ac, settings.single_pole
        self.state, self.orders = RecloserState.READY, Orders()
        self.open_poles = 0
        self._pulse_s = self._timer_s = self._allowed_s = self._dead_s = math.inf

    @property
    def due_s(self) -> float:
        """When `tick` next has something to do."""
        return min(self._pulse_s, self._timer_s)

    def trip(self, poles: int, now_s: float, final: bool = False) -> None:
        """The order stands until `current_has_gone`. After a `final` trip there is no reclose."""
        self.open_poles *= self.state is RecloserState.DEAD or bool(self.orders.poles)
        if not (poles & ~self.open_poles or final):
            return
        # A further phase once the first pole is open is a second fault, in the dead time.
        final |= self.state is RecloserState.DEAD and not self.orders.poles
        final |= self.state in (RecloserState.RECLAIM, RecloserState.LOCKED_OUT)
        poles |= self.open_poles
        if self._ac and (final or not self._single_pole or poles & (poles - 1)):
            poles = ALL_PHASES
        if self._settings:
            self.state = TRANSITIONS[self.state, "final trip" if final else "trip"]
            self._dead_s, self._allowed_s = now_s + self._settings.dead_ms / 1e3, math.inf
            self._timer_s = math.inf if final else self._dead_s - ALLOWED_S
        self.open_poles, self._pulse_s = poles, math.inf
        self.orders = Orders(poles, False, self.state is RecloserState.LOCKED_OUT)

    def current_has_gone(self) -> None:
        self.orders = self.orders._replace(poles=0)

    def tick(self, now_s: float, blocked: bool, in_step: bool) -> None:
        """A reclose that is `blocked` as the dead time ends is given up."""
        if now_s >= self._pulse_s:
            self.orders, self._pulse_s = self.orders._replace(close=False), math.inf
        if not self._settings or now_s < self._timer_s:
            return
        if self.state is RecloserState.RECLAIM:
            self.state, self._timer_s = TRANSITIONS[self.state, "waited"], math.inf
            return
        in_step &= not self.orders.poles
        self._allowed_s = min(self._allowed_s, now_s + ALLOWED_S) if in_step else math.inf
        if (blocked and now_s >= self._dead_s) or now_s >= self._dead_s + WINDOW_S:
            self.trip(ALL_PHASES, now_s, True)  # a line must not stay with one pole open
        elif now_s >= max(self._allowed_s, self._dead_s):
            self.state, self.orders = TRANSITIONS[self.state, "waited"], Orders(close=True)
            self._timer_s = now_s + self._settings.reclaim_ms / 1e3
            self._pulse_s = now_s + PULSE_S
        else:
            due_s = (each for each in (self._dead_s, self._allowed_s) if each > now_s)
            self._timer_s = min(now_s + CHECK_S, *due_s, math.inf)

    def reset(self) -> None:
        """It ends a lock-out, and lets a trip, a dead time or a reclaim time run on."""
        self.state = TRANSITIONS.get((self.state, "reset"), self.state)
        self.orders = self.orders._replace(lockout=False)
