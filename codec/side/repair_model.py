"""How much parity a channel is worth, found by simulating the receiver's backlog of missing data."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from codec.side.parity_format import REPAIR_WINDOW

_DB_PER_E_FOLD = 4.5  # what picture quality gains from e times the bitrate
_DB_WHILE_DAMAGED = 9.0  # and what it loses while a loss is unrepaired
_SHARES = np.array([0, 0.03, 0.06, 0.09, 0.12, 0.16, 0.2, 0.25, 0.3, 0.36, 0.42, 0.5, 0.6, 0.7, 0.85, 1])
_BURSTS = 600
_MOST_PACKETS = 40_000
_SIZE_SPREAD = 0.5  # of the logarithm of a frame's size


@dataclass(frozen=True)
class Protection:
    share: float  # parity bytes for each picture byte
    damaged: float  # the share of frames that are shown with an unrepaired loss
    frames_to_repair: float  # the mean length of a run of those


def _channel(loss: float, burst: float, random: np.random.Generator) -> NDArray[np.bool_]:
    """Gilbert losses, as alternating runs of geometric length."""
    gap = max(burst * (1 - loss) / loss, 1)
    runs = np.stack([random.geometric(1 / gap, _BURSTS), random.geometric(1 / burst, _BURSTS)], axis=1).ravel()
    runs = runs[: max(np.searchsorted(np.cumsum(runs), _MOST_PACKETS), 2)].clip(max=_MOST_PACKETS)
    return np.repeat(np.arange(len(runs)) % 2 == 1, runs)


def _simulate(
    lost: NDArray[np.bool_], sizes: NDArray[np.float64], share: float, packets: int, delay: int
) -> Protection:
    level = np.cumsum(np.where(lost, sizes, -share))
    is_clear = level <= np.minimum.accumulate(np.minimum(level, 0))
    # A frame is sound if the backlog empties between its last packet and its deadline.
    clear_so_far = np.concatenate([[0], np.cumsum(is_clear)])
    ends = np.arange(packets, len(lost) + 1, packets)
    damaged = clear_so_far[np.minimum(ends + delay * packets, len(lost))] == clear_so_far[ends - 1]
    runs = np.count_nonzero(damaged[1:] > damaged[:-1]) + int(damaged[:1].sum())
    return Protection(share, float(damaged.sum() / max(len(ends), 1)), float(damaged.sum() / max(runs, 1)))


@lru_cache(maxsize=256)
def protection(loss: float, burst: float, packets: int, delay: int, share: float | None = None) -> Protection:
    """The best trade for frames of this many packets, or what a given share achieves."""
    if loss <= 0:
        return Protection(share or 0, 0, 0)
    random = np.random.default_rng(0)
    lost = _channel(min(loss, 0.9), burst, random)
    spread = _SIZE_SPREAD / packets
    sizes = random.lognormal(-(spread**2) / 2, spread, len(lost))

    def cost(option: Protection) -> float:
        # Repairs that would take longer than the window never come.
        overdue = 1 + (option.frames_to_repair / REPAIR_WINDOW) ** 2
        return float(_DB_PER_E_FOLD * np.log1p(option.share) + _DB_WHILE_DAMAGED * min(option.damaged * overdue, 1))

    shares = _SHARES.tolist() if share is None else [share]
    return min((_simulate(lost, sizes, one, packets, delay) for one in shares), key=cost)
