"""The choice of lists, references and vectors for each partition of a macroblock."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, i32, i64
from twinref.core.codec.jit.ops import assign, local
from twinref.core.codec.macroblock import (
    B_SLICE,
    PARTITION_HEIGHT,
    PARTITION_START,
    PARTITION_WIDTH,
    PARTITIONS,
    QUADRANT_OF,
    QUADRANTS,
    UNUSED,
    WHOLE,
    clear_motion,
    fill_references,
    fill_vectors,
    vector,
    vector_x,
    vector_y,
)
from twinref.core.codec.pixels.interpolate import stored_sources
from twinref.core.codec.search.drift import expected_drift
from twinref.core.codec.search.estimate import subtract_hypothesis
from twinref.core.codec.search.probe import WORST, Probe, difference_cost, prediction_cost, refine, search, try_vector
from twinref.core.codec.search.rates import bin_bits
from twinref.core.codec.search.state import LAMBDA_ONE, NO_COST, ONLY_REF, WHOLE_WEIGHT, SearchThread
from twinref.core.codec.search.trial import bias
from twinref.core.codec.syntax.cabac_tables import BIT
from twinref.core.codec.syntax.elements import mb_type, skip_context, sub_mb_type
from twinref.core.codec.syntax.motion import predict_vector, same_motion, shape_of
from twinref.core.codec.syntax.prediction import BOTH_LISTS, DIRECT, LIST_0, LIST_1, inter_type


@inline
def rescaled(mv: int, wanted: int, given: int) -> int:
    """A vector over one distance, at the same speed over another."""
    if wanted == given:
        return mv
    ratio = wanted / given
    return vector(int(vector_x(mv) * ratio), int(vector_y(mv) * ratio))


@inline
def _gather_seeds(worker: SearchThread, side: int, ref: int, predicted: int, seeds: Ptr[i32]) -> int:
    """Where a whole macroblock's search may start."""
    job, at = worker.job, worker.at
    seeds[0], seeds[1], seeds[2] = predicted, predicted, 0
    seeds[3], seeds[4], seeds[5] = at.left.mv[side][3], at.top.mv[side][12], at.top_right.mv[side][12]
    if side or ref:
        nearest = job.motion[at.address]
        seeds[0] = rescaled(nearest, at.slice.distance[side][ref], at.slice.distance[0][0])
        return 6
    columns = at.grid.columns
    places = at.address, at.address + (at.x + 1 < columns), at.address + columns * (at.y + 1 < at.grid.rows)
    for index in range(3):
        seeds[6 + index] = rescaled(job.earlier_motion[places[index]], at.slice.distance[0][0], job.earlier_distance)
    return 9


@inline
def _ref_cost(worker: SearchThread, side: int, ref: int) -> float:
    return (2 * ref + 0.5) * worker.rate_weight if worker.at.slice.list_length[side] > 1 else 0.0


@inline
def _choose_from_quadrants(worker: SearchThread, probe: Probe, side: int, block: int) -> None:
    """Half a macroblock moves much like one of its two quadrants."""
    quadrant, vectors = QUADRANT_OF[block], worker.quadrant_vectors[side]
    first, second = vectors[quadrant], vectors[quadrant + (1 if probe.width == 16 else 2)]
    probe.cost, probe.mv = NO_COST, first
    try_vector(probe, first)
    if second != first:
        try_vector(probe, second)
    if probe.predicted != first and probe.predicted != second:
        try_vector(probe, probe.predicted)
    if first != second:
        refine(probe, worker.job.tuning.quarter_steps)


