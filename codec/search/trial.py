"""Coding a macroblock on trial: its residual against the prediction in the target picture, and what that costs."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, f32, i16, i32, u8
from twinref.core.codec.jit.ops import Vector, assign, convert, load, local, shuffle, splat, store, total
from twinref.core.codec.macroblock import (
    CHROMA_BLOCKS,
    CHROMA_DC_BLOCKS,
    CODING_ORDER,
    INTER,
    LEVELS,
    LUMA_DC_BLOCK,
    Macroblock,
    clear_residual,
    coded_luma,
)
from twinref.core.codec.pixels.inter import ALL_PLANES, predict_inter
from twinref.core.codec.pixels.lanes import (
    block_offset,
    chroma_block_offset,
    load_block,
    load_chroma_blocks,
    quadrant_offset,
    wide,
)
from twinref.core.codec.pixels.picture import chroma_at, luma_at
from twinref.core.codec.pixels.transform import chroma_hadamard, chroma_qp, forward_transform, hadamard, to_scan
from twinref.core.codec.search.distortion import squares, ssd
from twinref.core.codec.search.drift import expected_drift
from twinref.core.codec.search.quantise import (
    PER_STEP,
    blocks_worth_quantising,
    empty_block_cost,
    pattern_bits,
    quantise,
    quantise_8x8,
    quantise_steps,
)
from twinref.core.codec.search.rates import bin_bits
from twinref.core.codec.search.state import SearchThread
from twinref.core.codec.syntax.cabac_block import CHROMA_AC, CHROMA_DC, LUMA, LUMA_AC, LUMA_DC
from twinref.core.codec.syntax.cabac_tables import BIT
from twinref.core.codec.syntax.elements import skip_context
from twinref.core.codec.syntax.macroblock_layer import code_macroblock, mark_skipped

_FIRST_LANE = Lanes([0])
_LEFT_SUMS, _RIGHT_SUMS = Lanes(range(4)), Lanes(range(4, 8))
_LEAST_RESIDUAL_BITS = 9  # about what a lone level costs
_SMALL_TRANSFORM_MARGIN = 1.1  # Where the 8x8 transform loses by more, so will the 4x4.
_CHROMA_CBP_BITS = 1.5  # about what each step up in the chroma pattern costs


@inline
def luma_pair(worker: SearchThread) -> tuple[Ptr[u8], Ptr[u8], int]:
    """The current macroblock in the source and in the target, and their stride."""
    job, at = worker.job, worker.at
    return luma_at(job.source, at.x, at.y), luma_at(job.pictures[0], at.x, at.y), job.source.stride


@inline
def chroma_pair(worker: SearchThread) -> tuple[Ptr[u8], Ptr[u8], int]:
    job, at = worker.job, worker.at
    return chroma_at(job.source, at.x, at.y), chroma_at(job.pictures[0], at.x, at.y), job.source.stride


@inline
def _transformed_error(source: Ptr[u8], target: Ptr[u8], stride: int, block: int) -> Vector:
    offset = block_offset(block, stride)
    return forward_transform(load_block(source + offset, stride) - load_block(target + offset, stride))


@kernel
def header_cost(worker: SearchThread) -> float:
    counter = worker.counter
    counter.cost, counter.qp, counter.qp_changed = 0, worker.last_qp, 0
    code_macroblock(counter, worker.at)
    return worker.rate_weight / BIT * counter.cost


@kernel
def keep_if_best(worker: SearchThread, cost: float) -> None:
    if cost < worker.best_cost:
        worker.best_cost, worker.holds_best_prediction = cost, worker.at.mb.kind == INTER
        worker.best_chroma_cost = worker.chroma_cost
        assign(worker.best[0], worker.at.mb)
        if worker.at.mb.cbp or worker.at.mb.counts[LUMA_DC_BLOCK]:
            copy_levels(worker.best_levels, worker.at.levels)


@inline
def copy_levels(target: Ptr[i16], source: Ptr[i16]) -> None:
    for start in range(0, LEVELS, 16):
        store(target + start, load(source + start, 16))


@kernel
def _inter_4x4(worker: SearchThread) -> float:
    """Sets the luma levels and pattern, and returns the change in cost."""
    source, target, stride = luma_pair(worker)
    mb = worker.at.mb
    change, promising = 0.0, blocks_worth_quantising(source, target, stride, mb.qp)
    for quadrant in range(4 if promising else 0):
        gain = 0.0
        for index in range(4 * quadrant, 4 * quadrant + 4):
            block = CODING_ORDER[index]
            if (promising >> block) & 1:
                gain += quantise(worker, _transformed_error(source, target, stride, block), LUMA, block, mb.qp)
        if gain == 0.0:
            continue
        for index in range(4 * quadrant, 4 * quadrant + 4):
            gain += empty_block_cost(worker, LUMA, CODING_ORDER[index])
        if gain + worker.rate_weight * pattern_bits(worker, quadrant) < 0:
            mb.cbp |= 1 << quadrant
            change += gain
        else:
            for index in range(4 * quadrant, 4 * quadrant + 4):
                mb.counts[CODING_ORDER[index]] = 0
    return change


@kernel
def code_16x16_luma(worker: SearchThread) -> float:
    """The residual of Intra_16x16. Returns its whole cost."""
    source, target, stride = luma_pair(worker)
    mb, dc = worker.at.mb, local(i16, 16)
    ac = 0.0
    for block in range(16):
        coefficients = _transformed_error(source, target, stride, block)
        store(dc + block, shuffle(coefficients, coefficients, _FIRST_LANE))
        ac += quantise(worker, coefficients, LUMA_AC, block, mb.qp) + empty_block_cost(worker, LUMA_AC, block)
    if ac < 0 and coded_luma(mb):
        mb.cbp |= 15
    else:
        ac = 0.0
        store(mb.counts, splat(0, u8, 16))
    steps = convert(to_scan(hadamard(load(dc, 16))), f32) * (PER_STEP[mb.qp][0] / 4)
    cost = quantise_steps(worker, steps, LUMA_DC, LUMA_DC_BLOCK, mb.qp)
    return cost + empty_block_cost(worker, LUMA_DC, LUMA_DC_BLOCK) + ac + ssd(source, target, stride, 16)


@inline
def _chroma_ac(worker: SearchThread, error: Vector, block: int, qp: int, dc: Ptr[i16]) -> float:
    coefficients = forward_transform(error)
    store(dc + block, shuffle(coefficients, coefficients, _FIRST_LANE))
    return quantise(worker, coefficients, CHROMA_AC, CHROMA_BLOCKS + block, qp)


@kernel
def code_chroma(worker: SearchThread, error: int) -> float:
    """Sets the chroma levels and pattern, given the prediction's squared error. Returns the change in cost."""
    pattern_cost = _CHROMA_CBP_BITS * worker.rate_weight
    if error < 6 * pattern_cost:  # Less than the cheapest level would cost.
        return 0.0
    source, target, stride = chroma_pair(worker)
    mb, dc, steps = worker.at.mb, local(i16, 8), local(f32, 16)
    qp = chroma_qp(mb.qp, worker.at.slice.chroma_qp_offset[0])
    ac = 0.0
    for index in range(4):
        offset = chroma_block_offset(index, stride)
        cb, cr = load_chroma_blocks(source + offset, stride)
        predicted_cb, predicted_cr = load_chroma_blocks(target + offset, stride)
        ac += _chroma_ac(worker, cb - predicted_cb, index, qp, dc)
        ac += _chroma_ac(worker, cr - predicted_cr, 4 + index, qp, dc)
    if ac < 0:
        for block in range(CHROMA_BLOCKS, CHROMA_BLOCKS + 8):
            ac += empty_block_cost(worker, CHROMA_AC, block)
    has_ac = ac + pattern_cost < 0
    change = ac if has_ac else 0.0
    store(steps, splat(0, f32, 16))
    for plane in range(2):
        for index in range(4):
            steps[index] = chroma_hadamard(dc + 4 * plane, index) * PER_STEP[qp][0] / 2
        change += quantise_steps(worker, load(steps, 16), CHROMA_DC, CHROMA_DC_BLOCKS + plane, qp)
        change += empty_block_cost(worker, CHROMA_DC, CHROMA_DC_BLOCKS + plane)
    if not has_ac:
        store(mb.counts + CHROMA_BLOCKS, splat(0, u8, 8))
    if change + pattern_cost >= 0:
        store(mb.counts + CHROMA_BLOCKS, splat(0, u8, 8))
        store(mb.counts + CHROMA_DC_BLOCKS, splat(0, u8, 2))
        return 0.0
    mb.cbp |= 32 if has_ac else 16
    return change


