"""Follows the link's capacity with NADA (RFC 8698), which holds a small queue at the bottleneck.

It departs from the RFC in these ways:

- Only a full queue's losses count against the rate.
- The fast ramp slows near the last known capacity, and ends at the rate that arrives.
- While the bottleneck is mostly idle, the rate leaps towards what it serves. If a queue follows soon, the capacity is
  taken to be falling again, and the rate keeps below it.
- A long queue cuts the rate at once.
- The queue that it aims for depends on the rate alone, not on the user's limit.
- It backs off when reports stop, as RFC 8083 asks, though only to the least rate.
"""

import math
from collections import deque
from typing import NamedTuple, Self

from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.delivery import LinkState

DEFAULT_START, DEFAULT_LEAST = 500_000, 150_000

# The RFC's parameters, by its names.
_KAPPA, _ETA, _TAU = 0.5, 2.0, 0.5
_LOGWIN, _QBOUND = 0.5, 0.05
_LAG = 0.22  # DELTA + DFILT: from a queue's start to the encoder's answer, beyond the round trip

# These were tuned on RFC 8867's varying link and on two flows, with a model encoder.
_QUEUE_AT_1M, _LEAST_AIM, _MOST_AIM = 0.011, 0.005, 0.035
_LEAST_GROWTH, _MOST_GROWTH = 0.12, 0.7  # a second
_NEAR_CAPACITY, _NEAR_GROWTH_AT_1M = 1.15, 0.13  # Growth is slower near the rate at which a queue last formed.
_JITTER_QUEUE = 0.012  # Jitter can make one report show this much without a queue.
LONG_QUEUE, _DRAIN_SECONDS = 0.06, 0.3
_CUT = 0.85
_LEAST_USE = 0.6  # A rate that the encoder leaves more unused than this is not raised.
_HEAVY_LOSS, _EXTREME_LOSS = 0.2, 0.35  # with no queue to show for it: the first holds the rate, the second cuts it
_STALL_SECONDS, _FIRST_STALL_SECONDS, _HALVING_SECONDS = 0.2, 1.5, 0.2
_FLAT_SECONDS, _FLAT_QUEUE = 1.5, 0.015
_PLAIN_STALL_SECONDS = 15.0  # three of RFC 3550's report intervals

# These were tuned on three cellular traces and on simulated fading as well.
# A load is the share of the time that the bottleneck is busy.
_LEAP_LOAD, _LEAP_GROWTH, _LEAP_CALM_SECONDS = 0.6, 4.0, 0.3
_UNPROVEN_LEAP = 1.25  # times what arrives, where frames are too small to make packet trains
_IDLE_LOAD, _UNSTEADY_SECONDS, _UNSTEADY_LOAD = 0.4, 6.0, 0.88
_DEEPEST_RETREAT = 0.6  # on one report, since a single hiccup looks like a fall to nothing


