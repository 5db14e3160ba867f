"""The mode of each macroblock of a frame, row by row on any number of threads."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import i16, i64
from twinref.core.codec.jit.ops import assign, convert, load, local, total
from twinref.core.codec.macroblock import COLUMNS, INTER, QUADRANTS, ROWS, WHOLE, Macroblock
from twinref.core.codec.pixels.reconstruct import add_inter_residual, reconstruct_macroblock
from twinref.core.codec.search.drift import expected_drift
from twinref.core.codec.search.intra_choice import try_intra, use_pcm
from twinref.core.codec.search.partition import rescaled, search_shape
from twinref.core.codec.search.probe import WORST
from twinref.core.codec.search.state import FREE_CHOICE, ONLY_INTRA, ONLY_REF, SearchThread
from twinref.core.codec.search.trial import copy_levels, try_motion
from twinref.core.codec.syntax.macroblock_layer import PCM_SAMPLES
from twinref.core.codec.syntax.motion import infer_motion, same_motion

_DENSE = 128  # Fewer levels than this fit that size, however large they are.


@inline
def _try_inferred(worker: SearchThread, inferred: Macroblock) -> bool:
    """Offers skip or direct prediction, where the scheme allows it. Returns whether it was."""
    job, at = worker.job, worker.at
    forced = job.forced[at.address]
    if not infer_motion(at, at.mb) or (forced >= ONLY_REF and forced != ONLY_REF + at.mb.ref[0][0]):
        return False
    if job.always_both and min(at.mb.ref[0][0], at.mb.ref[1][0]) < 0:
        return False
    assign(inferred, at.mb)
    try_motion(worker, True)
    return True


@inline
def _try_partitions(worker: SearchThread, whole: int) -> int:
    """Offers the shapes whose estimates come near the best, starting from the whole macroblock's. Returns the best."""
    job, tuning, mb = worker.job, worker.job.tuning, worker.at.mb
    found, costs = local(Macroblock, 4), local(i64, 4)
    best, costs[ROWS], costs[COLUMNS] = whole, WORST, WORST
    for shape in (QUADRANTS, ROWS, COLUMNS):
        # Quadrants that narrowly lose still show that two halves may win.
        allowance = int(best * tuning.margin) + (job.search_weight >> 1 if shape == QUADRANTS else 0)
        costs[shape] = search_shape(worker, shape, allowance)
        assign(found[shape], mb)
        best = min(best, costs[shape])
        if not tuning.rectangles or costs[QUADRANTS] == WORST or found[QUADRANTS].shape == WHOLE:
            break
    for shape in range(ROWS, QUADRANTS + 1):
        if costs[shape] <= best * tuning.margin:
            assign(mb, found[shape])
            try_motion(worker, False)
    return best


@inline
def _try_inter(worker: SearchThread) -> int:
    """Offers the likely inter modes. Returns the best estimate, or 0 where nothing else is worth trying."""
    job, at = worker.job, worker.at
    inferred = local(Macroblock, 1)[0]
    job.motion[at.address] = 0
    has_inferred = _try_inferred(worker, inferred)
    if has_inferred:
        side = int(inferred.distance[0][0] == 0)
        job.motion[at.address] = rescaled(inferred.mv[side][0], at.slice.distance[0][0], inferred.distance[side][0])
        limit = job.tuning.skip_beside_skips_below if at.left.skipped and at.top.skipped else job.tuning.skip_below
        if worker.best[0].cbp == 0 and worker.best_cost < limit * job.rate_weight:
            return 0
    best = search_shape(worker, WHOLE, WORST)
    if not (has_inferred and same_motion(at.mb, 0, inferred, 0)):
        try_motion(worker, False)
    limit = job.tuning.split_above if worker.best[0].cbp & 15 else job.tuning.split_uncoded_above
    if worker.best_cost > limit * job.rate_weight and not job.motion_only:
        best = _try_partitions(worker, best)
    # Intra prediction also escapes the drift, which the estimate leaves out.
    drift = expected_drift(job, at, worker.best[0])
    return int(best * min(worker.best_cost / max(worker.best_cost - drift, 1.0), 100.0)) + 1


@kernel
def decide(worker: SearchThread, only_intra: int) -> None:
    """Chooses the current macroblock's mode and levels, and reconstructs it."""
    job, at, mb = worker.job, worker.at, worker.at.mb
    mb.kind, mb.qp, mb.chroma_mode = INTER, job.qp, 0
    worker.best_cost = 1e30
    forced = job.forced[at.address]
    estimate = WORST
    if not only_intra:
        estimate = _try_inter(worker)
        if forced == ONLY_INTRA:
            # The search ran all the same: its vector is what a receiver should conceal this block with.
            worker.best_cost, estimate = 1e30, WORST
    may_gain = estimate and worker.best_cost > job.tuning.intra_above * job.rate_weight
    if estimate == WORST or (may_gain and job.free_intra and forced == FREE_CHOICE):
        try_intra(worker, estimate)
    assign(mb, worker.best[0])
    if mb.cbp or mb.kind != INTER:
        copy_levels(at.levels, worker.best_levels)
    # Raw samples keep a macroblock within the size that the standard allows (A.3.1).
    if worker.best_cost > 8 * PCM_SAMPLES * job.rate_weight and total(convert(load(mb.counts, 24), i16)) > _DENSE:
        use_pcm(worker)
    if mb.kind != INTER or not worker.holds_best_prediction:
        reconstruct_macroblock(at, job.pictures)
    elif mb.cbp:
        add_inter_residual(at, job.pictures[0])
