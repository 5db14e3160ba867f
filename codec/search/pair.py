"""The joint search for the two vectors of a block with two hypotheses."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i8, i32
from twinref.core.codec.jit.ops import local
from twinref.core.codec.macroblock import vector, vector_x, vector_y
from twinref.core.codec.pixels.interpolate import stored_sources
from twinref.core.codec.search.estimate import subtract_hypothesis
from twinref.core.codec.search.probe import (
    Probe,
    difference_cost,
    is_in_range,
    polish,
    refine,
    remember,
    restart,
    try_vector,
)
from twinref.core.codec.search.state import NO_COST, WHOLE_WEIGHT

_WAYS = Table(i8, [(1, 0), (-1, 0), (0, 1), (0, -1)])


@kernel
def hold(probe: Probe, fixed: Probe, share: int) -> None:
    """Makes the probe, which has this weight in eighths, look for what suits the fixed hypothesis."""
    worker, quadrant = probe.worker, probe.quadrant
    first, second = stored_sources(fixed.reference, fixed.x, fixed.y, fixed.mv)
    stride, rest = fixed.reference.stride, WHOLE_WEIGHT - share
    subtract_hypothesis(worker, quadrant, probe.width == probe.height == 16, rest, first, second, stride)
    if probe.width != probe.height:
        step, offset = (1, 8) if probe.width == 16 else (2, 8 * stride)
        subtract_hypothesis(worker, quadrant + step, False, rest, first + offset, second + offset, stride)
    restart(probe)
    probe.tile, probe.share = worker.remainder_tile + 8 * quadrant, share


@kernel
def _try_pairs(probes: Ptr[Probe], mv: int, partners: Ptr[i32], count: int, best: float) -> float:
    """Tries one first vector with several second ones. The probes keep the best pair, whose cost is returned."""
    first, second = probes[0], probes[1]
    before, first.mv = first.mv, mv
    own = difference_cost(first, mv)
    hold(second, first, WHOLE_WEIGHT - first.worker.job.first_weight)
    second.cost, is_better = best - own, 0
    for index in range(count if is_in_range(mv) else 0):
        is_better |= try_vector(second, partners[index])
    if is_better:
        return second.cost + own
    first.mv = before
    return best


@inline
def _choose_start(probes: Ptr[Probe], is_whole: int) -> float:
    """Among the vectors that are best alone, those that are predicted, and the whole macroblock's pair."""
    first, second, whole = probes[0], probes[1], probes[0].worker.pair_vectors
    partners, alone = local(i32, 3), first.mv
    partners[0], partners[1], partners[2] = second.predicted, second.mv, 0 if is_whole else whole[1]
    best = _try_pairs(probes, alone, partners, 2, NO_COST)
    if first.predicted != alone:
        best = _try_pairs(probes, first.predicted, partners, 2, best)
    if not is_whole and (whole[0] != first.mv or whole[1] != second.mv):
        best = _try_pairs(probes, whole[0], partners + 2, 1, best)
    return best


@inline
def _move_both(probes: Ptr[Probe], best: float) -> float:
    """One step of the first vector, with the second moving against it, staying, or moving along."""
    first, second, partners = probes[0].mv, probes[1].mv, local(i32, 4)
    for way in range(4):
        dx, dy = _WAYS[way][0], _WAYS[way][1]
        for index in range(4):
            partners[index] = vector(vector_x(second) + (index - 1) * dx, vector_y(second) + (index - 1) * dy)
        best = _try_pairs(probes, vector(vector_x(first) + dx, vector_y(first) + dy), partners, 4, best)
    return best


@kernel
def search_pair(probes: Ptr[Probe]) -> float:
    """From each list's best vector, moves each in turn to suit the other, and then both. Returns the pair's cost."""
    job = probes[0].worker.job
    tuning, is_whole = job.tuning, probes[0].width == probes[0].height == 16
    best = _choose_start(probes, is_whole)
    for turn in range(tuning.joint_rounds if is_whole else tuning.partition_joint_rounds):
        side = 1 - (turn & 1)
        moving, fixed = probes[side], probes[1 - side]
        hold(moving, fixed, WHOLE_WEIGHT - job.first_weight if side else job.first_weight)
        own = difference_cost(fixed, fixed.mv)
        moving.cost, before = best - own, moving.mv
        remember(moving, before)
        try_vector(moving, moving.predicted)
        refine(moving, tuning.quarter_steps)
        if tuning.coupled_rounds:
            polish(moving, tuning.quarter_steps)
        if turn and moving.mv == before:
            break
        best = moving.cost + own
    for _ in range(tuning.coupled_rounds):
        before = probes[0].mv
        best = _move_both(probes, best)
        if probes[0].mv == before:
            break
    return best