@kernel
def _search_list(worker: SearchThread, probe: Probe, side: int, block: int) -> int:
    """Leaves the list's best vector in the probe and returns its reference index."""
    job, at, tuning = worker.job, worker.at, worker.job.tuning
    is_whole = probe.width == probe.height == 16
    first, end = 0, at.slice.list_length[side]
    if job.forced[at.address] >= ONLY_REF:
        first = job.forced[at.address] - ONLY_REF
        end = first + 1
    elif not (is_whole or tuning.all_references):
        first = worker.whole_refs[side]
        end = first + 1
    seeds = local(i32, 16)
    best_ref, best_mv, best_cost, best_predicted = first, 0, NO_COST, 0
    for ref in range(first, end):
        probe.reference = job.pictures[at.slice.distance[side][ref]]
        probe.predicted = predict_vector(at, side, block, probe.width >> 2, probe.height >> 2, ref)
        if is_whole:
            scan_above = int(tuning.scan_above * worker.search_weight) >> 4 if side == 0 and ref == first else WORST
            count = _gather_seeds(worker, side, ref, probe.predicted, seeds)
            search(probe, seeds, count, scan_above, tuning.quarter_steps)
            worker.whole_vectors[side][ref] = probe.mv
            if side == 0 and ref == 0:
                job.motion[at.address] = probe.mv
        elif probe.width == probe.height or tuning.all_references:
            seeds[0], seeds[1] = worker.whole_vectors[side][ref], probe.predicted
            search(probe, seeds, 2, WORST, tuning.quarter_steps)
            worker.quadrant_vectors[side][QUADRANT_OF[block]] = probe.mv
        else:
            _choose_from_quadrants(worker, probe, side, block)
        cost = probe.cost + _ref_cost(worker, side, ref)
        if cost < best_cost:
            best_ref, best_mv, best_cost, best_predicted = ref, probe.mv, cost, probe.predicted
    probe.reference = job.pictures[at.slice.distance[side][best_ref]]
    probe.mv, probe.cost, probe.predicted = best_mv, best_cost - _ref_cost(worker, side, best_ref), best_predicted
    if is_whole:
        worker.whole_refs[side] = best_ref
    return best_ref


@kernel
def _hold(worker: SearchThread, probe: Probe, fixed: Probe, share: int, quadrant: int) -> None:
    """Makes the probe, which has this weight in eighths, look for what suits the fixed hypothesis."""
    first, second = stored_sources(fixed.reference, fixed.x, fixed.y, fixed.mv)
    stride, rest = fixed.reference.stride, WHOLE_WEIGHT - share
    subtract_hypothesis(worker, quadrant, probe.width == probe.height == 16, rest, first, second, stride)
    if probe.width != probe.height:
        step, offset = (1, 8) if probe.width == 16 else (2, 8 * stride)
        subtract_hypothesis(worker, quadrant + step, False, rest, first + offset, second + offset, stride)
    probe.tile, probe.share = worker.remainder_tile + 8 * quadrant, share


@inline
def _search_pair(worker: SearchThread, probes: Ptr[Probe], shape: int, quadrant: int) -> float:
    """Moves each of two hypotheses in turn to suit the other. Returns the cost of the pair."""
    job, tuning = worker.job, worker.job.tuning
    first, second = probes[0], probes[1]
    alone, other = first.mv, second.mv
    best, best_first, best_second = NO_COST, alone, other
    starts = local(i32, 3)
    starts[0], starts[1], starts[2] = alone, first.predicted, worker.pair_vectors[0]
    for index in range(2 if shape == WHOLE else 3):
        first.mv = starts[index]
        if index and (first.mv == alone or (index == 2 and first.mv == first.predicted)):
            continue
        _hold(worker, second, first, WHOLE_WEIGHT - job.first_weight, quadrant)
        second.cost = best - difference_cost(first, first.mv)
        found = try_vector(second, second.predicted)
        if other != second.predicted:
            found |= try_vector(second, other)
        if index == 2 and worker.pair_vectors[1] != other and worker.pair_vectors[1] != second.predicted:
            found |= try_vector(second, worker.pair_vectors[1])
        if found:
            best, best_first, best_second = second.cost + difference_cost(first, first.mv), first.mv, second.mv
    first.mv, second.mv = best_first, best_second
    for turn in range(tuning.joint_rounds if shape == WHOLE else tuning.partition_joint_rounds):
        moving, fixed = probes[1 - (turn & 1)], probes[turn & 1]
        _hold(worker, moving, fixed, job.first_weight if turn & 1 else WHOLE_WEIGHT - job.first_weight, quadrant)
        moving.cost, before = best - difference_cost(fixed, fixed.mv), moving.mv
        refine(moving, tuning.quarter_steps)
        if turn and moving.mv == before:
            break
        best = moving.cost + difference_cost(fixed, fixed.mv)
    return best


