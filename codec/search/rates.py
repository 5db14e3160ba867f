"""Tables of what vectors and levels cost, in bits. The search's contexts stay the same for a whole frame."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Table, u8
from twinref.core.codec.search.state import CATEGORIES, HISTORIES, LONGEST_DIFFERENCE, SearchJob
from twinref.core.codec.syntax.cabac_block import (
    FIRST_POSITION,
    LAST_CONTEXT,
    LAST_POSITION,
    LEVEL_PREFIX,
    SIGNIFICANT_CONTEXT,
    above_one_context,
    size_context,
)
from twinref.core.codec.syntax.cabac_tables import BIN_COST, BIT
from twinref.core.codec.syntax.coder import Coder
from twinref.core.codec.syntax.elements import mvd

# A level's contexts depend on those before it. Histories 0 to 3 count levels of size one, and 4 to 7 larger ones.
NEXT_HISTORY = Table(u8, [[1, 2, 3, 3, 4, 5, 6, 7], [4, 4, 4, 4, 5, 6, 7, 7]])  # by whether the size exceeds one


@inline
def bin_bits(counter: Coder, context: int, bin_value: int) -> float:
    return float(BIN_COST[counter.states[context] ^ bin_value] / BIT)


@kernel
def fill_rates(job: SearchJob, counter: Coder) -> None:
    for axis in range(2):
        for size in range(LONGEST_DIFFERENCE + 1):
            counter.cost = 0  # the mean of the costs beside small differences and beside larger ones
            mvd(counter, axis, 0, size)
            mvd(counter, axis, 3, size)
            job.vector_bits[axis][size] = counter.cost / (2 * BIT)
    for category in range(CATEGORIES):
        zeros = 0.0
        for position in range(FIRST_POSITION[category], LAST_POSITION[category]):
            significant, last = SIGNIFICANT_CONTEXT[category][position], LAST_CONTEXT[category][position]
            absent, present = bin_bits(counter, significant, 0), bin_bits(counter, significant, 1)
            job.last_bits[category][position] = zeros + present + bin_bits(counter, last, 1)
            job.inner_bits[category][position] = present + bin_bits(counter, last, 0) - absent
            zeros += absent
        job.last_bits[category][LAST_POSITION[category]] = zeros
        for history in range(HISTORIES):
            larger, sizes = max(history - 3, 0), job.size_bits[category][history]
            first, rest = above_one_context(category, history, larger), size_context(category, larger)
            sizes[1] = 1 + bin_bits(counter, first, 0)
            for size in range(2, LEVEL_PREFIX + 1):
                ending = bin_bits(counter, rest, 0) if size < LEVEL_PREFIX else 1.0
                sizes[size] = 1 + bin_bits(counter, first, 1) + (size - 2) * bin_bits(counter, rest, 1) + ending
