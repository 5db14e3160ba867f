"""The search for one block's vector in one reference picture."""

import numpy as np

from codec.jit.kernel import inline, kernel
from codec.jit.layout import Ptr, Struct, Table, i8, i32, i64, u8, u16
from codec.jit.ops import local
from codec.macroblock import clamp, vector, vector_x, vector_y
from codec.pixels.interpolate import stored_sources
from codec.pixels.picture import Planes
from codec.search.distortion import sad, satd
from codec.search.state import LAMBDA_ONE

WORST = 1 << 40
# In whole samples. The vertical limit is that of the lowest level that we signal.
MAX_ACROSS, MAX_DOWN, OVERHANG = 500, 120, 16
SCAN_RANGE, SCAN_STEP = 24, 4
_MOST_STEPS = 24

_SIZES = np.arange(1024)
_DIFFERENCE_BITS = Table(u16, np.rint(LAMBDA_ONE * (2 * np.log2(_SIZES + 1) + 0.7 + (_SIZES > 0))))
_HEXAGON = Table(i8, [(-2, 0), (-1, 2), (1, 2), (2, 0), (1, -2), (-1, -2)] * 2)
_SQUARE = Table(i8, [(0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])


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
    cost: i64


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
    if cost >= probe.cost:
        return False
    other = planes.luma + (probe.y + dy) * planes.stride + probe.x + dx
    cost += sad(probe.source, probe.source_stride, other, planes.stride, probe.width, probe.height)
    if cost >= probe.cost:
        return False
    probe.mv, probe.cost = mv, cost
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
            if side != came_from and _try_whole(probe, dx + _SQUARE[side][0], dy + _SQUARE[side][1]):
                moved = side
        if moved < 0:
            break
        came_from = moved ^ 1


@kernel
def try_vector(probe: Probe, mv: int) -> int:
    """Whether this quarter-sample vector is the best so far, by SATD."""
    cost = vector_cost(mv, probe.predicted, probe.weight)
    if cost >= probe.cost or abs(vector_x(mv)) > 4 * MAX_ACROSS + 16 or abs(vector_y(mv)) > 4 * MAX_DOWN + 16:
        return False
    first, second = stored_sources(probe.reference, probe.x, probe.y, mv)
    cost += satd(probe.source, probe.source_stride, first, second, probe.reference.stride, probe.width, probe.height)
    if cost >= probe.cost:
        return False
    probe.mv, probe.cost = mv, cost
    return True


@kernel
def refine(probe: Probe, step: int, rounds: int) -> None:
    came_from = -1
    for _ in range(rounds):
        x, y, moved = vector_x(probe.mv), vector_y(probe.mv), -1
        for side in range(4):
            mv = vector(x + step * _SQUARE[side][0], y + step * _SQUARE[side][1])
            if side != came_from and try_vector(probe, mv):
                moved = side
        if moved < 0:
            break
        came_from = moved ^ 1


@kernel
def search(probe: Probe, seeds: Ptr[i32], count: int, scan_above: int, quarter_steps: int) -> None:
    """Leaves the best vector and its cost in the probe. The first seed is tried at its own precision too."""
    probe.cost = WORST
    tried = local(i32, 16)
    for index in range(count):
        dx, dy = (vector_x(seeds[index]) + 2) >> 2, (vector_y(seeds[index]) + 2) >> 2
        tried[index] = vector(dx, dy)
        earlier = 0
        while tried[earlier] != tried[index]:
            earlier += 1
        if earlier == index:
            _try_whole(probe, dx, dy)
    _descend(probe, probe.width == probe.height == 16)
    if probe.cost > scan_above:
        before = probe.mv
        for dy in range(-SCAN_RANGE, SCAN_RANGE + 1, SCAN_STEP):
            for dx in range(-SCAN_RANGE + (dy & SCAN_STEP), SCAN_RANGE + 1, 2 * SCAN_STEP):
                _try_whole(probe, dx, dy)
        if probe.mv != before:
            _descend(probe, True)
    whole, probe.cost = probe.mv, WORST
    try_vector(probe, whole)
    if probe.predicted != whole:
        try_vector(probe, probe.predicted)
    if seeds[0] != whole and seeds[0] != probe.predicted:
        try_vector(probe, seeds[0])
    if probe.mv == whole:
        refine(probe, 2, 1)
    refine(probe, 1, quarter_steps)
