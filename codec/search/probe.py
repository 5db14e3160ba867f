"""The search for one block's vector in one reference picture."""

from typing import Annotated

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Struct, Table, f32, i8, i16, i32, i64, u8, u16
from twinref.core.codec.jit.ops import local, splat, store
from twinref.core.codec.macroblock import clamp, vector, vector_x, vector_y
from twinref.core.codec.pixels.interpolate import stored_sources
from twinref.core.codec.pixels.picture import Planes
from twinref.core.codec.search.coarse import COARSE_SEEDS, coarse_seeds
from twinref.core.codec.search.distortion import sad
from twinref.core.codec.search.estimate import estimate_quadrant, estimate_whole
from twinref.core.codec.search.state import LAMBDA_ONE, LONGEST_DIFFERENCE, NO_COST, SearchThread

WORST = 1 << 40
# In whole samples. The vertical limit is that of the lowest level that we signal.
MAX_ACROSS, MAX_DOWN, OVERHANG = 500, 120, 16
_MOST_STEPS = 24
_FAR_MARGIN = 1.5  # A coarse match within this ratio of the least SAD is worth a descent.
_HOPELESS = 2  # A reference whose best seed is this many times dearer than another's best vector is left.
_REMEMBERED = 32
_NO_VECTOR = 0x7FFF7FFF

_SIZES = np.arange(1024)
_DIFFERENCE_BITS = Table(u16, np.rint(LAMBDA_ONE * (2 * np.log2(_SIZES + 1) + 0.7 + (_SIZES > 0))))
_HEXAGON = Table(i8, [(-2, 0), (-1, 2), (1, 2), (2, 0), (1, -2), (-1, -2)] * 2)
_DIAMOND = Table(i8, [(0, -1), (0, 1), (-1, 0), (1, 0)])


class Probe(Struct):
    source: Ptr[u8]
    source_stride: i64
    reference: Planes
    x: i64
    y: i64
    width: i64
    height: i64
    predicted: i64
    weight: i64  # of a vector's bits against SAD, in 16ths
    mv: i64
    sad: i64  # with the vector's cost, while SAD chooses
    cost: f32  # the same once the estimate does
    worker: SearchThread
    quadrant: i64  # the block's first
    tile: Ptr[i16]
    share: i64  # the hypothesis's weight in eighths
    bit_cost: f32
    tried: Annotated[Ptr[i32], _REMEMBERED]  # by hash: vectors that `try_vector` has seen


@inline
def vector_cost(mv: int, predicted: int, weight: int) -> int:
    """By a smooth guess at its bits, which leads a descent towards the predicted vector."""
    across = _DIFFERENCE_BITS[min(abs(vector_x(mv) - vector_x(predicted)), 1023)]
    return int(weight * (across + _DIFFERENCE_BITS[min(abs(vector_y(mv) - vector_y(predicted)), 1023)])) >> 8


@kernel
def _try_whole(probe: Probe, dx: int, dy: int) -> int:
    """Whether this whole-sample displacement, brought into range, is the best so far."""
    planes = probe.reference
    dx = clamp(dx, max(-OVERHANG - probe.x, -MAX_ACROSS), min(planes.width - probe.x, MAX_ACROSS))
    dy = clamp(dy, max(-OVERHANG - probe.y, -MAX_DOWN), min(planes.height - probe.y, MAX_DOWN))
    mv = vector(4 * dx, 4 * dy)
    cost = vector_cost(mv, probe.predicted, probe.weight)
    if cost >= probe.sad:
        return False
    other = planes.luma + (probe.y + dy) * planes.stride + probe.x + dx
    cost += sad(probe.source, probe.source_stride, other, planes.stride, probe.width, probe.height)
    if cost >= probe.sad:
        return False
    probe.mv, probe.sad = mv, cost
    return True


