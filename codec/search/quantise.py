"""Quantisation of one block by distortion plus rate, with the rate that CABAC's contexts would give."""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, f32, i16, i64, u8
from twinref.core.codec.jit.ops import (
    Vector,
    absolute,
    bit_count,
    bit_length,
    convert,
    load,
    local,
    mask_bits,
    maximum,
    reinterpret,
    splat,
    store,
    trailing_zeros,
)
from twinref.core.codec.macroblock import fill_quadrant
from twinref.core.codec.pixels.lanes import wide
from twinref.core.codec.pixels.transform import LEVEL_SCALE, ODD_COORDINATES, ZIGZAG, forward_transform_strip, to_scan
from twinref.core.codec.pixels.transform_8x8 import (
    SCAN_8X8,
    STEP_8X8,
    STEP_ENERGY_8X8,
    forward_transform_8x8,
    to_scan_8x8,
)
from twinref.core.codec.search.rates import NEXT_HISTORY, bin_bits
from twinref.core.codec.search.state import NO_COST, SearchThread
from twinref.core.codec.syntax.cabac_block import (
    CHROMA_DC,
    FIRST_POSITION,
    LEVEL_PREFIX,
    LUMA_8X8,
    LUMA_DC,
)
from twinref.core.codec.syntax.cavlc_block import MAX_LEVEL
from twinref.core.codec.syntax.elements import luma_cbp_context
from twinref.core.codec.syntax.residual import coded_flag_context

# What one level is worth as a forward-transformed coefficient, by QP and position; and its energy in samples.
_STEPS = LEVEL_SCALE.values * np.array([16, 20, 25])[ODD_COORDINATES] / 64
PER_STEP = Table(f32, 1 / _STEPS[:, ZIGZAG])  # in scan order
_STEP_ENERGY = Table(f32, (_STEPS**2 / np.array([16, 40, 100])[ODD_COORDINATES])[:, ZIGZAG])
WORTH_A_LOOK = 0.78  # A block with no coefficient above this many steps would come out empty anyway.
_LEAST_LEVEL = 0.56  # and a coefficient below this is never worth a level
_PER_STEP_8X8, _ENERGY_8X8 = Table(f32, 1 / STEP_8X8[:, SCAN_8X8]), Table(f32, STEP_ENERGY_8X8[:, SCAN_8X8])
# WORTH_A_LOOK as coefficients: of an 8x8 block, and of the even and the odd rows of a strip of four 4x4 blocks
_FLOOR_8X8 = Table(i16, WORTH_A_LOOK * STEP_8X8)
_STRIP_FLOOR = Table(i16, np.tile(WORTH_A_LOOK * _STEPS.reshape(-1, 4, 4)[:, :2], 4))


@inline
def _size_bits(sizes: Ptr[f32], size: int) -> float:
    if size <= LEVEL_PREFIX:
        return sizes[size]
    return sizes[LEVEL_PREFIX] + 2 * (bit_length(size - LEVEL_PREFIX + 1) - 1)


@inline
def _best_size(sizes: Ptr[f32], exact: float, energy: float, weight: float) -> tuple[int, float]:
    """The nearest level or the one below, but not zero; and its change in cost without the flags."""
    size = int(exact + 0.5)
    cost = size * (size - 2 * exact) * energy + weight * _size_bits(sizes, size)
    if size > 1 and size > exact:
        lower = (size - 1) * (size - 1 - 2 * exact) * energy + weight * _size_bits(sizes, size - 1)
        if lower < cost:
            return size - 1, lower
    return size, cost


