"""A limit on how often something may happen."""

import time


class RateLimit:
    """A bucket that holds `burst` tokens and gains `per_s` of them a second."""

    def __init__(self, per_s: float, burst: int) -> None:
        self._per_s, self._burst = per_s, burst
        self._tokens, self._at_s = float(burst), time.monotonic()
        self.refused = 0

    def take(self) -> bool:
        now_s = time.monotonic()
        self._tokens = min(self._burst, self._tokens + self._per_s * (now_s - self._at_s))
        self._at_s = now_s
        if self._tokens < 1:
            self.refused += 1
            return False
        self._tokens -= 1
        return True
