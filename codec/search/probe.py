"""The search for one block's vector in one reference picture."""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Struct, Table, f32, i8, i16, i32, i64, u8, u16
from twinref.core.codec.jit.ops import local
from twinref.core.codec.macroblock import clamp, vector, vector_x, vector_y
from twinref.core.codec.pixels.interpolate import stored_sources
from twinref.core.codec.pixels.picture import Planes
from twinref.core.codec.search.coarse import COARSE_SEEDS, coarse_seeds
from twinref.core.codec.search.distortion import sad
from twinref.core.codec.search.estimate import estimate_quadrant, estimate_whole
from twinref.core.codec.search.state import LAMBDA_ONE, NO_COST, SearchThread

WORST = 1 << 40
# In whole samples. The vertical limit is that of the lowest level that we signal.
MAX_ACROSS, MAX_DOWN, OVERHANG = 500, 120, 16
_MOST_STEPS = 24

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
    weight: i64
    mv: i64
    sad: i64  # with the vector's cost, while SAD chooses
    cost: f32  # the same once the estimate does
    worker: SearchThread
    tile: Ptr[i16]
    share: i64  # the hypothesis's weight in eighths
    bit_cost: f32


@inline
def vector_cost(mv: int, predicted: int, weight: int) -> int:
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
    return probe.bit_cost * vector_cost(mv, probe.predicted, 256)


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


@kernel
def try_vector(probe: Probe, mv: int) -> int:
    """Whether this quarter-sample vector is the best so far, by the estimate of its cost."""
    cost = difference_cost(probe, mv)
    if cost >= probe.cost or abs(vector_x(mv)) > 4 * MAX_ACROSS + 16 or abs(vector_y(mv)) > 4 * MAX_DOWN + 16:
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
    if probe.sad < least * probe.worker.job.tuning.x[1]:
        _descend(probe, False)
    if probe.sad >= least:
        probe.mv, probe.sad = near, least


@kernel
def search(probe: Probe, seeds: Ptr[i32], count: int, scan_above: int, quarter_steps: int) -> None:
    """Leaves the best vector and its cost in the probe. The first seed is tried at its own precision too.

    A search that may not scan has been seeded by another, and takes only small steps.
    """
    probe.sad = WORST
    tried = local(i32, 16)
    for index in range(count):
        dx, dy = (vector_x(seeds[index]) + 2) >> 2, (vector_y(seeds[index]) + 2) >> 2
        tried[index] = vector(dx, dy)
        earlier = 0
        while tried[earlier] != tried[index]:
            earlier += 1
        if earlier == index:
            _try_whole(probe, dx, dy)
    _descend(probe, scan_above < WORST)
    if probe.sad > scan_above:
        _search_far(probe)
    near = 0 if probe.width == probe.height == 16 else 2
    # A search that ends next to the first seed has nothing to add to that seed's fraction.
    if max(abs(vector_x(probe.mv) - vector_x(seeds[0])), abs(vector_y(probe.mv) - vector_y(seeds[0]))) > near:
        _refine_halves(probe)
    else:
        probe.mv = seeds[0]
    found, probe.cost = probe.mv, NO_COST
    try_vector(probe, found)
    if probe.predicted != found:
        try_vector(probe, probe.predicted)
    if seeds[0] != found and seeds[0] != probe.predicted:
        try_vector(probe, seeds[0])
    refine(probe, quarter_steps)
