"""Quantisation of one block by distortion plus rate, with the rate that CABAC's contexts would give."""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, f32, i16, i64, u8
from twinref.core.codec.jit.ops import (
    Vector,
    absolute,
    bit_length,
    convert,
    load,
    local,
    mask_bits,
    maximum,
    reinterpret,
    splat,
    store,
)
from twinref.core.codec.pixels.lanes import wide
from twinref.core.codec.pixels.transform import LEVEL_SCALE, ODD_COORDINATES, ZIGZAG, forward_transform_strip, to_scan
from twinref.core.codec.search.state import SearchThread
from twinref.core.codec.syntax.cabac_block import (
    CHROMA_DC,
    FIRST_POSITION,
    LAST_AFTER_SIGNIFICANT,
    LAST_POSITION,
    LEVEL_PREFIX,
    LUMA_DC,
    SIGNIFICANT,
    above_one_context,
    size_context,
)
from twinref.core.codec.syntax.cabac_tables import BIN_COST, BIT
from twinref.core.codec.syntax.cavlc_block import MAX_LEVEL
from twinref.core.codec.syntax.coder import Coder
from twinref.core.codec.syntax.residual import coded_flag_context

# What one level is worth as a forward-transformed coefficient, by QP and position; and its energy in samples.
_STEPS = LEVEL_SCALE.values * np.array([16, 20, 25])[ODD_COORDINATES] / 64
PER_STEP = Table(f32, 1 / _STEPS[:, ZIGZAG])  # in scan order
_STEP_ENERGY = Table(f32, (_STEPS**2 / np.array([16, 40, 100])[ODD_COORDINATES])[:, ZIGZAG])
WORTH_A_LOOK = 0.78  # A block with no coefficient above this many steps would come out empty anyway.
# The same as coefficients, for the even and the odd rows of a strip of four blocks
_STRIP_FLOOR = Table(i16, np.tile(WORTH_A_LOOK * _STEPS.reshape(-1, 4, 4)[:, :2], 4))


@inline
def bin_cost(counter: Coder, context: int, bin_value: int) -> int:
    return int(BIN_COST[counter.states[context] ^ bin_value])


@inline
def _level_cost(counter: Coder, category: int, size: int, ones: int, larger: int) -> int:
    cost = BIT + bin_cost(counter, above_one_context(category, ones, larger), size > 1)
    if size > 1:
        context = size_context(category, larger)
        cost += (min(size, LEVEL_PREFIX) - 2) * bin_cost(counter, context, 1)
        if size < LEVEL_PREFIX:
            return cost + bin_cost(counter, context, 0)
        cost += BIT * (2 * bit_length(size - LEVEL_PREFIX + 1) - 1)
    return cost


@kernel
def _choose_levels(worker: SearchThread, steps: Ptr[f32], category: int, block: int, qp: int) -> float:
    """From the last coefficient back, each rounds down or up; then the best place to end the block is found."""
    counter, at = worker.counter, worker.at
    per_cost = worker.job.rate_weight / BIT
    is_dc = category in (LUMA_DC, CHROMA_DC)
    first, final = FIRST_POSITION[category], LAST_POSITION[category]
    significance = SIGNIFICANT[category] - first
    highest = bit_length(mask_bits(absolute(load(steps, 16)) > 0.6)) - 1
    sizes, changes = local(i64, 16), local(f32, 16)
    ones = larger = 0
    for position in range(highest, first - 1, -1):
        exact = min(abs(steps[position]), MAX_LEVEL)
        size, change, flags = 0, 0.0, 0
        if position < final:
            change = per_cost * bin_cost(counter, significance + position, 0)
        if exact > 0.5:
            if position < final:
                flags = bin_cost(counter, significance + position, 1)
                flags += bin_cost(counter, significance + LAST_AFTER_SIGNIFICANT + position, position == highest)
            if position == highest:
                change = 1e30  # The choice of the end, below, is what may drop it.
            nearest = int(exact + 0.5)
            for level in range(max(nearest - (nearest > exact), 1), nearest + 1):
                rate = flags + _level_cost(counter, category, level, ones, larger)
                trial = level * (level - 2 * exact) * _STEP_ENERGY[qp][0 if is_dc else position] + per_cost * rate
                if trial < change:
                    size, change = level, trial
            ones += size == 1
            larger += size > 1
        sizes[position], changes[position] = size, change
    context = coded_flag_context(at, category, block)
    so_far = per_cost * (bin_cost(counter, context, 1) - bin_cost(counter, context, 0))
    best, end = 0.0, first
    for position in range(first, highest + 1):
        so_far += changes[position]
        if sizes[position]:
            ending = significance + LAST_AFTER_SIGNIFICANT + position
            trial = so_far
            if position < highest:
                trial += per_cost * (bin_cost(counter, ending, 1) - bin_cost(counter, ending, 0))
            if trial < best:
                best, end = trial, position + 1
    levels, count = at.levels + 16 * block, 0
    store(levels, splat(0, i16, 16))
    for position in range(first, end):
        levels[position] = sizes[position] if steps[position] > 0 else -sizes[position]
        count += sizes[position] > 0
    at.mb.counts[block] = count
    return best


@inline
def quantise_steps(worker: SearchThread, steps: Vector, category: int, block: int, qp: int) -> float:
    """Sets a block's levels from its coefficients in steps, in scan order. Returns the change in cost: 0 or less."""
    if mask_bits(absolute(steps) > WORTH_A_LOOK) >> FIRST_POSITION[category] == 0:
        worker.at.mb.counts[block] = 0
        return 0.0
    values = local(f32, 16)
    store(values, steps)
    return _choose_levels(worker, values, category, block, qp)


@inline
def quantise(worker: SearchThread, coefficients: Vector, category: int, block: int, qp: int) -> float:
    steps = convert(to_scan(coefficients), f32) * load(PER_STEP[qp], 16)
    return quantise_steps(worker, steps, category, block, qp)


@kernel
def blocks_worth_quantising(source: Ptr[u8], target: Ptr[u8], stride: int, qp: int) -> int:
    """A bit for each luma block of a macroblock."""
    even_floor, odd_floor = load(_STRIP_FLOOR[qp][0], 16), load(_STRIP_FLOOR[qp][1], 16)
    blocks = 0
    for first in range(0, 16, 4):
        a, b, c, d = forward_transform_strip(
            wide(source) - wide(target),
            wide(source + stride) - wide(target + stride),
            wide(source + 2 * stride) - wide(target + 2 * stride),
            wide(source + 3 * stride) - wide(target + 3 * stride),
        )
        large = (maximum(absolute(a), absolute(c)) > even_floor) | (maximum(absolute(b), absolute(d)) > odd_floor)
        blocks |= mask_bits(reinterpret(convert(large, i16), i64) != 0) << first
        source += 4 * stride
        target += 4 * stride
    return blocks


@inline
def empty_block_cost(worker: SearchThread, category: int, block: int) -> float:
    """What `quantise` measures its change from."""
    return worker.job.rate_weight / BIT * bin_cost(worker.counter, coded_flag_context(worker.at, category, block), 0)