@kernel
def _descend(probe: Probe, wide_steps: int) -> None:
    """A hexagon walks downhill, testing only its three new corners at each step; a diamond finishes."""
    first, count = 0, 6 * wide_steps
    for _ in range(_MOST_STEPS):
        dx, dy, moved = vector_x(probe.mv) >> 2, vector_y(probe.mv) >> 2, -1
        for corner in range(first, first + count):
            if _try_whole(probe, dx + _HEXAGON[corner][0], dy + _HEXAGON[corner][1]):
                moved = corner
        if moved < 0:
            break
        first, count = (moved + 5) % 6, 3
    came_from = -1
    for _ in range(_MOST_STEPS):
        dx, dy, moved = vector_x(probe.mv) >> 2, vector_y(probe.mv) >> 2, -1
        for side in range(4):
            if side != came_from and _try_whole(probe, dx + _DIAMOND[side][0], dy + _DIAMOND[side][1]):
                moved = side
        if moved < 0:
            break
        came_from = moved ^ 1


@inline
def difference_cost(probe: Probe, mv: int) -> float:
    bits = probe.worker.job.vector_bits
    across, down = abs(vector_x(mv) - vector_x(probe.predicted)), abs(vector_y(mv) - vector_y(probe.predicted))
    return probe.bit_cost * (bits[0][min(across, LONGEST_DIFFERENCE)] + bits[1][min(down, LONGEST_DIFFERENCE)])


@inline
def prediction_cost(probe: Probe, mv: int) -> float:
    first, second = stored_sources(probe.reference, probe.x, probe.y, mv)
    worker, tile, share, stride = probe.worker, probe.tile, probe.share, probe.reference.stride
    if probe.width == probe.height == 16:
        return estimate_whole(worker, tile, share, first, second, stride)
    cost = estimate_quadrant(worker, tile, share, first, second, stride)
    if probe.width != probe.height:
        lanes, offset = (8, 8) if probe.width == 16 else (16, 8 * stride)
        cost += estimate_quadrant(worker, tile + lanes, share, first + offset, second + offset, stride)
    return cost


@inline
def restart(probe: Probe) -> None:
    """Forgets the best cost and the vectors tried, for another reference or another thing to match."""
    probe.cost = NO_COST
    store(probe.tried, splat(_NO_VECTOR, i32, _REMEMBERED))


@inline
def remember(probe: Probe, mv: int) -> bool:
    """Returns whether the vector is new."""
    slot = (mv + 7 * vector_y(mv)) & (_REMEMBERED - 1)
    is_new = probe.tried[slot] != mv
    probe.tried[slot] = mv
    return is_new


@inline
def is_in_range(mv: int) -> bool:
    return abs(vector_x(mv)) <= 4 * MAX_ACROSS + 16 and abs(vector_y(mv)) <= 4 * MAX_DOWN + 16


@kernel
def try_vector(probe: Probe, mv: int) -> int:
    """Whether this quarter-sample vector is the best so far, by the estimate of its cost."""
    if not remember(probe, mv):
        return False
    cost = difference_cost(probe, mv)
    if cost >= probe.cost or not is_in_range(mv):
        return False
    cost += prediction_cost(probe, mv)
    if cost >= probe.cost:
        return False
    probe.mv, probe.cost = mv, cost
    return True


@inline
def _refine_halves(probe: Probe) -> None:
    """Half-sample positions are stored whole, and SAD is enough to choose among them."""
    x, y = vector_x(probe.mv), vector_y(probe.mv)
    for side in range(4):
        mv = vector(x + 2 * _DIAMOND[side][0], y + 2 * _DIAMOND[side][1])
        other, _ = stored_sources(probe.reference, probe.x, probe.y, mv)
        cost = vector_cost(mv, probe.predicted, probe.weight)
        cost += sad(probe.source, probe.source_stride, other, probe.reference.stride, probe.width, probe.height)
        if cost < probe.sad:
            probe.mv, probe.sad = mv, cost