@inline
def _offer(worker: SearchThread, cost: float, is_inferred: int) -> None:
    if cost < worker.best_cost and (worker.at.mb.cbp or not is_inferred):
        keep_if_best(worker, cost + header_cost(worker))


@kernel
def measure_luma(worker: SearchThread) -> None:
    """Sets the worker's `luma_error` and `large_quadrants` from the prediction in the target."""
    source, target, stride = luma_pair(worker)
    error, large, least = 0, 0, int(_LEAST_RESIDUAL_BITS * worker.rate_weight)
    for half in range(2):
        sums = splat(0, i32, 8)
        for row in range(8 * half, 8 * half + 8):
            sums += squares(wide(source + row * stride) - wide(target + row * stride))
        left, right = total(shuffle(sums, sums, _LEFT_SUMS)), total(shuffle(sums, sums, _RIGHT_SUMS))
        error += left + right
        large |= ((left > least) + 2 * (right > least)) << (2 * half)
    worker.luma_error, worker.large_quadrants = error, large


@inline
def _inter_8x8(worker: SearchThread, quadrants: int) -> float:
    source, target, stride = luma_pair(worker)
    change = 0.0
    for quadrant in range(4):
        if (quadrants >> quadrant) & 1:
            offset = quadrant_offset(quadrant, stride)
            change += quantise_8x8(worker, source + offset, target + offset, stride, quadrant)
    worker.at.mb.transform_8x8 = worker.at.mb.cbp & 15 != 0
    return change


