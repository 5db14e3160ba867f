"""Motion and texture as small arrays of cells: 8x8 blocks in a small picture, macroblocks in a large one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, f32, i16
from twinref.core.codec.jit.ops import absolute, load, shuffle, splat, store, total
from twinref.core.codec.macroblock import INTER, QUADRANT_START, Macroblock, vector_x, vector_y
from twinref.core.codec.pixels.lanes import FIRST_HALF, SECOND_HALF, wide
from twinref.core.codec.pixels.picture import PaddedPicture, Planes

Cells = NDArray[np.float32]  # rows, columns, and a few values for each

NEARER, FARTHER = range(2)
MOST_FINE = 1620  # macroblocks: up to standard definition, a cell is an 8x8 block
_TINY = 1e-12  # keeps sums clear of zero, and of subnormal numbers, which are slow


def cells_per_side(macroblocks: int) -> int:
    return 2 if macroblocks <= MOST_FINE else 1


@inline
def _side_of(mb: Macroblock, quadrant: int, which: int) -> int:
    first, second = mb.distance[0][quadrant], mb.distance[1][quadrant]
    return int(first == 0) if first == 0 or second == 0 else int(second < first) ^ which


@kernel
def _gather(
    records: Ptr[Macroblock], columns: int, rows: int, fine: int, which: int, vectors: Ptr[f32], spans: Ptr[f32]
) -> None:
    for y in range(rows << fine):
        for x in range(columns << fine):
            mb, cell = records[(y >> fine) * columns + (x >> fine)], y * (columns << fine) + x
            first = (2 * (y & 1) + (x & 1)) * fine
            span = across = down = count = 0
            for quadrant in range(first, first + (1 if fine else 4) * (mb.kind == INTER)):
                side = _side_of(mb, quadrant, which)
                distance, mv = mb.distance[side][quadrant], mb.mv[side][QUADRANT_START[quadrant]]
                if not count or (distance > span if which == FARTHER else distance < span):
                    span, across, down, count = distance, 0, 0, 0
                if distance == span:
                    across, down, count = across + vector_x(mv), down + vector_y(mv), count + 1
            vectors[2 * cell], vectors[2 * cell + 1] = across / max(count, 1), down / max(count, 1)
            spans[2 * cell] = spans[2 * cell + 1] = span


def hypothesis(macroblocks: NDArray[Any], which: int) -> tuple[Cells, Cells]:
    """Each cell's NEARER or FARTHER vector, and for both axes how many pictures back it points: 0 where it has none."""
    (rows, columns), side = macroblocks.shape, cells_per_side(macroblocks.size)
    vectors, spans = np.empty((2, side * rows, side * columns, 2), np.float32)
    _gather(macroblocks, columns, rows, side - 1, which, vectors, spans)
    return vectors, spans


@kernel
def _texture(planes: Planes, fine: int, out: Ptr[f32]) -> None:
    columns, height, stride = planes.width >> 4, 16 >> fine, planes.stride
    for row in range(planes.height // height):
        for column in range(columns):
            across = down = splat(0, i16, 16)
            for line in range(0, height, 2):
                samples = planes.luma + (row * height + line) * stride + 16 * column
                across += absolute(wide(samples + 1) - wide(samples - 1))
                down += absolute(wide(samples + 2 * stride) - wide(samples))
            cell = out + 2 * ((row * columns + column) << fine)
            if fine:
                cell[0], cell[2] = (
                    total(shuffle(across, across, FIRST_HALF)),
                    total(shuffle(across, across, SECOND_HALF)),
                )
                cell[1], cell[3] = total(shuffle(down, down, FIRST_HALF)), total(shuffle(down, down, SECOND_HALF))
            else:
                cell[0], cell[1] = total(across), total(down)


def texture(picture: PaddedPicture) -> Cells:
    """Each cell's mean step in brightness over two samples, across and down."""
    side = cells_per_side(picture.rows * picture.columns)
    sums = np.empty((side * picture.rows, side * picture.columns, 2), np.float32)
    _texture(picture.planes, side - 1, sums)
    return sums * np.float32(side * side / 128)


@inline
def _smooth_line(values: Ptr[f32], step: int, count: int, pole: float) -> None:
    state = splat(0, f32, 4)
    for index in range(count):
        state = load(values + index * step, 4) * (1 - pole) + state * pole
        store(values + index * step, state)
    state = state * (pole / (1 + pole))  # what the filter's tail beyond the edge would have left
    for index in range(count - 1, -1, -1):
        state = load(values + index * step, 4) * (1 - pole) + state * pole
        store(values + index * step, state)


@kernel
def _weighted_sums(
    values: Ptr[f32],
    weights: Ptr[f32],
    columns: int,
    rows: int,
    pole: float,
    sums: Ptr[f32],
    means: Ptr[f32],
    support: Ptr[f32],
) -> None:
    for cell in range(columns * rows):
        for axis in range(2):
            weight = weights[2 * cell + axis]
            sums[4 * cell + axis] = values[2 * cell + axis] * weight + _TINY * _TINY
            sums[4 * cell + 2 + axis] = weight + _TINY
    for row in range(rows):
        _smooth_line(sums + 4 * row * columns, 4, columns, pole)
    for column in range(columns):
        _smooth_line(sums + 4 * column, 4 * columns, rows, pole)
    for cell in range(columns * rows):
        for axis in range(2):
            support[2 * cell + axis] = sums[4 * cell + 2 + axis]
            means[2 * cell + axis] = sums[4 * cell + axis] / sums[4 * cell + 2 + axis]


def local_mean(values: Cells, weights: Cells, reach: float) -> tuple[Cells, Cells]:
    """The weighted mean around each cell, and the mean weight there. Weights fall by e every `reach` cells."""
    rows, columns, axes = values.shape
    if weights.shape != values.shape or axes != 2:
        raise ValueError("values and weights need two axes for each cell")
    means, support = np.empty((2, rows, columns, 2), np.float32)
    sums = np.empty(4 * rows * columns, np.float32)
    _weighted_sums(values, weights, columns, rows, np.exp(-1 / reach), sums, means, support)
    return means, support
