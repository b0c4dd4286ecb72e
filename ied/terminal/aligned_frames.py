"""Lines up the terminals' frames for a user's element, as arrays of V and A."""

from collections import deque
from collections.abc import Iterator

from detectors.protection.frames import Frames
from detectors.protection.scheme import APART


class AlignedFrames:
    def __init__(self, terminals: int) -> None:
        self._waiting: list[deque[Frames]] = [deque() for _ in range(terminals)]

    def hear(self, end: int, frames: Frames) -> None:
        own = self._waiting[end]
        if own and frames.first < own[-1].stop:
            own.clear()  # its stream has started again
        own.append(frames)
        while frames.stop - own[0].stop > APART:
            own.popleft()

    def take(self) -> Iterator[list[Frames]]:
        """Each stretch that every terminal has sent, once."""
        while all(self._waiting):
            heads = [own.popleft() for own in self._waiting]
            first, stop = max(each.first for each in heads), min(each.stop for each in heads)
            for own, head in zip(self._waiting, heads, strict=True):
                if head.stop > stop:
                    rest = max(stop, head.first)
                    own.appendleft(Frames(rest, head.rows[rest - head.first :]))
            if first < stop:
                yield [Frames(first, h.rows[first - h.first : stop - h.first]) for h in heads]