@inline
def clear_luma(mb: Macroblock) -> None:
    mb.cbp &= ~15
    mb.transform_8x8 = mb.counts[LUMA_DC_BLOCK] = 0
    store(mb.counts, splat(0, u8, 16))


@kernel
def predict_motion(worker: SearchThread, is_inferred: int) -> None:
    """Predicts the current macroblock from its motion and measures the error. Inferred motion is offered as a skip."""
    job, at = worker.job, worker.at
    clear_residual(at.mb)
    worker.holds_best_prediction = False
    predict_inter(job.pictures, at.slice, at.mb, at.x, at.y, ALL_PLANES)
    measure_luma(worker)
    source, target, stride = chroma_pair(worker)
    worker.chroma_cost, worker.drift = ssd(source, target, stride, 8), expected_drift(job, at, at.mb)
    if is_inferred:
        mark_skipped(at.mb, at.slice.kind, True)
        flag = worker.rate_weight * bin_bits(worker.counter, skip_context(at), 1)
        keep_if_best(worker, worker.luma_error + worker.chroma_cost + worker.drift + flag)


@kernel
def try_residual(worker: SearchThread, is_inferred: int) -> None:
    """Offers the motion that was last predicted, with a residual if that pays."""
    job, at, large = worker.job, worker.at, worker.large_quadrants
    cost = worker.luma_error + worker.chroma_cost + worker.drift
    if job.motion_only:
        _offer(worker, cost, is_inferred)
        return
    change = code_chroma(worker, int(worker.chroma_cost))
    worker.chroma_cost += change
    cost += change
    if at.slice.transform_8x8 or not large:
        change = _inter_8x8(worker, large)
        _offer(worker, cost + change, is_inferred)
        is_small = worker.luma_error < job.tuning.inter_4x4_above * worker.rate_weight
        if is_small or not large or cost + change > worker.best_cost * _SMALL_TRANSFORM_MARGIN:
            return
        clear_luma(at.mb)
    change = _inter_4x4(worker)
    if at.mb.cbp & 15 or not at.slice.transform_8x8:
        _offer(worker, cost + change, is_inferred)


@inline
def try_motion(worker: SearchThread, is_inferred: int) -> None:
    predict_motion(worker, is_inferred)
    try_residual(worker, is_inferred)
