"""Whether parity or keyframes should end the damage of a loss, and how much of either a channel is worth.

Each option is tried on a simulated channel. Its cost is the bits that it takes plus the damage that it leaves, both
as the logarithm of the factor by which the bitrate would have to grow to make up for them.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

GROUP = 6  # frames from one anchor to the next
KEYFRAME_BUDGET = 0.05  # of the picture bytes, for the keyframes that back parity up

_ERROR_OF_A_LOSS = 4  # the squared error of concealing a whole frame, over that of quantising it
_RATE_PER_ERROR = 0.75  # Growing the bitrate by e ** 0.75 divides the squared error by e.
_PARITY_EXTRA_COST = 0.05  # its headers, less what predicting anchors only from anchors costs keyframes
_SHARES = (0.03, 0.06, 0.09, 0.12, 0.16, 0.2, 0.25, 0.3, 0.36, 0.42, 0.5, 0.6, 0.7, 0.85, 1)
_INTERVALS = tuple(GROUP * groups for groups in (1, 2, 3, 4, 5, 6, 8, 10, 15))
_BURSTS = 500
_LEAST_PACKETS, _MOST_PACKETS = 4_000, 20_000
_SIZE_SPREAD = 0.5  # of the logarithm of a frame's size

Errors = NDArray[np.float64]  # by frame: how many frames' worth of loss it shows


@dataclass(frozen=True)
class Protection:
    share: float = 0  # parity bytes for each picture byte
    interval: int = 0  # frames between keyframes, where they do the work; anchors then predict only from anchors
    damaged: float = 0  # the share of frames that show a loss
    damage_cost: float = 0

    def cost(self, keyframe_ratio: float) -> float:
        """`keyframe_ratio` is what a keyframe takes more than an anchor, in mean frames."""
        if self.interval:
            return math.log1p(keyframe_ratio / self.interval) + self.damage_cost
        return math.log1p(self.share) + KEYFRAME_BUDGET + _PARITY_EXTRA_COST + self.damage_cost


def _leaving(errors: Errors, share: float = 0, interval: int = 0) -> Protection:
    cost = _RATE_PER_ERROR * np.log1p(_ERROR_OF_A_LOSS * errors).mean()
    return Protection(share, interval, float((errors > 0).mean()), float(cost))


def _since(is_start: NDArray[np.bool_], losses: Errors) -> Errors:
    """A running sum that begins again at each start."""
    sums = np.cumsum(losses)
    return sums - np.maximum.accumulate(np.where(is_start, sums - losses, 0))


def _geometric(mean: float) -> NDArray[np.int64]:
    """Evenly spaced quantiles, so that the rare long runs come in their true share."""
    survivals = (np.arange(_BURSTS) + 0.5) / _BURSTS
    return np.ceil(np.log(survivals) / math.log(max(1 - 1 / mean, 1e-9))).astype(np.int64)


class SimulatedChannel:
    """A Gilbert channel, for frames of some packets each and a receiver that waits `delay` frames."""

    def __init__(self, loss: float, burst: float, packets: int, delay: int) -> None:
        random, loss = np.random.default_rng(0), min(max(loss, 1e-6), 0.9)
        gap = max(burst * (1 - loss) / loss, 1)
        runs = np.stack([random.permutation(_geometric(mean)) for mean in (gap, burst)], axis=1).ravel()
        runs = runs[: max(np.searchsorted(np.cumsum(runs), _MOST_PACKETS), 2)].clip(max=_MOST_PACKETS)
        frames = max(int(runs.sum()), _LEAST_PACKETS) // packets
        self._lost = np.resize(np.repeat(np.arange(len(runs)) % 2 == 1, runs), frames * packets)
        spread = _SIZE_SPREAD / packets
        self._sizes = random.lognormal(-(spread**2) / 2, spread, len(self._lost))
        self._packets, self._delay = packets, delay
        self.with_parity = cache(self._simulate_parity)  # An encoder with a set share asks again for every group.

    def _simulate_parity(self, share: float) -> Protection:
        backlog = np.cumsum(np.where(self._lost, self._sizes, -share))
        is_clear = backlog <= np.minimum.accumulate(np.minimum(backlog, 0))
        places = np.arange(len(backlog))
        last_clear = np.maximum.accumulate(np.where(is_clear, places, -1))
        ends = places[self._packets - 1 :: self._packets]
        # A frame is sound if the backlog empties between its last packet and its deadline.
        is_sound = last_clear[np.minimum(ends + self._delay * self._packets, places[-1])] >= ends
        errors = _since(is_clear, self._lost / self._packets)[ends]
        return _leaving(np.where(is_sound, 0, errors), share)

    def with_keyframes(self, interval: int) -> Protection:
        losses = self._lost.reshape(-1, self._packets).mean(axis=1)
        ages = np.arange(len(losses))
        is_anchor = ages % GROUP == 0
        inherited = _since((ages % interval == 0) & (losses < 1), losses * is_anchor)
        return _leaving(inherited + _since(is_anchor, losses * ~is_anchor), interval=interval)

    @cached_property
    def best_parity(self) -> Protection:
        return min(map(self.with_parity, _SHARES), key=lambda option: option.cost(0))

    @cached_property
    def keyframe_options(self) -> list[Protection]:
        return list(map(self.with_keyframes, _INTERVALS))


simulated_channel = lru_cache(maxsize=32)(SimulatedChannel)
