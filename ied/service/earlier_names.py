"""Keeps an event's id when a locator that has started again works it out once more.

An id is made of the first flag that the locator has, and the terminals may come back in any order.
"""

import contextlib
from collections.abc import Iterable
from dataclasses import replace

from ied.wire.block_codec import MalformedError
from ied.wire.messages import EventMessage, decode
from locator import FaultEvent


class EarlierNames:
    def __init__(self, payloads: Iterable[bytes]) -> None:
        """`payloads` are the events that the earlier run left on its disk."""
        self._names: dict[str, str] = {}
        """The key is a flag's id. An id is its sequence's name, a full stop and a number."""
        for payload in payloads:
            with contextlib.suppress(MalformedError):
                event = decode(EventMessage, payload)
                self._names |= dict.fromkeys(event.flag_ids, event.id.rpartition(".")[0])

    def renamed(self, event: FaultEvent) -> FaultEvent:
        name, _, number = event.id.rpartition(".")
        earlier = self._names.get(name)
        return replace(event, id=f"{earlier}.{number}") if earlier else event
