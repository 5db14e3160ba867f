"""The choice of intra modes."""

from twinref.core.codec.cursor import intra_neighbours
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import i16, i32, i64, u8
from twinref.core.codec.jit.ops import absolute, convert, load, local, store, total
from twinref.core.codec.macroblock import (
    CODING_ORDER,
    INTRA_4X4,
    INTRA_16X16,
    QUADRANT_OF,
    QUADRANT_START,
    clear_motion,
    clear_residual,
    fill_quadrant,
    is_intra,
)
from twinref.core.codec.pixels.intra import (
    BLOCK_NEIGHBOURS,
    CHROMA_MODE_AS_LUMA,
    NEEDS_4X4,
    NEEDS_16X16,
    PLANE,
    block_edge,
    predict_4x4,
    predict_16x16,
    predict_chroma,
)
from twinref.core.codec.pixels.intra_8x8 import QUADRANT_NEIGHBOURS, edge_8x8, predict_8x8
from twinref.core.codec.pixels.lanes import block_offset, load_8x8, load_block, quadrant_offset, store_8x8, store_block
from twinref.core.codec.pixels.reconstruct import add_residual_8x8, block_residual
from twinref.core.codec.pixels.transform import forward_transform
from twinref.core.codec.search.distortion import block_satd, sad, squares, ssd
from twinref.core.codec.search.estimate import estimate_quadrant, estimate_whole
from twinref.core.codec.search.probe import WORST
from twinref.core.codec.search.quantise import empty_block_cost, quantise, quantise_8x8
from twinref.core.codec.search.rates import bin_bits
from twinref.core.codec.search.state import NO_COST, WHOLE_WEIGHT, SearchThread
from twinref.core.codec.search.trial import (
    chroma_pair,
    clear_luma,
    code_16x16_luma,
    code_chroma,
    header_cost,
    keep_if_best,
    luma_pair,
)
from twinref.core.codec.syntax.cabac_block import LUMA
from twinref.core.codec.syntax.elements import MODE_PREDICTED
from twinref.core.codec.syntax.macroblock_layer import mark_pcm
from twinref.core.codec.syntax.prediction import predict_intra_mode

_OTHER_MODE_BITS = 3  # more than the predicted mode costs
_LEAST_8X8_HEADER_BITS, _LEAST_4X4_HEADER_BITS = 5, 20
_NEAR = 1.1  # as a ratio of costs


@inline
def _choose_16x16(worker: SearchThread, around: int) -> float:
    """Leaves the best prediction in the target, and returns its estimate."""
    source, target, stride = luma_pair(worker)
    best, mb = WORST, worker.at.mb
    for mode in range(4):
        if NEEDS_16X16[mode] & ~around == 0:
            predict_16x16(target, stride, mode, around)
            cost = sad(source, stride, target, stride, 16, 16)
            if cost < best:
                best, mb.luma_mode = cost, mode
    if mb.luma_mode != PLANE:
        predict_16x16(target, stride, mb.luma_mode, around)
    return estimate_whole(worker, worker.source_tile, WHOLE_WEIGHT, target, target, stride)


@inline
def _code_intra_chroma(worker: SearchThread, around: int) -> float:
    source, target, stride = chroma_pair(worker)
    best = WORST
    for mode in range(4):
        if NEEDS_16X16[CHROMA_MODE_AS_LUMA[mode]] & ~around == 0:
            predict_chroma(target, stride, mode, around)
            cost = sad(source, stride, target, stride, 16, 8) + ((mode * worker.search_weight) >> 4)
            if cost < best:
                best, worker.at.mb.chroma_mode = cost, mode
    predict_chroma(target, stride, worker.at.mb.chroma_mode, around)
    error = ssd(source, target, stride, 8)
    return error + code_chroma(worker, error)


@kernel
def _code_4x4_block(worker: SearchThread, block: int, around: int) -> float:
    """Chooses, quantises and reconstructs one block, from which the next are predicted. Returns its cost."""
    at = worker.at
    source, target, stride = luma_pair(worker)
    offset = block_offset(block, stride)
    wanted, edge = load_block(source + offset, stride), block_edge(target + offset, stride, around)
    predicted_mode, penalty = predict_intra_mode(at, block), (_OTHER_MODE_BITS * worker.search_weight) >> 4
    best, values = WORST, wanted
    for mode in range(9):
        if NEEDS_4X4[mode] & ~around == 0:
            prediction = predict_4x4(edge, mode, around)
            estimate = block_satd(wanted - prediction) + penalty * (mode != predicted_mode)
            if estimate < best:
                best, values, at.mb.intra_modes[block] = estimate, prediction, mode
    cost = total(squares(wanted - values)) + empty_block_cost(worker, LUMA, block)
    cost += quantise(worker, forward_transform(wanted - values), LUMA, block, at.mb.qp)
    if at.mb.counts[block]:
        at.mb.cbp |= 1 << QUADRANT_OF[block]
        values += block_residual(at, block)
    store_block(target + offset, stride, values)
    return float(cost)