@inline
def _aim(worker: SearchThread, probe: Probe, shape: int, block: int) -> None:
    source = worker.job.source
    probe.x, probe.y = 16 * worker.at.x + 4 * (block & 3), 16 * worker.at.y + (block & 12)
    probe.width, probe.height = 4 * PARTITION_WIDTH[shape], 4 * PARTITION_HEIGHT[shape]
    probe.source, probe.source_stride = source.luma + probe.y * source.stride + probe.x, source.stride
    probe.weight, probe.bit_cost = worker.search_weight, worker.rate_weight / LAMBDA_ONE * worker.job.tuning.x[0]
    probe.worker, probe.tile, probe.share = worker, worker.source_tile + 8 * QUADRANT_OF[block], WHOLE_WEIGHT


@kernel
def _set_motion(worker: SearchThread, shape: int, block: int, side: int, ref: int, mv: int) -> None:
    mb, width, height = worker.at.mb, PARTITION_WIDTH[shape], PARTITION_HEIGHT[shape]
    fill_references(mb, worker.at.slice, side, block, width, height, ref)
    fill_vectors(mb, side, block, width, height, mv)


@kernel
def add_candidate(worker: SearchThread, estimate: float) -> None:
    """Keeps the current macroblock's motion for a trial, unless its estimate is far from the best."""
    job, at = worker.job, worker.at
    estimate += expected_drift(job, at, at.mb) + bias(worker)
    worker.best_estimate = min(worker.best_estimate, estimate)
    if estimate <= worker.best_estimate * job.tuning.margin + job.tuning.x[2] * worker.rate_weight:
        assign(worker.candidates[worker.candidate_count], at.mb)
        worker.estimates[worker.candidate_count] = estimate
        worker.candidate_count += 1


@inline
def type_cost(worker: SearchThread, value: int) -> float:
    counter = worker.counter
    counter.cost = 0
    mb_type(counter, worker.at, value)
    return worker.rate_weight * (counter.cost / BIT + bin_bits(counter, skip_context(worker.at), 0))


@kernel
def _add_whole(worker: SearchThread, first_ref: int, first: int, second_ref: int, second: int, cost: float) -> float:
    mb = worker.at.mb
    _set_motion(worker, WHOLE, 0, 0, first_ref, first)
    _set_motion(worker, WHOLE, 0, 1, second_ref, second)
    cost += type_cost(worker, inter_type(worker.at))
    if not (worker.has_inferred and same_motion(mb, 0, worker.inferred[0], 0)):
        add_candidate(worker, cost)
    return cost


@kernel
def search_whole(worker: SearchThread) -> None:
    """Adds the best motion from each list, and from both, as candidates."""
    job, at, tuning = worker.job, worker.at, worker.job.tuning
    at.mb.shape = WHOLE
    probes = local(Probe, 2)
    first, second = probes[0], probes[1]
    _aim(worker, first, WHOLE, 0)
    first_ref = _search_list(worker, first, 0, 0)
    single = NO_COST
    if not job.always_both:
        single = _add_whole(worker, first_ref, first.mv, UNUSED, 0, first.cost + _ref_cost(worker, 0, first_ref))
    is_hard = first.cost > tuning.second_list_above * worker.rate_weight
    worker.wants_second = at.slice.kind == B_SLICE and (job.always_both or is_hard)
    if not worker.wants_second:
        return
    _aim(worker, second, WHOLE, 0)
    second_ref = _search_list(worker, second, 1, 0)
    other, ref_cost = NO_COST, _ref_cost(worker, 1, second_ref)
    if not job.always_both:
        other = _add_whole(worker, UNUSED, 0, second_ref, second.mv, second.cost + ref_cost)
    pair = _search_pair(worker, probes, WHOLE, 0) + _ref_cost(worker, 0, first_ref) + ref_cost
    pair = _add_whole(worker, first_ref, first.mv, second_ref, second.mv, pair)
    worker.pair_vectors[0], worker.pair_vectors[1] = first.mv, second.mv
    # Where list 1 is of no use to the whole macroblock, its partitions do without.
    worker.wants_second = tuning.all_references or min(other, pair) < single * tuning.x[3]


