"""The CABAC states by which the search counts bits: the mean of those that earlier frames were written with.

The states at any one place remember only a few dozen bins. A mean is steadier, and every thread can know it.
"""

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.jit.kernel import kernel
from twinref.core.codec.jit.layout import Ptr, Table, f32
from twinref.core.codec.syntax.cabac_tables import BIN_COST, BIT, CONTEXTS
from twinref.core.codec.syntax.coder import Coder

_CHANCES = 2 ** (-(BIN_COST.values[np.arange(126) ^ 1] / BIT))  # of a 1, by state
_CHANCE_OF_ONE = Table(f32, np.rint(4096 * _CHANCES) / 4096)
_BY_CHANCE = np.argsort(_CHANCE_OF_ONE.values, kind="stable").astype(np.uint8)
_BOUNDARIES = (_CHANCE_OF_ONE.values[_BY_CHANCE[1:]] + _CHANCE_OF_ONE.values[_BY_CHANCE[:-1]]) / 2
_MEMORY = 0.5  # the weight of all frames before the last


@kernel
def sample_states(coder: Coder, sums: Ptr[f32]) -> None:
    """Adds each context's chance of a 1 to its sum. The last sum counts the samples."""
    for context in range(CONTEXTS):
        sums[context] += _CHANCE_OF_ONE[coder.states[context]]
    sums[CONTEXTS] += 1


class ContextMeans:
    def __init__(self) -> None:
        self._sums = np.zeros(CONTEXTS + 1, np.float32)

    def aged_sums(self) -> NDArray[np.float32]:
        """Where `sample_states` adds the next frame's."""
        self._sums *= _MEMORY
        return self._sums

    def states(self) -> NDArray[np.uint8] | None:
        """None before there are samples."""
        sums, count = self._sums[:CONTEXTS], self._sums[CONTEXTS]
        return _BY_CHANCE[np.searchsorted(_BOUNDARIES, sums / count)] if count else None
