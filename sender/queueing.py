"""What one-way delays say of the bottleneck's queue: how long it is, and whether a loss was its overflow."""

import math
from collections import deque

from twinref.core.channel.rtp.rtcp import COMPACT_SECOND
from twinref.core.sender.loss_estimate import evidence_of_difference

_CLOCK_SPAN = (1 << 32) / COMPACT_SECOND
_BASE_SECONDS = 60.0  # clocks that differ by 100 ppm drift 6 ms apart in this time
_STANDING_SECONDS = 0.1  # spans a few frames, whose first packets do not wait behind their own burst
CLOCK_RESOLUTION = 0.002

_PEAK_SECONDS = 5.0
_LEAST_QUEUE, _NEAR_FULL, _SURELY_FULL = 0.005, 0.6, 0.1
_OVERFLOW_EVIDENCE = 7.0  # Random loss passes this less than one time in a hundred.


class RecentMinimum:
    def __init__(self, window: float) -> None:
        self._window = window
        self._rising: deque[tuple[float, float]] = deque()

    @property
    def value(self) -> float:
        return self._rising[0][1] if self._rising else math.inf

    def add(self, value: float, now: float) -> float:
        while self._rising and self._rising[-1][1] >= value:
            self._rising.pop()
        self._rising.append((now, value))
        while self._rising[0][0] < now - self._window:
            self._rising.popleft()
        return self.value

    def clear(self) -> None:
        self._rising.clear()


class QueueDelay:
    """One path's queueing delay, as the one-way delay above its recent least. The two clocks need not agree."""

    def __init__(self) -> None:
        self._offset: float | None = None
        self._base = RecentMinimum(_BASE_SECONDS)
        self._standing = RecentMinimum(_STANDING_SECONDS)

    @property
    def standing(self) -> float:
        """The queue that does not drain between frames."""
        return self._standing.value

    def add(self, left: float, arrived: float, round_trip: float) -> float:
        """Returns this packet's wait. `arrived` is on the receiver's clock, which wraps."""
        if self._offset is None:
            self._offset = arrived - left
        one_way = (arrived - left - self._offset + _CLOCK_SPAN / 2) % _CLOCK_SPAN - _CLOCK_SPAN / 2
        if one_way - self._base.value > round_trip + CLOCK_RESOLUTION:  # impossible, so the other clock has stepped
            self._base.clear()
        wait = one_way - self._base.add(one_way, left)
        self._standing.add(wait, left + wait)  # by arrival, so that a queue which grows fast shows at once
        return wait

    def rebase(self) -> None:
        """Takes the present delay for the path's own."""
        self._base.clear()


class OverflowDetector:
    """A queue overflows only when it is near its longest, while random loss strikes at any length."""

    def __init__(self) -> None:
        self._negated_peak = RecentMinimum(_PEAK_SECONDS)
        self._packets, self._bursts = [0.0, 0.0], [0.0, 0.0]  # while it is short, and while it is near full
        self._is_near_full = False
        self._wait, self._time = 0.0, -math.inf

    def arrived(self, wait: float, left: float) -> None:
        peak = -self._negated_peak.add(-wait, left)
        self._wait, self._is_near_full = wait, wait >= max(_NEAR_FULL * peak, _LEAST_QUEUE)
        keep, self._time = math.exp(min(self._time - left, 0) / _PEAK_SECONDS), left
        self._packets = [count * keep for count in self._packets]
        self._bursts = [count * keep for count in self._bursts]
        self._packets[self._is_near_full] += 1

    def is_overflow(self) -> bool:
        """Counts a burst of losses that follows the latest arrival, and judges it."""
        self._bursts[self._is_near_full] += 1
        if not self._is_near_full:
            return False
        (short, full), (lost_short, lost_full) = self._packets, self._bursts
        is_likelier = lost_full * short > 2 * lost_short * full
        is_proven = evidence_of_difference(lost_full, full, lost_short, short) > _OVERFLOW_EVIDENCE
        return self._wait > _SURELY_FULL or (is_likelier and is_proven)