class RateLimits(NamedTuple):
    least: int
    start: int
    most: int

    @classmethod
    def of(cls, coding: CodingSettings) -> Self | None:
        """None where the rate is fixed."""
        if not (most := coding.max_bitrate):
            return None
        least = coding.min_bitrate or min(DEFAULT_LEAST, most // 4, coding.bitrate or most)
        return cls(least, coding.bitrate or min(max(DEFAULT_START, least), most), most)


class CongestionControl:
    """Rates are of the payload, in bits a second. `period` is the frame interval, which bounds how often news comes."""

    def __init__(self, limits: RateLimits, period: float) -> None:
        self.limits, self._period = limits, period
        self._rate = float(limits.start)
        self._queue = self._mean_queue = 0.0
        self._rate_after_draining = self._capacity = 0.0
        self._updated: float | None = None
        self._stalls_at: float | None = None
        self._congested = self._cut = self._idle = -math.inf
        self._rate_when_clear = self._rate
        self._history: deque[tuple[float, float]] = deque()  # of the queue, while the rate has given way to it

    def target(self, now: float) -> int:
        if self._stalls_at is None:
            self._stalls_at = now + _FIRST_STALL_SECONDS + self._period
        return round(self._within_limits(self._rate * 0.5 ** (max(now - self._stalls_at, 0) / _HALVING_SECONDS)))

    def update(self, link: LinkState, sent_rate: float, now: float) -> None:
        delivered = link.rates.delivered / (1 - min(link.lost_share, _HEAVY_LOSS))  # as if none were lost
        self._rate = max(self.target(now), self._rate / 2)
        elapsed = min(now - self._updated, _TAU / 2) if self._updated is not None else 0.0
        self._updated, self._stalls_at = now, now + _STALL_SECONDS + 2 * self._period
        aim = min(max(_QUEUE_AT_1M * (1e6 / self._rate) ** 0.8, _LEAST_AIM), _MOST_AIM)
        self._mean_queue += min(elapsed / _LAG, 1) * (link.queue - self._mean_queue)
        crossing = link.rates.packet_bits / self._rate / 3  # A large packet takes longer, even with no queue.
        if self._mean_queue > aim / 2 + crossing or link.queue > _JITTER_QUEUE + crossing or link.overflows:
            if now - self._congested > _LOGWIN:  # The ramp has gone on past the capacity while this news travelled.
                self._rate = self._capacity = min(self._rate, max(delivered, _CUT * self._rate))
            self._congested = now
        before, lag = self._rate, max(link.round_trip - link.queue, 0) + _LAG
        if now - self._congested > _LOGWIN:
            self._rate *= math.exp(elapsed * self._ramp_growth(lag))
        else:
            # The RFC's gains are stable for round trips up to TAU / 2, so a longer one lowers them.
            tau = max(_TAU, 1.5 * lag)
            change = elapsed / tau * (link.queue - aim) + _ETA * (link.queue - self._queue)
            self._rate *= math.exp(-_KAPPA * change / tau)
        self._follow_service(link, before * math.exp(elapsed * _LEAP_GROWTH), now)
        if sent_rate < _LEAST_USE * before or link.lost_share > _HEAVY_LOSS:
            self._rate = min(self._rate, before)
        if link.queue > LONG_QUEUE and delivered < math.inf:
            self._drain(link.queue, delivered, before)
        elif (link.overflows or link.lost_share > _EXTREME_LOSS) and now - self._cut > lag:
            self._rate, self._cut = min(_CUT * before, self._rate, delivered), now
        elif link.queue < aim:
            self._rate, self._rate_after_draining = max(self._rate, self._rate_after_draining), 0.0
        self._rate, self._queue = self._within_limits(self._rate), link.queue
        self._remember(aim, now)

    def hold(self, lost_share: float, now: float) -> None:
        """For a receiver that sends only plain reports, which are too slow and coarse to raise the rate on."""
        self._rate = self.target(now)
        self._stalls_at = now + _PLAIN_STALL_SECONDS
        if now - self._cut > 1.0:
            factor = 1 - lost_share / 2 if lost_share > _HEAVY_LOSS else 1.1
            self._rate, self._cut = self._within_limits(min(self._rate * factor, self.limits.start)), now

    def path_has_lengthened(self, now: float) -> bool:
        """A delay that stays level while the rate is halved is no queue of ours: the route has changed."""
        queues = [queue for _, queue in self._history]
        if not (queues and self._history[0][0] <= now - _FLAT_SECONDS):
            return False
        return max(queues) - min(queues) < _FLAT_QUEUE

    def rebase(self) -> None:
        self._history.clear()
        self._queue = self._mean_queue = 0.0

    def _ramp_growth(self, lag: float) -> float:
        growth = min(max(_QBOUND / (lag * (lag + 0.1)), _LEAST_GROWTH), _MOST_GROWTH)
        if self._capacity / _NEAR_CAPACITY < self._rate < self._capacity * _NEAR_CAPACITY:
            # The smaller of two flows gains more here, which evens them out.
            return min(growth, _NEAR_GROWTH_AT_1M * math.sqrt(1e6 / self._rate))
        return growth

    def _follow_service(self, link: LinkState, longest_leap: float, now: float) -> None:
        """Another flow's queue keeps the bottleneck busy as well, so one that has not been idle lately caps nothing."""
        rates, is_unsteady = link.rates, now - self._idle < _UNSTEADY_SECONDS
        if rates.service is None:
            return
        if is_unsteady and link.wait > LONG_QUEUE:
            ceiling = max(_UNSTEADY_LOAD * rates.latest_service, _DEEPEST_RETREAT * self._rate)
            self._rate, self._congested = min(self._rate, ceiling), now
        load, calm = rates.delivered / rates.service, now - self._congested
        if load < _LEAP_LOAD and calm > _LEAP_CALM_SECONDS:
            proven = max(rates.train or 0, _UNPROVEN_LEAP * rates.delivered)
            self._rate = max(self._rate, min(_LEAP_LOAD * rates.service, proven, longest_leap))
            self._idle = now if load < _IDLE_LOAD else self._idle
        elif is_unsteady and calm <= _LOGWIN:
            self._rate = min(self._rate, _UNSTEADY_LOAD * rates.service)

    def _drain(self, queue: float, delivered: float, before: float) -> None:
        """Behind a long queue the link is never idle, so what arrives is what it carries."""
        ceiling = delivered * max(1 - queue / _DRAIN_SECONDS, 0.5)
        self._rate = min(max(self._rate, min(before, ceiling / 2)), ceiling)
        self._rate_after_draining = _CUT * delivered

    def _remember(self, aim: float, now: float) -> None:
        if self._queue < aim / 2:
            self._rate_when_clear = self._rate
        if self._queue < aim or self._rate > max(self._rate_when_clear / 2, self.limits.least):
            self._history.clear()
            return
        self._history.append((now, self._queue))
        while len(self._history) > 1 and self._history[1][0] <= now - _FLAT_SECONDS:
            self._history.popleft()

    def _within_limits(self, rate: float) -> float:
        return min(max(rate, self.limits.least), self.limits.most)
