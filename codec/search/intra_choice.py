"""The choice of intra modes."""

from twinref.core.codec.cursor import intra_neighbours
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import i16
from twinref.core.codec.jit.ops import convert, load, store, total
from twinref.core.codec.macroblock import (
    CODING_ORDER,
    INTRA_4X4,
    INTRA_16X16,
    LUMA_DC_BLOCK,
    QUADRANT_OF,
    clear_motion,
    clear_residual,
)
from twinref.core.codec.pixels.intra import (
    BLOCK_NEIGHBOURS,
    CHROMA_MODE_AS_LUMA,
    NEEDS_4X4,
    NEEDS_16X16,
    block_edge,
    predict_4x4,
    predict_16x16,
    predict_chroma,
)
from twinref.core.codec.pixels.lanes import block_offset, load_block, store_block
from twinref.core.codec.pixels.reconstruct import block_residual
from twinref.core.codec.pixels.transform import forward_transform
from twinref.core.codec.search.distortion import block_satd, sad, satd, squares, ssd
from twinref.core.codec.search.probe import WORST
from twinref.core.codec.search.quantise import empty_block_cost, quantise
from twinref.core.codec.search.state import SearchThread
from twinref.core.codec.search.trial import (
    chroma_pair,
    code_16x16_luma,
    code_chroma,
    header_cost,
    keep_if_best,
    luma_pair,
)
from twinref.core.codec.syntax.cabac_block import LUMA
from twinref.core.codec.syntax.macroblock_layer import mark_pcm
from twinref.core.codec.syntax.prediction import predict_intra_mode

_OTHER_MODE_BITS = 3  # more than the predicted mode costs
_LEAST_4X4_HEADER_BITS = 20


@inline
def _choose_16x16(worker: SearchThread, around: int) -> int:
    source, target, stride = luma_pair(worker)
    best = WORST
    for mode in range(4):
        if NEEDS_16X16[mode] & ~around == 0:
            predict_16x16(target, stride, mode, around)
            cost = satd(source, stride, target, target, stride, 16, 16)
            if cost < best:
                best, worker.at.mb.luma_mode = cost, mode
    return best


@inline
def _code_intra_chroma(worker: SearchThread, around: int) -> float:
    source, target, stride = chroma_pair(worker)
    best = WORST
    for mode in range(4):
        if NEEDS_16X16[CHROMA_MODE_AS_LUMA[mode]] & ~around == 0:
            predict_chroma(target, stride, mode, around)
            cost = sad(source, stride, target, stride, 16, 8) + ((mode * worker.job.search_weight) >> 4)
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
    predicted_mode, penalty = predict_intra_mode(at, block), (_OTHER_MODE_BITS * worker.job.search_weight) >> 4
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
def try_intra(worker: SearchThread, to_beat: int) -> None:
    """Offers both intra kinds, unless a 16x16 prediction shows that an inter estimate is out of their reach."""
    at, mb, job = worker.at, worker.at.mb, worker.job
    around = intra_neighbours(at)
    worker.holds_best_prediction = False
    estimate = _choose_16x16(worker, around)
    if estimate > to_beat * job.tuning.intra_margin:
        return
    mb.kind = INTRA_16X16
    clear_motion(mb)
    clear_residual(mb)
    chroma = _code_intra_chroma(worker, around)
    if estimate < to_beat * job.tuning.margin:
        _, target, stride = luma_pair(worker)
        predict_16x16(target, stride, mb.luma_mode, around)
        cost = code_16x16_luma(worker)
        keep_if_best(worker, chroma + cost + header_cost(worker))
    mb.kind = INTRA_4X4
    mb.cbp &= ~15
    mb.counts[LUMA_DC_BLOCK] = 0
    cost = 0.0
    allowance = worker.best_cost - chroma - _LEAST_4X4_HEADER_BITS * job.rate_weight
    for index in range(16):
        if cost > allowance * min((index + 5) / 16, 1.0):
            return
        block = CODING_ORDER[index]
        cost += _code_4x4_block(worker, block, BLOCK_NEIGHBOURS[around][block])
    keep_if_best(worker, chroma + cost + header_cost(worker))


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
