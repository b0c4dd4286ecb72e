"""The stand-in's breakers, which obey the orders that come back by pole."""

from collections.abc import Collection, Sequence
from typing import Any

from ied.settings.lab import CLOSE, FAILURE, LOCKOUT, TRIP, TRIP_POLES, point_of
from ied.settings.line import LineSettings
from sim_sources.emt.disturbances import Order
from sim_sources.emt.equipment import Breaker

# From an order until the contacts part, and until they touch.
OPENING_S, CLOSING_S = 0.045, 0.06
# An auxiliary contact follows the main ones by the longest arc.
ARCING_S = 0.02
# Open poles wait this long for a reclose beyond the dead time, and then return by themselves.
WAITING_S = 0.15


def pole_signals(terminal: str, signals: Collection[str]) -> list[str]:
    """The signal that trips each pole. A link that carries none by pole trips all three by one."""
    by_pole = [point_of(terminal, pole) for pole in TRIP_POLES]
    return by_pole if any(name in signals for name in by_pole) else [point_of(terminal, TRIP)] * 3


class Breakers:
    """The stand-in's breakers during one fault. Times count from the fault's start."""

    def __init__(
        self,
        line: LineSettings,
        breakers: Sequence[Breaker],
        signals: Collection[str],
        dead_s: float | None = None,
    ) -> None:
        """`signals` are those that the link carries. `dead_s` replaces that of the settings."""
        self._breakers = breakers
        self._names = [terminal.name for terminal in line.terminals]
        self._poles = [pole_signals(name, signals) for name in self._names]
        recloser = line.protection and line.protection.recloser
        own_s = recloser.dead_ms / 1e3 if recloser and recloser.enabled else 0.0
        self._dead_s = own_s if dead_s is None else dead_s
        self._open: dict[tuple[int, int], float] = {}
        self.orders: list[Order] = []
        self._tripped: dict[str, str] = {}
        self._reclosed = self._locked_out = False
        self._failed: list[str] = []

    def obey(self, risen: set[str], now_s: float) -> bool:
        """Whether the signals that have just risen move a pole."""
        count = len(self.orders)
        for end, name in enumerate(self._names):
            self._locked_out |= point_of(name, LOCKOUT) in risen
            self._failed += [name] * (point_of(name, FAILURE) in risen)
            for pole, signal in enumerate(self._poles[end]):
                if signal in risen and (end, pole) not in self._open:
                    self._open[end, pole] = at_s = now_s + OPENING_S
                    self.orders.append(Order(at_s, end, pole, closes=False))
                    if not self._reclosed:
                        self._tripped[name] = "".join(
                            sorted(self._tripped.get(name, "") + "ABC"[pole])
                        )
                elif point_of(name, CLOSE) in risen and (end, pole) in self._open:
                    del self._open[end, pole]
                    self._reclosed = True
                    self.orders.append(Order(now_s + CLOSING_S, end, pole, closes=True))
        return len(self.orders) > count

    def lasts_s(self) -> float:
        """How long the line must be simulated for these orders and the next."""
        # The other terminals close once the first has made the line live.
        waits_s = WAITING_S + self._dead_s * (not self._reclosed)
        return max(map(self._moves_s, self.orders)) + waits_s * bool(
            self._open and not self._locked_out
        )

    def shows_open(self, name: str, now_s: float) -> bool:
        """Its auxiliary contact opens with the last of the three poles."""
        end = self._names.index(name)
        moved = (
            o
            for o in self.orders
            if o.terminal == end and self._moves_s(o) + ARCING_S * (not o.closes) <= now_s
        )
        return not self._breakers[end].stuck and sum(-1 if o.closes else 1 for o in moved) == 3

    def _moves_s(self, order: Order) -> float:
        return order.at_s + self._breakers[order.terminal].delay_s(order.pole)

    def report(self) -> dict[str, Any]:
        moved = {"poles": self._tripped, "reclosed": self._reclosed, "lockout": self._locked_out}
        return moved | {"failed": self._failed}
