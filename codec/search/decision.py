"""The mode of each macroblock of a frame, row by row on any number of threads."""

from codec.cursor import move_to
from codec.jit.kernel import inline, kernel
from codec.jit.layout import Ptr, i64
from codec.jit.ops import acquire, assign, fetch_add, local, release, yield_processor
from codec.macroblock import (
    COLUMNS,
    I_SLICE,
    INTER,
    QUADRANTS,
    ROWS,
    WHOLE,
    Macroblock,
    clear_residual,
)
from codec.pixels.reconstruct import reconstruct_macroblock
from codec.search.intra_choice import try_intra, use_pcm
from codec.search.partition import search_shape
from codec.search.probe import WORST
from codec.search.state import FREE_CHOICE, LAMBDA_ONE, ONLY_INTRA, ONLY_REF, PROGRESS_SPACING, Worker
from codec.search.trial import copy_levels, try_with_residual, try_without_residual
from codec.syntax.macroblock_layer import PCM_SAMPLES
from codec.syntax.motion import infer_motion, same_motion

_SPINS_BEFORE_YIELDING = 2000


@inline
def _try_inferred(worker: Worker, inferred: Macroblock) -> bool:
    """Offers skip or direct prediction, where the scheme allows it. Returns whether it was."""
    job, at = worker.job, worker.at
    forced = job.forced[at.address]
    if not infer_motion(at, at.mb) or (forced >= ONLY_REF and forced != ONLY_REF + at.mb.ref[0][0]):
        return False
    if job.always_both and min(at.mb.ref[0][0], at.mb.ref[1][0]) < 0:
        return False
    assign(inferred, at.mb)
    try_without_residual(worker)
    if not job.motion_only:
        try_with_residual(worker)
    return True


@inline
def _search_shapes(worker: Worker, found: Ptr[Macroblock], costs: Ptr[i64]) -> int:
    """Fills in the motion and estimated cost of each shape, and returns the lowest."""
    job, tuning = worker.job, worker.job.tuning
    best = WORST
    for shape in (WHOLE, QUADRANTS, ROWS, COLUMNS):
        costs[shape] = WORST
        if shape != WHOLE and (job.motion_only or costs[WHOLE] * LAMBDA_ONE < tuning.split_above * job.search_weight):
            continue
        if shape in (ROWS, COLUMNS) and not (tuning.rectangles and costs[QUADRANTS] < WORST):
            continue
        # Quadrants that narrowly lose still show that two halves may win.
        allowance = int(best * tuning.margin) + (job.search_weight if shape == QUADRANTS else 0)
        costs[shape] = search_shape(worker, shape, allowance)
        assign(found[shape], worker.at.mb)
        best = min(best, costs[shape])
    return best


@inline
def _try_inter(worker: Worker) -> int:
    """Offers the likely inter modes. Returns the best estimate, or 0 where nothing else is worth trying."""
    job, at = worker.job, worker.at
    inferred, found, costs = local(Macroblock, 1)[0], local(Macroblock, 4), local(i64, 4)
    job.motion[at.address] = 0
    has_inferred = _try_inferred(worker, inferred)
    if has_inferred:
        if inferred.ref[0][0] == 0:
            job.motion[at.address] = inferred.mv[0][0]
        if worker.best[0].cbp == 0 and worker.best_cost < job.tuning.skip_below * job.rate_weight:
            return 0
    best = _search_shapes(worker, found, costs)
    for shape in range(4):
        candidate = found[shape]
        if costs[shape] > best * job.tuning.margin:
            continue
        if has_inferred and candidate.shape == WHOLE and same_motion(candidate, 0, inferred, 0):
            continue
        assign(at.mb, candidate)
        try_without_residual(worker)
        if not job.motion_only:
            try_with_residual(worker)
    return best


@kernel
def decide(worker: Worker, only_intra: int) -> None:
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
    if estimate == WORST or (estimate and job.free_intra and forced == FREE_CHOICE):
        try_intra(worker, estimate)
    assign(mb, worker.best[0])
    if mb.cbp or mb.kind != INTER:
        copy_levels(at.levels, worker.best_levels)
    # Raw samples have no error, and they keep a macroblock within the size that the standard allows.
    if worker.best_cost > 8 * PCM_SAMPLES * job.rate_weight and not job.motion_only:
        use_pcm(worker)
    reconstruct_macroblock(at, job.pictures)


@inline
def _wait_for(counter: Ptr[i64], needed: int) -> None:
    spins = 0
    while acquire(counter) < needed:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            yield_processor()


@kernel
def decide_rows(worker: Worker, slices: int) -> None:
    """Takes rows until none is left. Each stays two macroblocks behind the one above, which it predicts from."""
    job, at = worker.job, worker.at
    grid = at.grid
    slice_index = 0
    while True:
        y = fetch_add(job.next_row, 1)
        if y >= grid.rows:
            return
        for x in range(grid.columns):
            if y:
                _wait_for(job.progress + (y - 1) * PROGRESS_SPACING, min(x + 2, grid.columns))
            while slice_index + 1 < slices and grid.slices[slice_index + 1].first <= y * grid.columns + x:
                slice_index += 1
            move_to(at, x, y, slice_index)
            at.mb.slice = slice_index
            decide(worker, at.slice.kind == I_SLICE)
            release(job.progress + y * PROGRESS_SPACING, x + 1)


@kernel
def copy_rows(worker: Worker) -> None:
    """Makes every macroblock of a one-slice P frame a skipped one, which repeats the reference."""
    at = worker.at
    for y in range(at.grid.rows):
        for x in range(at.grid.columns):
            move_to(at, x, y, 0)
            at.mb.kind, at.mb.qp = INTER, worker.job.qp
            infer_motion(at, at.mb)
            clear_residual(at.mb)
            reconstruct_macroblock(at, worker.job.pictures)
