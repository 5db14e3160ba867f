"""Which macroblocks are forced to intra (Tsai et al., 3.5)."""

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.plan import CodedPicture
from twinref.core.codec.search.distortion import macroblock_errors
from twinref.core.codec.settings import CodingSettings


class RandomRefresh:
    """Walks a shuffled order of all macroblocks, so that each is refreshed once in every cycle."""

    def __init__(self, settings: CodingSettings, count: int) -> None:
        self._per_frame = settings.refresh * count
        self._order = np.random.default_rng(settings.seed).permutation(count)
        self._done = 0.0

    def _next_turns(self) -> range:
        start, self._done = self._done, self._done + self._per_frame
        return range(round(start), round(self._done))

    def choose(self) -> NDArray[np.intp]:
        return self._order.take(self._next_turns(), mode="wrap")

    def observe(self, coded: CodedPicture) -> None:
        pass


class AdaptiveRefresh(RandomRefresh):
    """Refreshes the macroblocks where losing the frames since their last refresh would have left most error."""

    def __init__(self, settings: CodingSettings, count: int) -> None:
        super().__init__(settings, count)
        self._cost = np.zeros(count)

    def choose(self) -> NDArray[np.intp]:
        # The shuffled order breaks ties, as in the first frame.
        ranked = self._order[np.argsort(-self._cost[self._order], kind="stable")]
        return ranked[: len(self._next_turns())]

    def observe(self, coded: CodedPicture) -> None:
        self._cost[coded.frame.intra.ravel()] = 0
        if coded.plan.is_keyframe or coded.plan.repeats:
            return
        first = _hypothesis(coded, 0)
        cost = macroblock_errors(coded.picture, first).astype(float)  # eq. 4: rebuilt from its first hypothesis
        if coded.plan.lists[1]:
            cost += (coded.plan.weight / 8) ** 2 * macroblock_errors(first, _hypothesis(coded, 1))  # eq. 5
        self._cost += np.where(coded.frame.intra.ravel(), 0, cost.ravel())


def _hypothesis(coded: CodedPicture, side: int) -> PaddedPicture:
    frame = CodedFrame(coded.frame.columns, coded.frame.rows)
    frame.invent(frame.missing, (coded.frame.vectors(side), np.maximum(coded.frame.distances(side), 1)))
    return reconstruct(frame, coded.references)


def refresh_policy(settings: CodingSettings, count: int) -> RandomRefresh | None:
    policy = AdaptiveRefresh if settings.refresh_mode == "adaptive" else RandomRefresh
    return policy(settings, count) if settings.refresh else None
