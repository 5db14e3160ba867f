"""What a prediction would cost once its residual is coded, in squared error plus lambda times bits.

A small coefficient of the 8x8 transform is dropped and costs its square. One above its limit is coded, and its cost
then grows only slowly. This follows the true cost far more closely than SAD or SATD, most of all at low rates.

A tile holds a macroblock as eight rows of 32 lanes: one row of each of its four quadrants, side by side.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, Table, f32, i16, i32, u8
from twinref.core.codec.jit.ops import Vector, absolute, convert, join, load, minimum, shuffle, store, total
from twinref.core.codec.pixels.lanes import average
from twinref.core.codec.pixels.picture import luma_at
from twinref.core.codec.search.state import QP_PARTS, TILE_ROW, WHOLE_WEIGHT, SearchThread

Rows = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]

_UNIT = 4  # Coefficients are scaled to this many times those of an orthonormal transform.
_ROW_GAINS = np.sqrt([8, 578 / 64, 5, 578 / 64] * 2)
_NORMALISE = Table(i16, np.tile(np.rint(65536 * _UNIT / 2 / np.outer(_ROW_GAINS, _ROW_GAINS)), 4))
_FREQUENCY = Table(f32, np.tile(np.add.outer(range(8), range(8)), 4))
_STEP_RATIO = Table(f32, 2 ** (np.arange(256).astype(np.int8) / (6 * QP_PARTS)))
# Tuned on 720p camera footage: the bits of a level, how its limit grows with frequency, and bits for each further step
LEVEL_BITS, LIMIT_GROWTH, EXCESS_BITS = 4, 0.03, 2.5
_NO_LIMIT = 30000


def _interleaving(lanes: int, start: int) -> Lanes:
    return Lanes([group + start + lane // 2 + lanes * (lane & 1) for group in range(0, lanes, 8) for lane in range(8)])


_LOW, _HIGH, _WIDE_LOW, _WIDE_HIGH = (_interleaving(lanes, start) for lanes in (8, TILE_ROW) for start in (0, 4))


@inline
def set_weights(worker: SearchThread, qp_offset: int) -> None:
    """Sets the worker's lambda and step for a quantiser that is this many QP_PARTS from the frame's."""
    job, ratio = worker.job, _STEP_RATIO[qp_offset & 255]
    worker.rate_weight, worker.step = job.rate_weight * ratio * ratio, job.step * ratio
    worker.search_weight = max(int(job.search_weight * ratio + 0.5), 1)


@inline
def _butterflies(rows: Rows) -> Rows:
    a, b, c, d, e, f, g, h = rows
    outer, inner, outer_step, inner_step = a + h + (d + e), b + g + (c + f), a + h - (d + e), b + g - (c + f)
    p, q, r, s = a - h, b - g, c - f, d - e
    w, x, y, z = q + r + p + (p >> 1), p - s - r - (r >> 1), p + s - q - (q >> 1), q - r + s + (s >> 1)
    return (
        outer + inner, w + (z >> 2), outer_step + (inner_step >> 1), x + (y >> 2),
        outer - inner, y - (x >> 2), (outer_step >> 1) - inner_step, (w >> 2) - z,
    )  # fmt: skip


@inline
def _interleaved(rows: Rows, low: Lanes, high: Lanes) -> Rows:
    """Three times over, this transposes each quadrant."""
    a, b, c, d, e, f, g, h = rows
    return (
        shuffle(a, e, low), shuffle(a, e, high), shuffle(b, f, low), shuffle(b, f, high),
        shuffle(c, g, low), shuffle(c, g, high), shuffle(d, h, low), shuffle(d, h, high),
    )  # fmt: skip


@inline
def _transformed(rows: Rows, low: Lanes, high: Lanes) -> Rows:
    return _butterflies(_interleaved(_interleaved(_interleaved(_butterflies(rows), low, high), low, high), low, high))


@inline
def _split(coefficients: Vector, scale: Vector, limit: Vector) -> tuple[Vector, Vector]:
    """The squares of the sizes up to their limits, and what exceeds the limits."""
    size = convert((convert(absolute(coefficients + coefficients), i32) * convert(scale, i32)) >> 16, i16)
    kept = minimum(size, limit)
    return convert(kept, i32) * convert(kept, i32), size - kept


@inline
def _wide_split(worker: SearchThread, coefficients: Vector, row: int) -> tuple[Vector, Vector]:
    return _split(coefficients, load(_NORMALISE[row], 32), load(worker.limits + TILE_ROW * row, 32))


@inline
def _narrow_split(worker: SearchThread, first: Vector, second: Vector, row: int) -> tuple[Vector, Vector]:
    limits = worker.limits + TILE_ROW * row
    scale = join(load(_NORMALISE[row], 8), load(_NORMALISE[row + 1], 8))
    return _split(join(first, second), scale, join(load(limits, 8), load(limits + TILE_ROW, 8)))


@inline
def _plus(first: tuple[Vector, Vector], second: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
    return first[0] + second[0], first[1] + second[1]


@inline
def _cost(worker: SearchThread, sums: tuple[Vector, Vector]) -> float:
    return float(total(sums[0]) / (_UNIT * _UNIT) + worker.excess_cost * total(convert(sums[1], i32)))


@inline
def tile_row(samples: Ptr[u8], stride: int, row: int) -> Vector:
    return join(load(samples + row * stride, 16), load(samples + (row + 8) * stride, 16))


@inline
def _error(wanted: Vector, weight: int, first: Vector, second: Vector) -> Vector:
    return (wanted - convert(average(first, second), i16) * weight) >> 3


@inline
def _wide_error(wanted: Ptr[i16], weight: int, first: Ptr[u8], second: Ptr[u8], stride: int, row: int) -> Vector:
    return _error(
        load(wanted + TILE_ROW * row, 32), weight, tile_row(first, stride, row), tile_row(second, stride, row)
    )


@inline
def _narrow_error(wanted: Ptr[i16], weight: int, first: Ptr[u8], second: Ptr[u8], stride: int, row: int) -> Vector:
    return _error(
        load(wanted + TILE_ROW * row, 8), weight, load(first + row * stride, 8), load(second + row * stride, 8)
    )


@inline
def _error_rows(error: Callable[..., Vector], tile: Ptr[i16], weight: int, a: Ptr[u8], b: Ptr[u8], stride: int) -> Rows:
    return (
        error(tile, weight, a, b, stride, 0), error(tile, weight, a, b, stride, 1),
        error(tile, weight, a, b, stride, 2), error(tile, weight, a, b, stride, 3),
        error(tile, weight, a, b, stride, 4), error(tile, weight, a, b, stride, 5),
        error(tile, weight, a, b, stride, 6), error(tile, weight, a, b, stride, 7),
    )  # fmt: skip


@kernel
def estimate_whole(worker: SearchThread, tile: Ptr[i16], weight: int, a: Ptr[u8], b: Ptr[u8], stride: int) -> float:
    """Of a macroblock that is predicted by the mean of two blocks, which has this weight in eighths."""
    rows = _transformed(_error_rows(_wide_error, tile, weight, a, b, stride), _WIDE_LOW, _WIDE_HIGH)
    sums = _plus(_wide_split(worker, rows[0], 0), _wide_split(worker, rows[1], 1))
    sums = _plus(sums, _plus(_wide_split(worker, rows[2], 2), _wide_split(worker, rows[3], 3)))
    sums = _plus(sums, _plus(_wide_split(worker, rows[4], 4), _wide_split(worker, rows[5], 5)))
    return _cost(worker, _plus(sums, _plus(_wide_split(worker, rows[6], 6), _wide_split(worker, rows[7], 7))))


@kernel
def estimate_quadrant(worker: SearchThread, tile: Ptr[i16], weight: int, a: Ptr[u8], b: Ptr[u8], stride: int) -> float:
    """The same for the quadrant at which `tile` points."""
    rows = _transformed(_error_rows(_narrow_error, tile, weight, a, b, stride), _LOW, _HIGH)
    sums = _plus(_narrow_split(worker, rows[0], rows[1], 0), _narrow_split(worker, rows[2], rows[3], 2))
    sums = _plus(sums, _narrow_split(worker, rows[4], rows[5], 4))
    return _cost(worker, _plus(sums, _narrow_split(worker, rows[6], rows[7], 6)))


@kernel
def prepare_estimates(worker: SearchThread) -> None:
    """Sets the limits, and the source tile: eight times each sample, plus what rounds an error as prediction does."""
    job, weight, step = worker.job, worker.rate_weight, worker.step
    source, stride = luma_at(job.source, worker.at.x, worker.at.y), job.source.stride
    first = _NO_LIMIT if job.motion_only else _UNIT * sqrt(step * step / 12 + weight * LEVEL_BITS)
    for row in range(8):
        limits = load(_FREQUENCY[row], TILE_ROW) * (first * LIMIT_GROWTH) + first
        store(worker.limits + TILE_ROW * row, convert(minimum(limits, _NO_LIMIT), i16))
        store(worker.source_tile + TILE_ROW * row, convert(tile_row(source, stride, row), i16) * WHOLE_WEIGHT + 3)
    worker.excess_cost = EXCESS_BITS * weight / step / _UNIT


@kernel
def subtract_hypothesis(
    worker: SearchThread, quadrant: int, is_whole: int, weight: int, first: Ptr[u8], second: Ptr[u8], stride: int
) -> None:
    """Leaves in the remainder tile what a second hypothesis has to predict, in one quadrant or in all."""
    source, out = worker.source_tile + 8 * quadrant, worker.remainder_tile + 8 * quadrant
    if is_whole:
        for row in range(8):
            mean = convert(average(tile_row(first, stride, row), tile_row(second, stride, row)), i16)
            store(out + TILE_ROW * row, load(source + TILE_ROW * row, 32) - mean * weight)
        return
    for row in range(8):
        narrow = convert(average(load(first + row * stride, 8), load(second + row * stride, 8)), i16)
        store(out + TILE_ROW * row, load(source + TILE_ROW * row, 8) - narrow * weight)