@kernel
def _choose_levels(
    worker: SearchThread, steps: Ptr[f32], present: int, energies: Ptr[f32], category: int, block: int, opening: float
) -> float:
    """From the last coefficient back, each joins the best run of levels so far, stays zero or starts a new run.

    `present` has a bit for each that does not round to zero, and `opening` is the bits for having any.
    """
    job, weight = worker.job, worker.rate_weight
    last_bits, inner_bits, size_bits = job.last_bits[category], job.inner_bits[category], job.size_bits[category]
    is_dc = category in (LUMA_DC, CHROMA_DC)
    sizes = local(i16, 64)
    best, chosen, history = NO_COST, 0, 0
    while present:
        position = bit_length(present) - 1
        present ^= 1 << position
        exact, energy = min(abs(steps[position]), MAX_LEVEL), energies[0 if is_dc else position]
        first_size, started = _best_size(size_bits[0], exact, energy, weight)
        started += weight * last_bits[position]
        size, joined = _best_size(size_bits[history], exact, energy, weight)
        joined += best + weight * inner_bits[position]
        if started < min(best, joined):
            best, chosen, history, sizes[position] = started, 1 << position, NEXT_HISTORY[first_size > 1][0], first_size
        elif joined < best:
            best, chosen, history, sizes[position] = (
                joined,
                chosen | 1 << position,
                NEXT_HISTORY[size > 1][history],
                size,
            )
    best += weight * opening
    levels, count = worker.at.levels + 16 * block, bit_count(chosen) if best < 0 else 0
    if category == LUMA_8X8:
        fill_quadrant(worker.at.mb.counts, block >> 2, count)
        store(levels, splat(0, i16, 64))
    else:
        worker.at.mb.counts[block] = count
        store(levels, splat(0, i16, 16))
    if count == 0:
        return 0.0
    while chosen:
        position = trailing_zeros(chosen)
        chosen &= chosen - 1
        levels[position] = sizes[position] if steps[position] > 0 else -sizes[position]
    return best


@kernel
def quantise_8x8(worker: SearchThread, source: Ptr[u8], target: Ptr[u8], stride: int, quadrant: int) -> float:
    """Sets a quadrant's levels and its bit of the pattern. Returns the change in cost, without that of the bit."""
    mb, coefficients = worker.at.mb, local(i16, 64)
    forward_transform_8x8(source, target, stride, coefficients)
    if mask_bits(absolute(load(coefficients, 64)) > load(_FLOOR_8X8[mb.qp], 64)) == 0:
        fill_quadrant(mb.counts, quadrant, 0)
        return 0.0
    in_scan, steps = to_scan_8x8(load(coefficients, 64)), local(f32, 64)
    store(steps, convert(in_scan, f32) * load(_PER_STEP_8X8[mb.qp], 64))
    present = mask_bits(absolute(load(steps, 64)) > _LEAST_LEVEL)
    opening = pattern_bits(worker, quadrant)
    change = _choose_levels(worker, steps, present, _ENERGY_8X8[mb.qp], LUMA_8X8, 4 * quadrant, opening)
    if change == 0.0:
        return 0.0
    mb.cbp |= 1 << quadrant
    return change - worker.rate_weight * opening


@inline
def pattern_bits(worker: SearchThread, quadrant: int) -> float:
    """What setting a quadrant's bit of the pattern adds."""
    context = luma_cbp_context(worker.at, quadrant, worker.at.mb.cbp)
    return bin_bits(worker.counter, context, 1) - bin_bits(worker.counter, context, 0)


@inline
def quantise_steps(worker: SearchThread, steps: Vector, category: int, block: int, qp: int) -> float:
    """Sets a block's levels from its coefficients in steps, in scan order. Returns the change in cost: 0 or less."""
    if mask_bits(absolute(steps) > WORTH_A_LOOK) >> FIRST_POSITION[category] == 0:
        worker.at.mb.counts[block] = 0
        return 0.0
    values = local(f32, 16)
    store(values, steps)
    present = mask_bits(absolute(steps) > _LEAST_LEVEL) & -(1 << FIRST_POSITION[category])
    context = coded_flag_context(worker.at, category, block)
    opening = bin_bits(worker.counter, context, 1) - bin_bits(worker.counter, context, 0)
    return _choose_levels(worker, values, present, _STEP_ENERGY[qp], category, block, opening)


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
    return worker.rate_weight * bin_bits(worker.counter, coded_flag_context(worker.at, category, block), 0)
