"""The choice of lists, references and vectors for each partition of a macroblock."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, i32, i64
from twinref.core.codec.jit.ops import local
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
)
from twinref.core.codec.search.candidates import add_candidate, type_cost
from twinref.core.codec.search.pair import hold, search_pair
from twinref.core.codec.search.probe import Probe, prediction_cost, refine, restart, search, try_vector
from twinref.core.codec.search.seeds import MOST_SEEDS, partition_seeds, whole_seeds
from twinref.core.codec.search.state import NO_COST, ONLY_REF, WHOLE_WEIGHT, SearchThread
from twinref.core.codec.syntax.cabac_tables import BIT
from twinref.core.codec.syntax.elements import sub_mb_type
from twinref.core.codec.syntax.motion import predict_vector, same_motion, shape_of
from twinref.core.codec.syntax.prediction import BOTH_LISTS, DIRECT, LIST_0, LIST_1, inter_type

_SAD_WEIGHT = 1.3  # times the root of lambda, for a vector's bits


@inline
def _ref_cost(worker: SearchThread, side: int, ref: int) -> float:
    return (2 * ref + 0.5) * worker.rate_weight if worker.at.slice.list_length[side] > 1 else 0.0


@inline
def _aim(worker: SearchThread, probe: Probe, shape: int, block: int) -> None:
    job, quadrant = worker.job, QUADRANT_OF[block]
    probe.x, probe.y = 16 * worker.at.x + 4 * (block & 3), 16 * worker.at.y + (block & 12)
    probe.width, probe.height = 4 * PARTITION_WIDTH[shape], 4 * PARTITION_HEIGHT[shape]
    probe.source, probe.source_stride = job.source.luma + probe.y * job.source.stride + probe.x, job.source.stride
    probe.weight, probe.bit_cost = int(_SAD_WEIGHT * worker.search_weight), worker.rate_weight
    probe.worker, probe.quadrant = worker, quadrant
    probe.tile, probe.share = worker.source_tile + 8 * quadrant, WHOLE_WEIGHT


@inline
def _choose_from_quadrants(worker: SearchThread, probe: Probe, side: int) -> None:
    """Half a macroblock moves much like one of its two quadrants."""
    vectors = worker.quadrant_vectors[side] + probe.quadrant
    first, second = vectors[0], vectors[1 if probe.width == 16 else 2]
    restart(probe)
    for mv in (first, second, probe.predicted):
        try_vector(probe, mv)
    if first != second:
        refine(probe, worker.job.tuning.quarter_steps)


@kernel
def _search_list(worker: SearchThread, probe: Probe, side: int, block: int) -> int:
    """Leaves the list's best vector in the probe, and its cost without the index's. Returns its reference index."""
    job, at, tuning = worker.job, worker.at, worker.job.tuning
    is_whole = probe.width == probe.height == 16
    first, end = 0, at.slice.list_length[side]
    if job.forced[at.address] >= ONLY_REF:
        first = job.forced[at.address] - ONLY_REF
        end = first + 1
    elif not is_whole:
        first = 0 if worker.mixes_refs else worker.whole_refs[side]
        end = worker.searched_refs[side] if worker.mixes_refs else first + 1
    if side == 0:
        probe.bit_cost *= job.first_vector_copies
    seeds = local(i32, MOST_SEEDS)
    best_ref, best_mv, best_cost, best_predicted = first, 0, NO_COST, 0
    for ref in range(first, end):
        if is_whole and ref > first and best_cost < tuning.more_references_above * worker.rate_weight:
            break
        probe.reference = job.pictures[at.slice.distance[side][ref]]
        probe.predicted = predict_vector(at, side, block, probe.width >> 2, probe.height >> 2, ref)
        ref_cost = _ref_cost(worker, side, ref)
        if is_whole:
            count = whole_seeds(worker, side, ref, probe.predicted, seeds)
            search(probe, seeds, count, side == 0 and ref == 0, best_cost - ref_cost)
            worker.whole_vectors[side][ref], worker.searched_refs[side] = probe.mv, ref + 1
            if side == 0 and ref == 0:
                job.motion[at.address] = probe.mv
        elif probe.width == probe.height or worker.mixes_refs:
            search(probe, seeds, partition_seeds(worker, side, ref, block, probe.predicted, seeds), False, best_cost)
            worker.quadrant_vectors[side][probe.quadrant] = probe.mv
        else:
            _choose_from_quadrants(worker, probe, side)
        if probe.cost + ref_cost < best_cost:
            best_ref, best_mv, best_cost, best_predicted = ref, probe.mv, probe.cost + ref_cost, probe.predicted
    probe.reference = job.pictures[at.slice.distance[side][best_ref]]
    probe.mv, probe.cost, probe.predicted = best_mv, best_cost - _ref_cost(worker, side, best_ref), best_predicted
    if is_whole:
        worker.whole_refs[side] = best_ref
    return best_ref


@kernel
def _set_motion(worker: SearchThread, shape: int, block: int, side: int, ref: int, mv: int) -> None:
    mb, width, height = worker.at.mb, PARTITION_WIDTH[shape], PARTITION_HEIGHT[shape]
    fill_references(mb, worker.at.slice, side, block, width, height, ref)
    fill_vectors(mb, side, block, width, height, mv)


@kernel
def _add_whole(worker: SearchThread, first_ref: int, first: int, second_ref: int, second: int, cost: float) -> float:
    _set_motion(worker, WHOLE, 0, 0, first_ref, first)
    _set_motion(worker, WHOLE, 0, 1, second_ref, second)
    cost += type_cost(worker, inter_type(worker.at))
    if not (worker.has_inferred and same_motion(worker.at.mb, 0, worker.inferred[0], 0)):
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
    single = other = NO_COST
    if not job.always_both:
        single = _add_whole(worker, first_ref, first.mv, UNUSED, 0, first.cost + _ref_cost(worker, 0, first_ref))
    limit = tuning.mixed_references_above * worker.rate_weight
    worker.mixes_refs = limit == 0 or (at.slice.list_length[0] > 1 and first.cost > limit)
    is_hard = first.cost > tuning.second_list_above * worker.rate_weight
    worker.wants_second = at.slice.kind == B_SLICE and (job.always_both or is_hard)
    if not worker.wants_second:
        return
    _aim(worker, second, WHOLE, 0)
    second_ref = _search_list(worker, second, 1, 0)
    ref_cost = _ref_cost(worker, 1, second_ref)
    if not job.always_both:
        other = _add_whole(worker, UNUSED, 0, second_ref, second.mv, second.cost + ref_cost)
    pair = search_pair(probes) + _ref_cost(worker, 0, first_ref) + ref_cost
    pair = _add_whole(worker, first_ref, first.mv, second_ref, second.mv, pair)
    worker.pair_vectors[0], worker.pair_vectors[1] = first.mv, second.mv
    # Where list 1 is of no use to the whole macroblock, its partitions do without.
    worker.wants_second = tuning.second_list_above == 0 or min(other, pair) < single


@inline
def _direct_cost(worker: SearchThread, probes: Ptr[Probe]) -> float:
    inferred = worker.inferred[0]
    for side in range(2):
        probe = probes[side]
        probe.reference, probe.mv = worker.job.pictures[inferred.distance[side][0]], inferred.mv[side][0]
        probe.tile, probe.share = worker.source_tile + 8 * probe.quadrant, WHOLE_WEIGHT
    side = int(inferred.ref[0][0] < 0)
    if side == 0 and inferred.ref[1][0] >= 0:
        hold(probes[0], probes[1], worker.job.first_weight)
    return prediction_cost(probes[side], probes[side].mv)


@inline
def _search_partition(worker: SearchThread, shape: int, block: int) -> float:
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
        pair = search_pair(probes) + first_ref_cost + second_ref_cost + worker.type_costs[BOTH_LISTS]
        if worker.job.always_both or pair < cost:
            refs[0], refs[1], vectors[0], vectors[1], cost = first_ref, second_ref, first.mv, second.mv, pair
    if shape == QUADRANTS and worker.has_inferred and worker.at.slice.kind == B_SLICE:
        direct = _direct_cost(worker, probes) + worker.type_costs[DIRECT]
        if direct < cost:
            cost = direct
            for side in range(2):
                refs[side], vectors[side] = worker.inferred[0].ref[side][0], worker.inferred[0].mv[side][0]
    for side in range(2):
        _set_motion(worker, shape, block, side, refs[side], vectors[side])
    return cost


@kernel
def search_shape(worker: SearchThread, shape: int, give_up_above: float) -> int:
    """Adds the best motion in partitions of this shape as a candidate. Returns whether there was one."""
    mb, counter, kind = worker.at.mb, worker.counter, worker.at.slice.kind
    clear_motion(mb)
    # While halves choose their lists, a quadrant's type stands in for their share of mb_type.
    for lists in range(4):
        counter.cost = 0
        if kind == B_SLICE:
            sub_mb_type(counter, kind, lists)
        worker.type_costs[lists] = worker.rate_weight / BIT * counter.cost
    cost = 0.0
    for part in range(PARTITIONS[shape]):
        cost += _search_partition(worker, shape, PARTITION_START[shape][part])
        if cost > give_up_above:
            return False
    mb.shape = shape_of(mb)
    if mb.shape == WHOLE and not worker.job.fixed_blocks:
        return False
    if shape != QUADRANTS:
        for quadrant in (0, 3):
            cost -= worker.type_costs[(mb.ref[0][quadrant] >= 0) + 2 * (mb.ref[1][quadrant] >= 0)]
    add_candidate(worker, cost + type_cost(worker, inter_type(worker.at)))
    return True
