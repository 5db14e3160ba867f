"""The mode of one macroblock: skipped, predicted as a whole or in parts, or intra."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import i16
from twinref.core.codec.jit.ops import assign, convert, load, total
from twinref.core.codec.macroblock import CHROMA_BLOCKS, COLUMNS, INTER, MAX_QP, QUADRANTS, ROWS, Macroblock, clamp
from twinref.core.codec.pixels.reconstruct import add_inter_residual, reconstruct_macroblock
from twinref.core.codec.search.candidates import add_candidate, clear_candidates, try_candidates, type_cost
from twinref.core.codec.search.estimate import estimate_whole, prepare_estimates, set_weights
from twinref.core.codec.search.intra_choice import try_intra, use_pcm
from twinref.core.codec.search.partition import search_shape, search_whole
from twinref.core.codec.search.seeds import motion_of
from twinref.core.codec.search.state import (
    FREE_CHOICE,
    NO_COST,
    ONLY_INTRA,
    ONLY_REF,
    QP_PARTS,
    WHOLE_WEIGHT,
    SearchThread,
)
from twinref.core.codec.search.trial import copy_levels, luma_pair, predict_motion, try_residual
from twinref.core.codec.syntax.macroblock_layer import PCM_SAMPLES
from twinref.core.codec.syntax.motion import infer_motion

_FORBIDDEN = 1e11  # Only motion that `expected_drift` rules out costs more.
_DENSE = 128  # Fewer levels than this fit that size, however large they are.
_QP_SLACK = 5  # in QP_PARTS


@inline
def _try_inferred(worker: SearchThread) -> bool:
    """Offers a skip, where the scheme allows it. Returns whether it was."""
    job, at = worker.job, worker.at
    forced = job.forced[at.address]
    if job.fixed_blocks or not infer_motion(at, at.mb):
        return False
    if forced >= ONLY_REF and forced != ONLY_REF + at.mb.ref[0][0]:
        return False
    if job.always_both and min(at.mb.ref[0][0], at.mb.ref[1][0]) < 0:
        return False
    assign(worker.inferred[0], at.mb)
    job.motion[at.address] = motion_of(at.mb, 0, 0, at.slice.distance[0][0])
    predict_motion(worker, True)
    return True


@inline
def _skip_limit(worker: SearchThread) -> float:
    """No search is made where skipping is cheap, or no dearer than when the last search here found nothing better."""
    job, at, tuning = worker.job, worker.at, worker.job.tuning
    bits = tuning.skip_beside_skips_below if at.left.skipped and at.top.skipped else tuning.skip_below
    return max(bits * worker.rate_weight, tuning.settled_ratio * (job.settled[at.address] + worker.rate_weight))


@inline
def _add_inferred(worker: SearchThread, is_tried: bool) -> None:
    """Its prediction is still in the target."""
    _, target, stride = luma_pair(worker)
    estimate = estimate_whole(worker, worker.source_tile, WHOLE_WEIGHT, target, target, stride)
    estimate = min(estimate + type_cost(worker, 0), worker.luma_error)
    if is_tried:
        worker.best_estimate = estimate + worker.drift
    else:
        add_candidate(worker, estimate)


@inline
def _search_partitions(worker: SearchThread) -> None:
    tuning = worker.job.tuning
    # Quadrants that narrowly lose still show that two halves may win.
    if search_shape(worker, QUADRANTS, worker.best_estimate + tuning.split_margin * worker.rate_weight):
        search_shape(worker, ROWS, worker.best_estimate * tuning.margin)
        search_shape(worker, COLUMNS, worker.best_estimate * tuning.margin)


@inline
def _try_inter(worker: SearchThread) -> bool:
    """Offers the likely inter modes. Returns whether anything else is worth trying."""
    job, at = worker.job, worker.at
    job.motion[at.address] = 0
    worker.has_inferred = _try_inferred(worker)
    may_stop = worker.best_cost < _skip_limit(worker) and job.forced[at.address] != ONLY_INTRA
    if may_stop:
        try_residual(worker, True)
        if worker.best[0].cbp == 0:
            return False
    prepare_estimates(worker)
    if worker.has_inferred:
        _add_inferred(worker, may_stop)
    search_whole(worker)
    if job.fixed_blocks:
        clear_candidates(worker)
        search_shape(worker, QUADRANTS, NO_COST)
    elif worker.best_estimate > job.tuning.split_above * worker.rate_weight and not job.motion_only:
        _search_partitions(worker)
    try_candidates(worker)
    job.settled[at.address] = worker.best_cost if worker.best[0].skipped and worker.best_cost < _FORBIDDEN else 0.0
    return True


@inline
def _choose_qp(worker: SearchThread) -> int:
    """Lambda follows the macroblock's offset exactly. The quantiser, whose changes cost bits, follows it loosely."""
    offset = worker.job.qp_offsets[worker.at.address]
    set_weights(worker, offset)
    wanted = QP_PARTS * worker.job.qp + offset
    nearest = clamp((wanted + QP_PARTS // 2) // QP_PARTS, 0, MAX_QP)
    if worker.at.x == 0:  # Another thread may still be at work on the row above.
        worker.last_qp = nearest
    return nearest if abs(wanted - QP_PARTS * worker.last_qp) > _QP_SLACK else worker.last_qp


@kernel
def decide(worker: SearchThread, only_intra: int) -> None:
    """Chooses the current macroblock's mode and levels, and reconstructs it."""
    job, at, mb = worker.job, worker.at, worker.at.mb
    mb.kind, mb.qp, mb.chroma_mode = INTER, _choose_qp(worker), 0
    worker.best_cost, worker.best_chroma_cost = NO_COST, 0.0
    clear_candidates(worker)
    forced, may_gain = job.forced[at.address], True
    if only_intra:
        prepare_estimates(worker)
    else:
        may_gain = _try_inter(worker)
        if forced == ONLY_INTRA or worker.best_cost > _FORBIDDEN:
            # The search ran all the same: its vector is what a receiver should conceal this block with.
            worker.best_cost = worker.best_estimate = NO_COST
    may_gain = may_gain and worker.best_cost > job.tuning.intra_above * worker.rate_weight
    if worker.best_cost > _FORBIDDEN or (may_gain and job.free_intra and forced == FREE_CHOICE):
        try_intra(worker)
    assign(mb, worker.best[0])
    if mb.cbp or mb.kind != INTER:
        worker.last_qp = mb.qp
        copy_levels(at.levels, worker.best_levels)
    # Raw samples keep a macroblock within the size that the standard allows (A.3.1).
    if worker.best_cost > 8 * PCM_SAMPLES * worker.rate_weight and _count_levels(mb) > _DENSE:
        use_pcm(worker)
    if mb.kind != INTER or not worker.holds_best_prediction:
        reconstruct_macroblock(at, job.pictures)
    elif mb.cbp:
        add_inter_residual(at, job.pictures[0])


@inline
def _count_levels(mb: Macroblock) -> int:
    """With the 8x8 transform, each of a quadrant's four counts is of all its levels."""
    luma = total(convert(load(mb.counts, 16), i16))
    return int((luma >> 2 if mb.transform_8x8 else luma) + total(convert(load(mb.counts + CHROMA_BLOCKS, 8), i16)))
