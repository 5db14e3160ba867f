"""The mode of each macroblock of a frame, row by row on any number of threads."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import i16
from twinref.core.codec.jit.ops import assign, convert, load, total
from twinref.core.codec.macroblock import COLUMNS, INTER, MAX_QP, QUADRANTS, ROWS, clamp
from twinref.core.codec.pixels.reconstruct import add_inter_residual, reconstruct_macroblock
from twinref.core.codec.search.drift import expected_drift
from twinref.core.codec.search.estimate import estimate_whole, load_source, set_weights
from twinref.core.codec.search.intra_choice import try_intra, use_pcm
from twinref.core.codec.search.partition import rescaled, search_shape, search_whole, type_cost
from twinref.core.codec.search.state import (
    FREE_CHOICE,
    NO_COST,
    ONLY_INTRA,
    ONLY_REF,
    QP_PARTS,
    WHOLE_WEIGHT,
    SearchThread,
)
from twinref.core.codec.search.trial import copy_levels, luma_pair, try_motion
from twinref.core.codec.syntax.macroblock_layer import PCM_SAMPLES
from twinref.core.codec.syntax.motion import infer_motion

_FORBIDDEN = 1e11  # Only motion that `expected_drift` rules out costs more.
_DENSE = 128  # Fewer levels than this fit that size, however large they are.


@inline
def _try_inferred(worker: SearchThread) -> bool:
    """Offers skip or direct prediction, where the scheme allows it. Returns whether it was."""
    job, at = worker.job, worker.at
    forced = job.forced[at.address]
    if not infer_motion(at, at.mb) or (forced >= ONLY_REF and forced != ONLY_REF + at.mb.ref[0][0]):
        return False
    if job.always_both and min(at.mb.ref[0][0], at.mb.ref[1][0]) < 0:
        return False
    assign(worker.inferred[0], at.mb)
    try_motion(worker, True)
    return True


@kernel
def _try_candidates(worker: SearchThread) -> None:
    """Codes the best last, so that its prediction most likely stays in the picture."""
    limit = worker.best_estimate * worker.job.tuning.margin + worker.job.tuning.x[2] * worker.rate_weight
    while True:
        worst, chosen = -1.0, -1
        for index in range(worker.candidate_count):
            if worst < worker.estimates[index] <= limit:
                worst, chosen = worker.estimates[index], index
        if chosen < 0:
            break
        worker.estimates[chosen] = NO_COST
        assign(worker.at.mb, worker.candidates[chosen])
        try_motion(worker, False)
    worker.candidate_count = 0


@inline
def _try_inter(worker: SearchThread) -> bool:
    """Offers the likely inter modes. Returns whether anything else is worth trying."""
    job, at, tuning, inferred = worker.job, worker.at, worker.job.tuning, worker.inferred[0]
    job.motion[at.address] = 0
    worker.has_inferred = not job.fixed_blocks and _try_inferred(worker)
    if worker.has_inferred:
        side = int(inferred.distance[0][0] == 0)
        job.motion[at.address] = rescaled(inferred.mv[side][0], at.slice.distance[0][0], inferred.distance[side][0])
        limit = tuning.skip_beside_skips_below if at.left.skipped and at.top.skipped else tuning.skip_below
        if worker.best[0].cbp == 0 and worker.best_cost < limit * worker.rate_weight:
            return False
    _, target, stride = luma_pair(worker)
    worker.candidate_count, worker.best_estimate = 0, NO_COST
    if worker.has_inferred:
        worker.best_estimate = estimate_whole(worker, worker.source_tile, WHOLE_WEIGHT, target, target, stride)
        worker.best_estimate += expected_drift(job, at, inferred)
        if worker.best[0].cbp:
            worker.best_estimate += type_cost(worker, 0)
    search_whole(worker)
    if job.fixed_blocks:
        worker.candidate_count, worker.best_estimate = 0, NO_COST
        search_shape(worker, QUADRANTS, NO_COST)
        _try_candidates(worker)
        return True
    _try_candidates(worker)
    limit = tuning.split_above if worker.best[0].cbp & 15 else tuning.split_uncoded_above
    if worker.best_cost > limit * worker.rate_weight and not job.motion_only:
        # Quadrants that narrowly lose still show that two halves may win.
        allowance = worker.best_estimate + tuning.split_margin * worker.rate_weight
        if search_shape(worker, QUADRANTS, allowance) < NO_COST and tuning.rectangles:
            search_shape(worker, ROWS, worker.best_estimate * tuning.margin)
            search_shape(worker, COLUMNS, worker.best_estimate * tuning.margin)
        _try_candidates(worker)
    return True


@inline
def _choose_qp(worker: SearchThread) -> int:
    """Lambda follows the macroblock's offset exactly. The quantiser, whose changes cost bits, follows it loosely."""
    job = worker.job
    offset = job.qp_offsets[worker.at.address]
    if offset != worker.qp_offset:
        set_weights(worker, offset)
    wanted = QP_PARTS * job.qp + offset
    if worker.at.x == 0 or abs(wanted - QP_PARTS * worker.last_qp) > job.tuning.x[20]:
        worker.last_qp = clamp((wanted + QP_PARTS // 2) // QP_PARTS, 0, MAX_QP) if worker.at.x == 0 else worker.last_qp
        return clamp((wanted + QP_PARTS // 2) // QP_PARTS, 0, MAX_QP)
    return worker.last_qp


@kernel
def decide(worker: SearchThread, only_intra: int) -> None:
    """Chooses the current macroblock's mode and levels, and reconstructs it."""
    job, at, mb = worker.job, worker.at, worker.at.mb
    mb.kind, mb.qp, mb.chroma_mode = INTER, _choose_qp(worker), 0
    worker.best_chroma_cost = 0.0
    worker.best_cost = NO_COST
    forced = job.forced[at.address]
    worker.best_estimate, may_gain = NO_COST, True
    source, _, stride = luma_pair(worker)
    load_source(worker, source, stride)
    if not only_intra:
        may_gain = _try_inter(worker)
        if forced == ONLY_INTRA:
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
    if worker.best_cost > 8 * PCM_SAMPLES * worker.rate_weight and total(convert(load(mb.counts, 24), i16)) > _DENSE:
        use_pcm(worker)
    if mb.kind != INTER or not worker.holds_best_prediction:
        reconstruct_macroblock(at, job.pictures)
    elif mb.cbp:
        add_inter_residual(at, job.pictures[0])
