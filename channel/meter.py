"""A sum over the last few seconds, for rates and ratios."""

from collections import deque


class Meter:
    def __init__(self, window: float) -> None:
        self._window = window
        self._entries: deque[tuple[float, int]] = deque()
        self._total = 0

    def add(self, amount: int, now: float) -> None:
        self._entries.append((now, amount))
        self._total = self.total(now) + amount

    def total(self, now: float) -> int:
        while self._entries and self._entries[0][0] <= now - self._window:
            self._total -= self._entries.popleft()[1]
        return self._total

    def per_second(self, now: float) -> float:
        return self.total(now) / self._window
