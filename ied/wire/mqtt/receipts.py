"""Delivery that outlasts the broker and the receiver.

A broker's confirmation does not say that the receiver has a message, nor that it will survive with
it. So the sender keeps each one until the receiver's receipt names it. A receipt comes every second
and carries a session, which changes whenever the receiver may have missed something. Nothing is
sent again unless a receipt shows that someone is listening.
"""

import math
import secrets
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ied.wire.messages import ReceiptMessage
from ied.wire.mqtt.spool import Spool

# A thousand faults, at four messages each.
MOST_KEPT, MOST_KEPT_BYTES = 4096, 24 << 20
# For each receipt, so that a backlog cannot overrun the receiver.
MOST_RESENT, MOST_RESENT_BYTES = 256, 4 << 20
# A message that no receipt names goes again after this long, then after twice as long.
FIRST_RETRY_S, LAST_RETRY_S = 10.0, 3600.0
# A receiver names a message within a few seconds. One that has not after two more tries cannot.
UNANSWERED_S = 4 * FIRST_RETRY_S


@dataclass(slots=True)
class _Kept:
    payload: bytes
    first_s: float
    due_s: float
    wait_s: float = FIRST_RETRY_S


class Courier:
    """The sender's side. `resend` takes a payload and its age, and says whether it went.

    With a `spool` it starts with the messages of this `kind` that an earlier run left there.
    """

    def __init__(
        self, resend: Callable[[bytes, int], bool], spool: Spool | None = None, kind: str = ""
    ) -> None:
        self._resend, self._spool, self._kind = resend, spool, kind
        self._kept: dict[str, _Kept] = {}
        self.session: str | None = None
        """None until a receiver has been heard."""
        self.resent = self.abandoned = 0
        now_s, now_ns = time.monotonic(), time.time_ns()
        for key, (sent_ns, payload) in spool.held(kind) if spool else ():
            self._kept[key] = _Kept(payload, now_s - max(0, now_ns - sent_ns) / 1e9, 0.0)
        self._bytes = sum(len(kept.payload) for kept in self._kept.values())
        self._heard_s = self._answered_s = now_s

    def __len__(self) -> int:
        return len(self._kept)

    def __contains__(self, key: str) -> bool:
        return key in self._kept

    def keep(self, key: str, payload: bytes) -> None:
        """It has just been sent."""
        now_s = time.monotonic()
        self.forget(key)
        self._kept[key] = _Kept(payload, now_s, now_s + FIRST_RETRY_S)
        self._bytes += len(payload)
        if self._spool:
            self._spool.put(self._kind, key, payload)
        while len(self._kept) > MOST_KEPT or self._bytes > MOST_KEPT_BYTES:
            self.forget(next(iter(self._kept)))
            self.abandoned += self.session is not None

    def forget(self, key: str) -> None:
        if kept := self._kept.pop(key, None):
            self._bytes -= len(kept.payload)
            if self._spool:
                self._spool.remove(self._kind, key)

    def is_ignored(self) -> bool:
        """Whether receipts go on coming, and have long named none of our messages."""
        oldest_s = next((kept.first_s for kept in self._kept.values()), math.inf)
        return self._heard_s - max(oldest_s, self._answered_s) > UNANSWERED_S

    def doubt(self) -> None:
        """What has been sent may not have arrived."""
        for kept in self._kept.values():
            kept.due_s, kept.wait_s = 0.0, FIRST_RETRY_S

    def hear(self, receipt: ReceiptMessage) -> None:
        self._heard_s = now_s = time.monotonic()
        if receipt.session != self.session or not self._kept.keys().isdisjoint(receipt.ids):
            self._answered_s = now_s
        for key in receipt.ids:
            self.forget(key)
        if receipt.session != self.session:
            self.session = receipt.session
            self.doubt()
        room = MOST_RESENT_BYTES
        for kept in [each for each in self._kept.values() if each.due_s <= now_s][:MOST_RESENT]:
            if room < 0 or not self._resend(kept.payload, round(1e9 * (now_s - kept.first_s))):
                break
            room -= len(kept.payload)
            kept.due_s, kept.wait_s = now_s + kept.wait_s, min(2 * kept.wait_s, LAST_RETRY_S)
            self.resent += 1


class Receipts:
    """The receiver's side."""

    def __init__(self) -> None:
        self._ids: list[str] = []
        self.renew()

    def renew(self) -> None:
        """Ask for all that no receipt has named."""
        self._session = secrets.token_hex(6)

    def add(self, ids: Iterable[str]) -> None:
        self._ids += ids

    def take(self) -> bytes:
        ids, self._ids = self._ids[: ReceiptMessage.MOST_IDS], self._ids[ReceiptMessage.MOST_IDS :]
        return ReceiptMessage(session=self._session, ids=tuple(ids)).encode()
