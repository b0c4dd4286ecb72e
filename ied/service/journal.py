"""A locator's latest messages and events on its own disk, from which its next run goes on.

The senders keep only what has had no receipt. Without the journal, a terminal's late messages would
meet a locator that knows nothing of their fault, and would make a second event of it.
"""

import contextlib
from collections.abc import Iterator

from ied.wire.block_codec import MalformedError
from ied.wire.messages import (
    ActionMessage,
    EventMessage,
    FlagMessage,
    MeasurementMessage,
    decode,
)
from ied.wire.mqtt.spool import Spool
from ied.wire.payloads import flag_payload
from locator import Flag, Report
from locator.event import Action

# Those of about 64 faults. A locator works them all out again before it listens.
MOST_MESSAGES = 512
# The spool's kinds. The first keeps each event's latest revision.
_EVENTS, _MESSAGES = "published", "heard"
_MODELS: dict[str, type[FlagMessage | MeasurementMessage | ActionMessage]] = {
    Flag.__name__: FlagMessage,
    Report.__name__: MeasurementMessage,
    Action.__name__: ActionMessage,
}


class Journal:
    def __init__(self, line: str, spool: Spool) -> None:
        self._line, self._spool = line, spool
        self._keys = {
            kind: {key.rpartition("@")[0]: key for key, _ in spool.held(kind)}
            for kind in (_EVENTS, _MESSAGES)
        }
        """The spool's key for each message's or event's name, the oldest first."""

    def messages(self) -> Iterator[Flag | Report | Action]:
        for key, (_, payload) in self._spool.held(_MESSAGES):
            with contextlib.suppress(MalformedError, KeyError):
                yield decode(_MODELS[key.partition(" ")[0]], payload).flag()

    def events(self) -> Iterator[EventMessage]:
        for _, (_, payload) in self._spool.held(_EVENTS):
            with contextlib.suppress(MalformedError):
                yield decode(EventMessage, payload)

    def heard(self, message: Flag | Report | Action) -> None:
        facts = ascii((message.terminal, message.stream, message.time_ns, message.id))
        name = f"{type(message).__name__} {facts}"
        if name not in self._keys[_MESSAGES]:
            self._put(_MESSAGES, name, "", flag_payload(self._line, message))

    def published(self, event_id: str, revision: int, payload: bytes) -> None:
        self._put(_EVENTS, event_id, str(revision), payload)

    def _put(self, kind: str, name: str, version: str, payload: bytes) -> None:
        """A spool writes each key once, so a new version needs a key of its own."""
        keys = self._keys[kind]
        if name in keys:
            self._spool.remove(kind, keys.pop(name))
        keys[name] = f"{name}@{version}"
        self._spool.put(kind, keys[name], payload)
        if len(keys) > MOST_MESSAGES:
            self._spool.remove(kind, keys.pop(next(iter(keys))))
