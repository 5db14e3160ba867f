"""The loss that is left after repair: how much parity and how many keyframes a link is worth.

Each option is tried on a simulated link. Its cost is the bits that it takes plus the damage that it leaves, both as
the logarithm of the factor by which the bitrate would have to grow to make up for them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

SHARES = (0.03, 0.06, 0.09, 0.12, 0.16, 0.2, 0.25, 0.3, 0.36, 0.42, 0.5, 0.6, 0.7, 0.85, 1)
THUMBNAIL_SHARE = 0.04  # of the picture bytes. From 2 to 7%, the mean PSNR hardly differs.
THUMBNAIL_PERIOD = 4  # frames, at most

_RATE_PER_ERROR = 0.75  # Growing the bitrate by e ** 0.75 divides the squared error by e.
_WORST_SHARE = 0.05
_FRAMES = 6_000
_LEAST_BURSTS, _MOST_BURSTS = 60, 600
_LEAST_LOSS, _MOST_LOSS = 0.01, 0.9  # Below the least, losses seldom meet, so their damage is scaled down.
_SIZE_SPREAD = 0.5  # of the logarithm of a frame's size
# On measured links, a long mean burst is a mix of single losses and outages, in clusters with long calms between.
# These were set from half of the Wi-Fi and Starlink patterns that docs/results/ablation.md names.
_CALM_GAPS, _CALM_TIME = 0.1, 0.9  # the share of the gaps that are calms, and of the time that they hold
_SINGLE_LOSSES = 0.5  # of the bursts
_CLUSTERED_BY_BURST = (2, 6), (0, 0.85)  # the share of the simulation that is so, by the mean burst
_CLUSTERED_BY_LOSS = (0.07, 0.1), (1, 0)  # and a factor for the loss: no measured link was worse than 7%

Errors = NDArray[np.float64]  # by interval and frame: how many frames' worth of loss it shows
Number = TypeVar("Number", int, float)


class Carriage(NamedTuple):
    """What depends on whether frames are cut into packets."""

    error_of_a_loss: float  # the squared error of concealing a whole frame, over that of quantising it
    worst_weight: float  # of the worst frames beside the mean
    parity_yield: float  # lost bytes that a byte of parity makes up for
    parity_cost: float  # its headers, less what predicting anchors only from anchors costs the other way
    keyframe_lead: int  # a keyframe meets the losses of this many more frames, since it takes more packets
    thumbnail_error: float = math.inf  # the most frames' worth of loss that a picture shows beside its thumbnail


# Tuned on the clips and patterns that docs/results/ablation.md names.
WHOLE_FRAMES = Carriage(4, 0, 1, 0.05, 0)
PACKETS = Carriage(12, 0.035, 0.95, 0, 3)
PACKETS_WITH_THUMBNAILS = PACKETS._replace(thumbnail_error=1.5)


@dataclass(frozen=True)
class Protection:
    share: float = 0  # parity bytes for each picture byte
    interval: int = 0  # frames from one keyframe or intra sweep to the next
    damaged: float = 0  # the share of frames that show a loss
    damage_cost: float = 0
    is_chained: bool = False  # anchors predict only from anchors, so a loss between them ends at the next
    has_thumbnails: bool = False

    def cost(self, keyframe_ratio: float) -> float:
        """`keyframe_ratio` is what a keyframe takes more than an anchor, in mean frames."""
        keyframes = keyframe_ratio / self.interval if self.interval else 0
        thumbnails = THUMBNAIL_SHARE * self.has_thumbnails
        return math.log1p(self.share) + math.log1p(keyframes) + thumbnails + self.damage_cost


def _since(is_start: NDArray[np.bool_], losses: Errors) -> Errors:
    """A running sum along the last axis that begins again at each start."""
    sums = np.cumsum(losses, axis=-1)
    return sums - np.maximum.accumulate(np.where(is_start, sums - losses, 0), axis=-1)


def _geometric(mean: float, count: int) -> NDArray[np.float64]:
    """Evenly spaced quantiles, so that the rare long runs come in their true share."""
    survivals = (np.arange(count) + 0.5) / count
    return np.ceil(np.log(survivals) / math.log(max(1 - 1 / max(mean, 1), 1e-9)))


def _runs(loss: float, burst: float, count: int, random: np.random.Generator) -> NDArray[np.float64]:
    """Lengths of gaps and bursts in turn: a Gilbert link, and then one with the same means whose bursts cluster."""
    gap = burst * (1 - loss) / loss
    clustered = round(count * float(np.interp(burst, *_CLUSTERED_BY_BURST) * np.interp(loss, *_CLUSTERED_BY_LOSS)))
    calms = math.ceil(clustered * _CALM_GAPS)
    parts = [(_geometric(gap, count - clustered), _geometric(burst, count - clustered))]
    if clustered > calms:
        time = gap * clustered
        long, short = _CALM_TIME * time / calms, (1 - _CALM_TIME) * time / (clustered - calms)
        gaps = np.concatenate([_geometric(long, calms), _geometric(short, clustered - calms)])
        singles = int(_SINGLE_LOSSES * clustered)
        outages = _geometric((burst * clustered - singles) / (clustered - singles), clustered - singles)
        parts.append((gaps, np.concatenate([np.ones(singles), outages])))
    return np.concatenate([np.stack([random.permutation(one) for one in part], axis=1).ravel() for part in parts])


class SimulatedChannel:
    """A bursty link, for frames of `packets` packets each and a receiver that waits `delay` frames."""

    def __init__(self, loss: float, burst: float, packets: float, delay: int, carriage: Carriage = WHOLE_FRAMES):
        random, simulated = np.random.default_rng(0), min(max(loss, _LEAST_LOSS), _MOST_LOSS)
        count = min(max(round(_FRAMES * packets * simulated / burst), _LEAST_BURSTS), _MOST_BURSTS)
        runs = _runs(simulated, burst, count, random)
        ends = np.cumsum(runs)
        edges = np.floor(np.arange(min(ends[-1] / packets, 4 * _FRAMES) + 1) * packets)
        lost_so_far = np.interp(edges, ends, np.cumsum(runs * (np.arange(len(runs)) % 2)))
        self._lost = np.diff(lost_so_far) / packets  # by frame, the share of its packets
        spread = _SIZE_SPREAD / packets
        self._sizes = random.lognormal(-(spread**2) / 2, spread, len(self._lost))
        # A slice is decoded up to its first missing packet.
        self._missing = np.where(self._lost > 0, np.minimum((1 + self._lost) / 2, 1), 0)
        self._delay, self._carriage, self._rarity = delay, carriage, min(loss / simulated, 1)
        self.with_parity = cache(self._simulate_parity)
        self.with_keyframes = cache(self._simulate_chain)

    def _intervals(self, values: Errors, interval: int) -> Errors:
        return np.resize(values, (max(len(values) // interval, 1), interval))

    def _leaving(self, errors: Errors) -> tuple[float, float]:
        """The share of frames that show damage, and what it costs."""
        costs = _RATE_PER_ERROR * np.log1p(self._carriage.error_of_a_loss * errors[errors > 0])
        worst = max(round(_WORST_SHARE * errors.size / max(self._rarity, 1e-3)), 1)
        cost = self._rarity * costs.sum() / errors.size
        cost += self._carriage.worst_weight * np.sort(costs)[-worst:].sum() / worst
        return self._rarity * len(costs) / errors.size, float(cost)

    def _simulate_parity(self, share: float, interval: int) -> Protection:
        lead = self._carriage.keyframe_lead
        change = self._lost * self._sizes - (1 - self._lost) * share * self._carriage.parity_yield
        backlog = np.cumsum(self._intervals(change, lead + interval), axis=1)
        is_clear = backlog <= np.minimum.accumulate(np.minimum(backlog, 0), axis=1)
        is_sound = is_clear.copy()  # A frame is sound if the backlog empties by its deadline.
        for wait in range(1, self._delay + 1):
            is_sound[:, :-wait] |= is_clear[:, wait:]
        missing = self._intervals(self._missing, lead + interval) * ~is_clear
        errors = _since(is_clear, missing)
        shown, most = (errors * ~is_sound)[:, lead:], self._carriage.thumbnail_error
        damaged, cost = self._leaving(shown)
        corrected = cost
        if most < math.inf:
            has_thumbnail = (np.arange(lead + interval) - lead) % THUMBNAIL_PERIOD == 0
            recent = _since(has_thumbnail, missing * ~has_thumbnail)[:, lead:]
            corrected = self._leaving(np.minimum(shown, most + recent))[1]
        pays = corrected + THUMBNAIL_SHARE < cost
        cost = (corrected if pays else cost) + self._carriage.parity_cost
        return Protection(share, interval, damaged, cost, has_thumbnails=pays)

    def _simulate_chain(self, interval: int, group: int = 6) -> Protection:
        ages, missing = np.arange(len(self._missing)), self._missing
        is_anchor = ages % group == 0
        inherited = _since((ages % interval == 0) & (missing < 1), missing * is_anchor)
        return Protection(0, interval, *self._leaving(inherited + _since(is_anchor, missing * ~is_anchor)), True)

    def best_parity(
        self, keyframe_ratio: float, shares: Sequence[float], intervals: Sequence[int], near: Protection | None = None
    ) -> Protection:
        """Walks downhill from an earlier choice, which takes few simulations, or else tries everything."""

        def best(some_shares: Sequence[float], some_intervals: Sequence[int]) -> Protection:
            options = (self.with_parity(share, interval) for share in some_shares for interval in some_intervals)
            return min(options, key=lambda option: option.cost(keyframe_ratio))

        if near is None:
            return best(shares, intervals)
        interval = _around(intervals, near.interval, 0)
        share = best(_around(shares, near.share, 2), interval).share
        return best([share], _around(intervals, near.interval, 1))


def _around(values: Sequence[Number], centre: Number, reach: int) -> Sequence[Number]:
    place = min(range(len(values)), key=lambda index: abs(values[index] - centre))
    return values[max(place - reach, 0) : place + reach + 1]


simulated_channel = lru_cache(maxsize=32)(SimulatedChannel)
