"""Gathers a terminal's pick-ups and trips into the messages that go to the locator."""

from collections.abc import Callable, Iterable

from detectors.protection.operations import Pickup, Trip
from detectors.protection.signals import Indication
from locator.event import Action

# A trip goes at once. Pick-ups go with it, or once the first of them is this old.
GATHER_NS = 20_000_000
MOST_PICKUPS = 32


class Reporter:
    def __init__(self, terminal: str, new_id: Callable[[], str]) -> None:
        self._terminal, self._new_id = terminal, new_id
        self._pickups: list[Pickup] = []

    @property
    def waiting(self) -> bool:
        return bool(self._pickups)

    def take(self, told: Iterable[Indication], stream: str, now_ns: float) -> list[Action]:
        """`now_ns` is how far the samples have come."""
        actions = []
        for each in sorted(told, key=lambda each: each.time_ns):
            actions += self._overdue(stream, each.time_ns)
            if isinstance(each, Trip):
                actions.append(self._action(stream, (each,)))
            elif isinstance(each, Pickup) and len(self._pickups) < MOST_PICKUPS:
                self._pickups.append(each)
        return actions + self._overdue(stream, now_ns)

    def _overdue(self, stream: str, now_ns: float) -> list[Action]:
        if not self._pickups or 0 <= now_ns - self._pickups[0].time_ns < GATHER_NS:
            return []
        # Noise starts the protection now and then, which alone is no news.
        if all(each.element == "start" for each in self._pickups):
            self._pickups.clear()
            return []
        return [self._action(stream, ())]

    def _action(self, stream: str, trips: tuple[Trip, ...]) -> Action:
        pickups, self._pickups = tuple(self._pickups), []
        return Action(
            id=self._new_id(), terminal=self._terminal, stream=stream, trips=trips, pickups=pickups
        )
