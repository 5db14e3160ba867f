"""Spreads a frame's packets over time, so that they do not meet a bottleneck as one burst."""

import math
from collections import deque
from collections.abc import Callable

from twinref.core.sender.transmitter import Datagram

PACE_FACTOR = 2.0  # a frame of mean size leaves within half a frame interval


class Pacer:
    """Datagrams leave at twice the stream's bitrate, or faster where that would hold one for longer than `allowance`.

    `on_departure` is told of each datagram as it leaves.
    """

    def __init__(self, on_departure: Callable[[bytes, float], None] = lambda data, now: None) -> None:
        self.bitrate = 0.0
        self.allowance = 0.0
        self._on_departure = on_departure
        self._queue: deque[Datagram] = deque()
        self._resends: deque[Datagram] = deque()
        self._bytes = 0
        self._deadline = self._free_at = -math.inf

    @property
    def next_due(self) -> float | None:
        return self._free_at if self._queue or self._resends else None

    def wait_for(self, size: int) -> float:
        """How long after the first of `size` bytes the last will leave, at most."""
        return min(8 * size / (PACE_FACTOR * self.bitrate), self.allowance) if self.bitrate else self.allowance

    def add(self, datagrams: list[Datagram], now: float, *, resends: bool = False) -> list[Datagram]:
        """Returns what leaves at once. Resends overtake the packets that wait."""
        if datagrams:
            if self.next_due is None:
                # Frames are further apart than they take to leave, so none waits for the one before.
                self._free_at, self._deadline = now, now + self.allowance
            elif not resends:
                self._deadline = now + self.allowance
            (self._resends if resends else self._queue).extend(datagrams)
            self._bytes += sum(len(datagram.data) for datagram in datagrams)
        return self.release(now)

    def release(self, now: float) -> list[Datagram]:
        leaving = []
        while (due := self.next_due) is not None and due <= now:
            datagram = (self._resends or self._queue).popleft()
            size = len(datagram.data)
            share_of_time_left = max(self._deadline - due, 0) * size / self._bytes
            # Counted from when it was due, so that a timer which fires late does not slow the pace.
            self._free_at = due + min(self.wait_for(size), share_of_time_left)
            self._bytes -= size
            self._on_departure(datagram.data, now)
            leaving.append(datagram)
        return leaving