@kernel
def _code_8x8_block(worker: SearchThread, quadrant: int, around: int) -> float:
    """As `_code_4x4_block`. SAD picks out the modes that are worth an estimate."""
    at, tuning = worker.at, worker.job.tuning
    source, target, stride = luma_pair(worker)
    source += quadrant_offset(quadrant, stride)
    target += quadrant_offset(quadrant, stride)
    wanted, edge = convert(load_8x8(source, stride), i32), edge_8x8(target, stride, around)
    predicted_mode = predict_intra_mode(at, QUADRANT_START[quadrant])
    predictions, sums, least = local(u8, 9 * 64), local(i64, 9), WORST
    penalty = (_OTHER_MODE_BITS * worker.search_weight) >> 4
    for mode in range(9):
        sums[mode] = 4 * WORST
        if NEEDS_4X4[mode] & ~around == 0:
            prediction = predict_8x8(edge, mode, around)
            store(predictions + 64 * mode, prediction)
            sums[mode] = total(absolute(wanted - convert(prediction, i32))) + penalty * (mode != predicted_mode)
            least = min(least, sums[mode])
    best, chosen, tile = NO_COST, 0, worker.source_tile + 8 * quadrant
    for mode in range(9):
        if sums[mode] <= least * tuning.intra_mode_margin or (mode == predicted_mode and sums[mode] < WORST):
            block = predictions + 64 * mode
            estimate = estimate_quadrant(worker, tile, WHOLE_WEIGHT, block, block, 8)
            estimate += _mode_cost(worker, mode == predicted_mode)
            if estimate < best:
                best, chosen = estimate, mode
    fill_quadrant(at.mb.intra_modes, quadrant, chosen)
    prediction = load(predictions + 64 * chosen, 64)
    store_8x8(target, stride, prediction)
    error = convert(convert(wanted, i16) - convert(prediction, i16), i32)
    change = quantise_8x8(worker, source, target, stride, quadrant)
    if (at.mb.cbp >> quadrant) & 1:
        add_residual_8x8(at, quadrant, target, stride)
    return float(total(error * error) + change)


@inline
def _mode_cost(worker: SearchThread, is_predicted: int) -> float:
    bits = bin_bits(worker.counter, MODE_PREDICTED, is_predicted)
    return worker.rate_weight * (bits if is_predicted else bits + _OTHER_MODE_BITS)


@kernel
def _offer(worker: SearchThread, luma: float, around: int) -> float:
    """Returns the whole cost. Chroma is coded once, when some luma prediction first comes near the best."""
    if luma + worker.best_chroma_cost / 2 > worker.best_cost:
        return NO_COST
    if worker.chroma_cost < 0:
        worker.chroma_cost = _code_intra_chroma(worker, around)
    cost = luma + worker.chroma_cost + header_cost(worker)
    keep_if_best(worker, cost)
    return cost


@inline
def _allowance(worker: SearchThread, header_bits: int) -> float:
    """What luma may cost and still win."""
    return worker.best_cost - worker.best_chroma_cost - header_bits * worker.rate_weight


@inline
def _try_8x8(worker: SearchThread, around: int) -> bool:
    """Returns whether smaller blocks are worth trying."""
    mb, cost, allowance = worker.at.mb, 0.0, _allowance(worker, _LEAST_8X8_HEADER_BITS)
    clear_luma(mb)
    mb.kind, mb.transform_8x8 = INTRA_4X4, True
    for quadrant in range(4):
        if quadrant and cost > allowance * (quadrant + 1.5) / 4:
            return False
        cost += _code_8x8_block(worker, quadrant, QUADRANT_NEIGHBOURS[around][quadrant])
    is_near = _offer(worker, cost, around) < worker.best_cost * _NEAR
    return is_near and cost > worker.job.tuning.intra_4x4_above * worker.rate_weight


@inline
def _try_4x4(worker: SearchThread, around: int) -> None:
    mb, cost, allowance = worker.at.mb, 0.0, _allowance(worker, _LEAST_4X4_HEADER_BITS)
    clear_luma(mb)
    mb.kind = INTRA_4X4
    for index in range(16):
        if cost > allowance * min((index + 5) / 16, 1.0):
            return
        block = CODING_ORDER[index]
        cost += _code_4x4_block(worker, block, BLOCK_NEIGHBOURS[around][block])
    _offer(worker, cost, around)


@kernel
def try_intra(worker: SearchThread) -> None:
    """Offers each intra kind, from the largest blocks down, while the last came near enough to the best cost."""
    at, mb = worker.at, worker.at.mb
    around = intra_neighbours(at)
    worker.holds_best_prediction, worker.chroma_cost = False, -1.0
    estimate = _choose_16x16(worker, around)
    if estimate > worker.best_estimate * worker.job.tuning.intra_margin and not (is_intra(at.left) or is_intra(at.top)):
        return
    clear_motion(mb)
    clear_residual(mb)
    if estimate < worker.best_estimate * _NEAR:
        mb.kind = INTRA_16X16
        _offer(worker, code_16x16_luma(worker), around)
    if not at.slice.transform_8x8 or _try_8x8(worker, around):
        _try_4x4(worker, around)


@kernel
def use_pcm(worker: SearchThread) -> None:
    at = worker.at
    clear_motion(at.mb)
    mark_pcm(at.mb)
    luma, _, stride = luma_pair(worker)
    for y in range(16):
        store(at.levels + 16 * y, convert(load(luma + y * stride, 16), i16))
    chroma, _, stride = chroma_pair(worker)
    for index in range(128):
        at.levels[256 + index] = chroma[((index >> 3) & 7) * stride + 2 * (index & 7) + (index >> 6)]
