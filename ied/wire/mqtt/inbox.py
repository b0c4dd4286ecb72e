"""The messages that wait to be processed."""

import asyncio
import time
from collections import deque

# Four seconds of 1 ms blocks, or fewer large ones.
INBOX_MESSAGES, INBOX_BYTES = 4096, 48 << 20


class Inbox:
    """When full it drops its oldest, since the newest samples are the ones that matter."""

    def __init__(self, most_messages: int = INBOX_MESSAGES, most_bytes: int = INBOX_BYTES) -> None:
        self._messages: deque[tuple[str, bytes, float]] = deque()
        self._most_messages, self._most_bytes = most_messages, most_bytes
        self._bytes = 0
        self._filled: asyncio.Future[None] | None = None
        self.received = self.dropped = 0

    def __len__(self) -> int:
        return len(self._messages)

    def put(self, topic: str, payload: bytes) -> None:
        self._messages.append((topic, payload, time.monotonic()))
        self._bytes += len(payload)
        self.received += 1
        while len(self._messages) > self._most_messages or self._bytes > self._most_bytes:
            self._bytes -= len(self._messages.popleft()[1])
            self.dropped += 1
        if self._filled and not self._filled.done():
            self._filled.set_result(None)

    async def get(self) -> tuple[str, bytes]:
        while not self._messages:
            # Cheaper than an Event, which asks the system for the process's id at each wait.
            loop = self._filled.get_loop() if self._filled else asyncio.get_running_loop()
            self._filled = loop.create_future()
            await self._filled
        topic, payload, _ = self._messages.popleft()
        self._bytes -= len(payload)
        return topic, payload

    def half_full(self) -> bool:
        return 2 * len(self._messages) > self._most_messages or 2 * self._bytes > self._most_bytes

    def waited_s(self) -> float:
        """How long the oldest has been here."""
        return time.monotonic() - self._messages[0][2] if self._messages else 0.0

    def shed(self, topic: str) -> int:
        """Drop all but the newest of this topic, and say how many that was."""
        old = {id(each) for each in [m for m in self._messages if m[0] == topic][:-1]}
        self._messages = deque(each for each in self._messages if id(each) not in old)
        self._bytes = sum(len(payload) for _, payload, _ in self._messages)
        return len(old)