@inline
def _step(probe: Probe, dx: int, dy: int, heading: int) -> int:
    """Tries the way that last helped along one axis, or both ways. Returns the one that helps now, or 0."""
    x, y = vector_x(probe.mv), vector_y(probe.mv)
    # Towards the predicted vector is the cheaper way, so it goes first.
    way = heading or (1 if dx * (vector_x(probe.predicted) - x) + dy * (vector_y(probe.predicted) - y) > 0 else -1)
    if try_vector(probe, vector(x + way * dx, y + way * dy)):
        return way
    return -way if heading == 0 and try_vector(probe, vector(x - way * dx, y - way * dy)) else 0


@kernel
def refine(probe: Probe, rounds: int) -> None:
    """Walks downhill in quarter samples, along each axis in turn. Where one way is better, the other is not tried."""
    heading_x = heading_y = 0
    for _ in range(rounds):
        before = probe.cost
        heading_x = _step(probe, 1, 0, heading_x)
        heading_y = _step(probe, 0, 1, heading_y)
        if probe.cost == before:
            break


@inline
def _search_far(probe: Probe) -> None:
    """Descends from the best coarse match too, unless that is where the search already is."""
    seeds, near, least = local(i32, COARSE_SEEDS), probe.mv, probe.sad
    coarse_seeds(probe.worker, probe.predicted, seeds)
    probe.sad = WORST
    for index in range(COARSE_SEEDS):
        dx, dy = vector_x(seeds[index]), vector_y(seeds[index])
        if max(abs(dx - (vector_x(near) >> 2)), abs(dy - (vector_y(near) >> 2))) > 3:
            _try_whole(probe, dx, dy)
    if probe.sad < least * _FAR_MARGIN:
        _descend(probe, False)
    if probe.sad >= least:
        probe.mv, probe.sad = near, least


@inline
def _search_whole_samples(probe: Probe, is_wide: int, scans: int) -> int:
    """The best vector that SAD finds from the probe's, to half a sample."""
    start, probe.sad = probe.mv, WORST
    _try_whole(probe, (vector_x(start) + 2) >> 2, (vector_y(start) + 2) >> 2)
    _descend(probe, is_wide)
    if scans:
        _search_far(probe)
    if max(abs(vector_x(probe.mv) - vector_x(start)), abs(vector_y(probe.mv) - vector_y(start))) > 3:
        _refine_halves(probe)
        found, probe.mv = probe.mv, start
        return found
    probe.mv = start
    return start


@kernel
def polish(probe: Probe, steps: int) -> None:
    """Tries what a walk along the axes misses: the diagonals, and no difference from the prediction along one axis."""
    found = probe.mv
    try_vector(probe, vector(vector_x(found), vector_y(probe.predicted)))
    try_vector(probe, vector(vector_x(probe.predicted), vector_y(found)))
    _step(probe, 1, 1, 0)
    _step(probe, 1, -1, 0)
    if probe.mv != found:
        refine(probe, steps)


@kernel
def search(probe: Probe, seeds: Ptr[i32], count: int, is_first: int, to_beat: float) -> None:
    """Leaves the best vector and its cost in the probe. Only the first search of a macroblock looks far."""
    worker, tuning = probe.worker, probe.worker.job.tuning
    bits = worker.rate_weight * probe.width * probe.height / 256
    restart(probe)
    for index in range(count):
        try_vector(probe, seeds[index])
    if probe.cost > to_beat * _HOPELESS:
        return
    if probe.cost > tuning.whole_samples_above * bits:
        scans = is_first and probe.cost > tuning.scan_above * bits
        try_vector(probe, _search_whole_samples(probe, is_first, scans))
    refine(probe, tuning.quarter_steps)
    if probe.cost > tuning.polish_above * bits and probe.cost < to_beat and probe.width == probe.height == 16:
        polish(probe, tuning.quarter_steps)