@inline
def _direct_cost(worker: SearchThread, probes: Ptr[Probe], quadrant: int) -> float:
    inferred = worker.inferred[0]
    for side in range(2):
        probes[side].reference = worker.job.pictures[inferred.distance[side][0]]
        probes[side].mv = inferred.mv[side][0]
        probes[side].tile, probes[side].share = worker.source_tile + 8 * quadrant, WHOLE_WEIGHT
    side = int(inferred.ref[0][0] < 0)
    if side == 0 and inferred.ref[1][0] >= 0:
        _hold(worker, probes[0], probes[1], worker.job.first_weight, quadrant)
    return prediction_cost(probes[side], probes[side].mv)


@inline
def _search_partition(worker: SearchThread, shape: int, block: int) -> float:
    job, quadrant = worker.job, QUADRANT_OF[block]
    probes, refs, vectors = local(Probe, 2), local(i64, 2), local(i64, 2)
    first, second = probes[0], probes[1]
    _aim(worker, first, shape, block)
    _aim(worker, second, shape, block)
    refs[0], refs[1] = _search_list(worker, first, 0, block), UNUSED
    first_ref, first_ref_cost = refs[0], _ref_cost(worker, 0, refs[0])
    vectors[0], vectors[1], cost = first.mv, 0, first.cost + first_ref_cost + worker.type_costs[LIST_0]
    if worker.wants_second:
        second_ref = _search_list(worker, second, 1, block)
        second_ref_cost = _ref_cost(worker, 1, second_ref)
        other = second.cost + second_ref_cost + worker.type_costs[LIST_1]
        if other < cost:
            refs[0], refs[1], vectors[0], vectors[1], cost = UNUSED, second_ref, 0, second.mv, other
        pair = _search_pair(worker, probes, shape, quadrant) + first_ref_cost + second_ref_cost
        pair += worker.type_costs[BOTH_LISTS]
        if job.always_both or pair < cost:
            refs[0], refs[1], vectors[0], vectors[1], cost = first_ref, second_ref, first.mv, second.mv, pair
    if shape == QUADRANTS and worker.has_inferred and worker.at.slice.kind == B_SLICE:
        direct = _direct_cost(worker, probes, quadrant) + worker.type_costs[DIRECT]
        if direct < cost:
            cost = direct
            for side in range(2):
                refs[side], vectors[side] = worker.inferred[0].ref[side][0], worker.inferred[0].mv[side][0]
    for side in range(2):
        _set_motion(worker, shape, block, side, refs[side], vectors[side])
    return cost


@kernel
def search_shape(worker: SearchThread, shape: int, give_up_above: float) -> float:
    """Adds the best motion in partitions of this shape as a candidate, and returns its estimate."""
    mb, counter, kind = worker.at.mb, worker.counter, worker.at.slice.kind
    clear_motion(mb)
    for lists in range(4):
        counter.cost = 0
        if kind == B_SLICE:
            sub_mb_type(counter, kind, lists)
        worker.type_costs[lists] = worker.rate_weight / BIT * counter.cost
    cost, parts = 0.0, PARTITIONS[shape]
    for part in range(parts):
        cost += _search_partition(worker, shape, PARTITION_START[shape][part])
        if cost > give_up_above:
            return NO_COST
    mb.shape = shape_of(mb)
    if mb.shape == WHOLE and not worker.job.fixed_blocks:
        return NO_COST
    if shape != QUADRANTS:
        for quadrant in (0, 3):
            cost -= worker.type_costs[(mb.ref[0][quadrant] >= 0) + 2 * (mb.ref[1][quadrant] >= 0)]
    cost += type_cost(worker, inter_type(worker.at))
    add_candidate(worker, cost)
    return cost
