"""Delivery that outlasts the broker and the receiver.

A broker's confirmation does not say that the receiver has a message, nor that it will survive with
it. So the sender keeps each one until the receiver's receipt names it. A receipt comes every second
and carries a session, which changes whenever the receiver may have missed something. Nothing is
sent again unless a receipt shows that someone is listening.
"""

import secrets
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ied.wire.messages import ReceiptMessage

# A thousand faults, at four messages each.
MOST_KEPT, MOST_KEPT_BYTES = 4096, 24 << 20
# For each receipt, so that a backlog cannot overrun the receiver.
MOST_RESENT, MOST_RESENT_BYTES = 256, 4 << 20
# A message that no receipt names goes again after this long, then after twice as long.
FIRST_RETRY_S, LAST_RETRY_S = 10.0, 3600.0


@dataclass(slots=True)
class _Kept:
    payload: bytes
    first_s: float
    due_s: float
    wait_s: float = FIRST_RETRY_S


class Courier:
    """The sender's side. `resend` takes a payload and its age, and says whether it went."""

    def __init__(self, resend: Callable[[bytes, int], bool]) -> None:
        self._resend = resend
        self._kept: dict[str, _Kept] = {}
        self._bytes = 0
        self.session: str | None = None
        """None until a receiver has been heard."""
        self.resent = self.abandoned = 0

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
        while len(self._kept) > MOST_KEPT or self._bytes > MOST_KEPT_BYTES:
            self.forget(next(iter(self._kept)))
            self.abandoned += self.session is not None

    def forget(self, key: str) -> None:
        if kept := self._kept.pop(key, None):
            self._bytes -= len(kept.payload)

    def doubt(self) -> None:
        """What has been sent may not have arrived."""
        for kept in self._kept.values():
            kept.due_s, kept.wait_s = 0.0, FIRST_RETRY_S

    def hear(self, receipt: ReceiptMessage) -> None:
        for key in receipt.ids:
            self.forget(key)
        if receipt.session != self.session:
            self.session = receipt.session
            self.doubt()
        now_s, room = time.monotonic(), MOST_RESENT_BYTES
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
