"""What a link does to the packets that it does not lose: delay, a bottleneck, duplicates and bit errors."""

import heapq
from collections import deque
from collections.abc import Callable
from random import Random
from statistics import NormalDist

from twinref.core.channel.link.conditions import Conditions, Distribution
from twinref.core.channel.link.mahimahi import Opportunities
from twinref.core.channel.link.trace import FORWARDED, MAX_DELAY, OVERFLOW, Fate

_CLIP = 4.0  # standard deviations, as in netem's tables
_TABLE_ENTRIES = 4096
_NORMAL = NormalDist()


def _normal(share: float) -> float:
    return max(-_CLIP, min(_CLIP, _NORMAL.inv_cdf(max(share, 1e-9))))


def _pareto(share: float) -> float:
    return min(_CLIP, ((1 - share) ** (-1 / 3) - 1.5) * 4 / 3)


QUANTILES: dict[Distribution, Callable[[float], float]] = {
    "uniform": lambda share: 2 * share - 1,
    "normal": _normal,
    "pareto": _pareto,
    "paretonormal": lambda share: (_normal(share) + 3 * _pareto(share)) / 4,
}
"""The delay's offset, in units of the jitter, below which a share of the packets falls."""


class RandomState:
    """The random state of one kind of packet on a link."""

    def __init__(self, seed: str) -> None:
        self.random = Random(seed)
        self.since_reorder = 0
        self.has_copy = False  # of the present packet, where that is decided before its loss
        self._last: dict[str, float] = {}

    def roll(self, purpose: str, correlation: float) -> float:
        """netem's correlation: a weighted mean of a new number and the last result."""
        value = self.random.random()
        if correlation:
            value = self._last[purpose] = value + (self._last.get(purpose, value) - value) * correlation
        return value

    def duplicates(self, conditions: Conditions) -> bool:
        chance = conditions.duplicate
        return bool(chance) and self.roll("duplicate", conditions.duplicate_correlation) < chance


class Link:
    """One direction of one flow. As in netem, a packet is delayed first and then waits for the bottleneck."""

    def __init__(self) -> None:
        self._held: list[float] = []
        self._queue: deque[float] = deque()
        self._last_ready = float("-inf")
        self._opportunities: Opportunities | None = None

    def carry(self, size: int, now: float, conditions: Conditions, dice: RandomState) -> Fate:
        c = conditions
        if not (c.delay or c.jitter or c.rate or c.mahimahi or c.duplicate or c.corrupt):
            return FORWARDED
        # All draws come before the queue, so that what overflows leaves later packets' draws alone.
        delay = _latency(c, dice)
        flipped_bit = None
        has_copy = dice.has_copy if c.duplicate_before_loss else dice.duplicates(c)
        copy_delay = _latency(c, dice) if has_copy else None
        if c.corrupt and dice.roll("corrupt", c.corrupt_correlation) < c.corrupt and size:
            flipped_bit = int(dice.random.random() * size * 8)
        total = self._admit(size, now, delay, c)
        if total is None:
            return OVERFLOW
        return Fate("forwarded", total, flipped_bit, self._admit(size, now, copy_delay, c) if has_copy else None)

    def _admit(self, size: int, now: float, delay: float | None, conditions: Conditions) -> float | None:
        """The whole delay, or None where there is no room. A packet without a `delay` is a reordered one."""
        if conditions.limit:
            while self._held and self._held[0] <= now:
                heapq.heappop(self._held)
            if len(self._held) >= conditions.limit:
                return None
        skips_queue, delay = delay is None and conditions.reorder_skips_queue, delay or 0.0
        if (conditions.rate or conditions.mahimahi) and not skips_queue:
            departure = self._enqueue(size + conditions.overhead, now, delay, conditions)
            if departure is None:
                return None
            delay = departure - now
        if conditions.limit:
            heapq.heappush(self._held, now + delay)
        return delay

    def _enqueue(self, size: int, now: float, delay: float, conditions: Conditions) -> float | None:
        ready = self._last_ready = max(now + delay, self._last_ready)
        while self._queue and self._queue[0] <= ready:
            self._queue.popleft()
        start = self._queue[-1] if self._queue else ready
        if len(self._queue) >= conditions.queue or start - now > MAX_DELAY / 2:
            return None
        if conditions.rate:
            departure = start + size * 8 / conditions.rate
        else:
            departure = self._chances(conditions.mahimahi, now).send(size, start)
        self._queue.append(departure)
        return departure

    def _chances(self, stamps: tuple[int, ...], now: float) -> Opportunities:
        if self._opportunities is None or self._opportunities.stamps is not stamps:
            if self._opportunities and self._opportunities.stamps == stamps:
                self._opportunities.stamps = stamps  # a new phase with the same trace carries on in it
            else:
                self._opportunities = Opportunities(stamps, now)
        return self._opportunities


def _latency(conditions: Conditions, dice: RandomState) -> float | None:
    """None for a packet that is reordered."""
    c = conditions
    if c.reorder:
        dice.since_reorder += 1
        if dice.since_reorder >= c.reorder_gap and dice.roll("reorder", c.reorder_correlation) < c.reorder:
            dice.since_reorder = 0
            return None
    if not c.jitter:
        return c.delay
    share = dice.roll("jitter", c.jitter_correlation)
    if c.jitter_correlation:
        # netem takes its 32-bit number modulo the choices, which keeps the spread and undoes most of the correlation.
        choices = 2e9 * c.jitter if c.distribution == "uniform" else _TABLE_ENTRIES
        share = share * 2**32 / choices % 1
    return max(0.0, c.delay + c.jitter * QUANTILES[c.distribution](share))
