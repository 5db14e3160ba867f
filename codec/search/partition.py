"""The choice of lists, references and vectors for each partition of a macroblock."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, i16, i32, i64, u8
from twinref.core.codec.jit.ops import convert, load, local, store
from twinref.core.codec.macroblock import (
    B_SLICE,
    INTER,
    PARTITION_HEIGHT,
    PARTITION_START,
    PARTITION_WIDTH,
    PARTITIONS,
    QUADRANT_OF,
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
from twinref.core.codec.pixels.lanes import average, clip, wide
from twinref.core.codec.search.probe import WORST, Probe, refine, search, try_vector, vector_cost
from twinref.core.codec.search.state import LAMBDA_ONE, ONLY_REF, SearchThread
from twinref.core.codec.syntax.motion import predict_vector, shape_of

_BOTH_LISTS_BITS = 2  # about what the type of a two-hypothesis partition costs extra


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
def _ref_cost(worker: SearchThread, side: int, ref: int) -> int:
    return ((ref + 1) * worker.job.search_weight) >> 4 if worker.at.slice.list_length[side] > 1 else 0


@inline
def _choose_from_quadrants(worker: SearchThread, probe: Probe, side: int, block: int) -> None:
    """Half a macroblock moves much like one of its two quadrants."""
    quadrant, vectors = QUADRANT_OF[block], worker.quadrant_vectors[side]
    first, second = vectors[quadrant], vectors[quadrant + (1 if probe.width == 16 else 2)]
    probe.cost, probe.mv = WORST, first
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
    best_ref, best_mv, best_cost, best_predicted = first, 0, WORST, 0
    for ref in range(first, end):
        probe.reference = job.pictures[at.slice.distance[side][ref]]
        probe.predicted = predict_vector(at, side, block, probe.width >> 2, probe.height >> 2, ref)
        if is_whole:
            scan_above = int(tuning.scan_above * job.search_weight) >> 4 if side == 0 and ref == first else WORST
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
    probe.mv, probe.cost, probe.predicted = best_mv, best_cost, best_predicted
    if is_whole:
        worker.whole_refs[side] = best_ref
    return best_ref


@kernel
def _refine_against(worker: SearchThread, probe: Probe, fixed: Probe, weight: int, steps: int) -> int:
    """Moves one hypothesis, of this weight in eighths, to suit the other. Returns the cost of the pair.

    It is searched against what it would have to be for the weighted mean to equal the source.
    """
    wanted, stride = local(u8, 256), fixed.reference.stride
    first, second = stored_sources(fixed.reference, fixed.x, fixed.y, fixed.mv)
    gain = 16 * (8 - weight) // weight
    for row in range(probe.height):
        source = wide(fixed.source + row * stride)
        other = convert(average(load(first + row * stride, 16), load(second + row * stride, 16)), i16)
        store(wanted + 16 * row, clip(source + (((source - other) * gain) >> 4)))
    rate_weight = worker.job.search_weight
    start = probe.mv
    probe.source, probe.source_stride, probe.weight, probe.cost = wanted, 16, 8 * rate_weight // weight, WORST
    try_vector(probe, start)
    if steps:
        if probe.predicted != start:
            try_vector(probe, probe.predicted)
        refine(probe, steps)
    probe.source, probe.source_stride, probe.weight = fixed.source, stride, rate_weight
    return ((probe.cost * weight) >> 3) + vector_cost(fixed.mv, fixed.predicted, rate_weight)


@inline
def _aim(worker: SearchThread, probe: Probe, shape: int, block: int) -> None:
    source = worker.job.source
    probe.x, probe.y = 16 * worker.at.x + 4 * (block & 3), 16 * worker.at.y + (block & 12)
    probe.width, probe.height = 4 * PARTITION_WIDTH[shape], 4 * PARTITION_HEIGHT[shape]
    probe.source, probe.source_stride = source.luma + probe.y * source.stride + probe.x, source.stride
    probe.weight = worker.job.search_weight


@inline
def _search_partition(worker: SearchThread, shape: int, block: int) -> int:
    job, at, tuning = worker.job, worker.at, worker.job.tuning
    probes, refs, vectors = local(Probe, 2), local(i64, 2), local(i64, 2)
    first, second = probes[0], probes[1]
    _aim(worker, first, shape, block)
    refs[0], refs[1] = _search_list(worker, first, 0, block), UNUSED
    vectors[0], vectors[1], cost = first.mv, 0, first.cost
    if shape == WHOLE:
        worker.wants_second = cost * LAMBDA_ONE > tuning.second_list_above * job.search_weight
    if at.slice.kind == B_SLICE and (job.always_both or worker.wants_second):
        _aim(worker, second, shape, block)
        first_ref, second_ref = refs[0], _search_list(worker, second, 1, block)
        if second.cost < cost:
            refs[0], refs[1], vectors[0], vectors[1], cost = UNUSED, second_ref, 0, second.mv, second.cost
        rounds = tuning.joint_rounds if shape == WHOLE else tuning.partition_joint_rounds
        pair = _refine_against(worker, second, first, 8 - job.first_weight, min(rounds, 1) * tuning.quarter_steps)
        for turn in range(1, rounds):
            weight = job.first_weight if turn & 1 else 8 - job.first_weight
            pair = _refine_against(worker, probes[1 - (turn & 1)], probes[turn & 1], weight, tuning.quarter_steps)
        pair += _ref_cost(worker, 0, first_ref) + _ref_cost(worker, 1, second_ref)
        pair += (_BOTH_LISTS_BITS * job.search_weight) >> 4
        if job.always_both or pair < cost:
            refs[0], refs[1], vectors[0], vectors[1], cost = first_ref, second_ref, first.mv, second.mv, pair
        elif shape == WHOLE and not tuning.all_references:
            # Where list 1 is of no use to the whole macroblock, its partitions do without.
            worker.wants_second = refs[1] != UNUSED
    for side in range(2):
        fill_references(at.mb, at.slice, side, block, PARTITION_WIDTH[shape], PARTITION_HEIGHT[shape], refs[side])
        fill_vectors(at.mb, side, block, PARTITION_WIDTH[shape], PARTITION_HEIGHT[shape], vectors[side])
    return cost


@kernel
def search_shape(worker: SearchThread, shape: int, give_up_above: int) -> int:
    """Gives the current macroblock its best motion in partitions of this shape, and returns the estimated cost."""
    mb = worker.at.mb
    mb.kind = INTER
    clear_motion(mb)
    cost = (2 * (PARTITIONS[shape] - 1) * worker.job.search_weight) >> 4
    for part in range(PARTITIONS[shape]):
        cost += _search_partition(worker, shape, PARTITION_START[shape][part])
        if cost > give_up_above:
            return WORST
    mb.shape = shape_of(mb)
    return cost
