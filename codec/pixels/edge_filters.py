"""The deblocking filters for one edge (8.7.2), sixteen samples at a time."""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, Table, i8, i16, i32, u8, u16
from twinref.core.codec.jit.ops import (
    Vector,
    absolute,
    convert,
    join,
    load,
    local,
    maximum,
    minimum,
    reinterpret,
    select,
    shuffle,
    splat,
    store,
    view,
)
from twinref.core.codec.pixels.lanes import clip, store_two_rows, two_rows, wide

STRONG = 0x04040404  # The strengths of an edge are four bytes, one for each of its blocks.
CB_LANES, CR_LANES = 1, 1 << 16  # Which chroma planes to filter: a 1 in their lane of each pair.

# fmt: off
# Tables 8-16 and 8-17, by indexA or indexB
ALPHA = Table(u8, [0] * 16 + [
    4, 4, 5, 6, 7, 8, 9, 10, 12, 13, 15, 17, 20, 22, 25, 28, 32, 36, 40, 45, 50, 56, 63, 71, 80, 90, 101, 113, 127, 144,
    162, 182, 203, 226, 255, 255,
])
BETA = Table(u8, [0] * 16 + [
    2, 2, 2, 3, 3, 3, 3, 4, 4, 4, 6, 6, 7, 7, 8, 8, 9, 9, 10, 10, 11, 11, 12, 12, 13, 13, 14, 14, 15, 15, 16, 16, 17,
    17, 18, 18,
])
_TC0 = [(0, 0, 0)] * 17 + [
    (0, 0, 1), (0, 0, 1), (0, 0, 1), (0, 0, 1), (0, 1, 1), (0, 1, 1), (1, 1, 1), (1, 1, 1), (1, 1, 1), (1, 1, 1),
    (1, 1, 2), (1, 1, 2), (1, 1, 2), (1, 1, 2), (1, 2, 3), (1, 2, 3), (2, 2, 3), (2, 2, 4), (2, 3, 4), (2, 3, 4),
    (3, 3, 5), (3, 4, 6), (3, 4, 6), (4, 5, 7), (4, 5, 8), (4, 6, 9), (5, 7, 10), (6, 8, 11), (6, 8, 13), (7, 10, 14),
    (8, 11, 16), (9, 12, 18), (10, 13, 20), (11, 15, 23), (13, 17, 25),
]
# fmt: on
LIMIT = Table(u8, [(0xFF, *limits) for limits in _TC0])  # By strength; as a signed byte, -1 leaves a block alone.

_BY_BLOCK = Lanes(np.repeat(range(4), 4))
_ZIP_LOW, _ZIP_HIGH = (Lanes(half) for half in np.arange(32).reshape(2, 16).T.reshape(2, 16))
_PAIR_COLUMN_0, _PAIR_COLUMN_1, _PAIR_COLUMN_2, _PAIR_COLUMN_3 = (Lanes(range(column, 32, 4)) for column in range(4))
_PAIR_ZIP_LOW, _PAIR_ZIP_HIGH = (Lanes(half) for half in np.arange(16).reshape(2, 8).T.reshape(2, 8))


@inline
def _limits(strengths: int, index_a: int) -> Vector:
    row, packed = LIMIT[index_a], 0
    for shift in range(0, 32, 8):
        packed |= row[(strengths >> shift) & 3] << shift
    limits = reinterpret(splat(packed, i32, 4), i8)
    return convert(shuffle(limits, limits, _BY_BLOCK), i16)


@inline
def _within(values: Vector, limit: Vector) -> Vector:
    return minimum(maximum(values, 0 - limit), limit)


@inline
def _is_blocky(p1: Vector, p0: Vector, q0: Vector, q1: Vector, alpha: Vector, beta: int) -> Vector:
    """filterSamplesFlag"""
    return (absolute(p0 - q0) < alpha) & (maximum(absolute(p1 - p0), absolute(q1 - q0)) < beta)


@inline
def _step(p1: Vector, p0: Vector, q0: Vector, q1: Vector, limit: Vector) -> Vector:
    return _within((((q0 - p0) << 2) + p1 - q1 + 4) >> 3, limit)


@inline
def _strong_side(near: Ptr[u8], outward: int, q0: Vector, q1: Vector, blocky: Vector, flat: Vector) -> None:
    """8.7.2.4 for the samples on one side, from the edge outward. q0 and q1 are those across the edge."""
    p0, p1, p2, p3 = wide(near), wide(near + outward), wide(near + 2 * outward), wide(near + 3 * outward)
    inner = p1 + p0 + q0
    plain = select(blocky, (p1 + p1 + p0 + q1 + 2) >> 2, p0)
    store(near, convert(select(flat, (p2 + inner + inner + q1 + 4) >> 3, plain), u8))
    store(near + outward, convert(select(flat, (p2 + inner + 2) >> 2, p1), u8))
    store(near + 2 * outward, convert(select(flat, (p3 + p3 + p2 * 3 + inner + 4) >> 3, p2), u8))


@inline
def _filter_luma(edge: Ptr[u8], stride: int, strengths: int, index_a: int, index_b: int) -> None:
    p2, p1, p0 = wide(edge - 3 * stride), wide(edge - 2 * stride), wide(edge - stride)
    q0, q1, q2 = wide(edge), wide(edge + stride), wide(edge + 2 * stride)
    blocky = _is_blocky(p1, p0, q0, q1, splat(ALPHA[index_a], i16, 16), BETA[index_b])
    p_flat, q_flat = absolute(p2 - p0) < BETA[index_b], absolute(q2 - q0) < BETA[index_b]
    if strengths == STRONG:
        small = blocky & (absolute(p0 - q0) < (ALPHA[index_a] >> 2) + 2)
        _strong_side(edge - stride, -stride, q0, q1, blocky, small & p_flat)
        _strong_side(edge, stride, p0, p1, blocky, small & q_flat)
        return
    limit = _limits(strengths, index_a)  # 8.7.2.3
    blocky = blocky & (limit > -1)
    step = _step(p1, p0, q0, q1, select(blocky, limit + convert(p_flat, i16) + convert(q_flat, i16), 0))
    mean = (p0 + q0 + 1) >> 1
    store(edge - 2 * stride, convert(p1 + _within(((p2 + mean) >> 1) - p1, select(blocky & p_flat, limit, 0)), u8))
    store(edge - stride, clip(p0 + step))
    store(edge, clip(q0 - step))
    store(edge + stride, convert(q1 + _within(((q2 + mean) >> 1) - q1, select(blocky & q_flat, limit, 0)), u8))


@inline
def _filter_chroma(
    p1: Vector, p0: Vector, q0: Vector, q1: Vector, strengths: int, index_a: int, index_b: int, lanes: int
) -> tuple[Vector, Vector]:
    blocky = _is_blocky(p1, p0, q0, q1, reinterpret(splat(ALPHA[index_a] * lanes, i32, 8), i16), BETA[index_b])
    if strengths == STRONG:
        before, after = (p1 + p1 + p0 + q1 + 2) >> 2, (q1 + q1 + q0 + p1 + 2) >> 2
        return convert(select(blocky, before, p0), u8), convert(select(blocky, after, q0), u8)
    step = _step(p1, p0, q0, q1, select(blocky, _limits(strengths, index_a) + 1, 0))
    return clip(p0 + step), clip(q0 - step)


@kernel
def filter_luma_top(edge: Ptr[u8], stride: int, strengths: int, index_a: int, index_b: int) -> None:
    _filter_luma(edge, stride, strengths, index_a, index_b)


@kernel
def filter_chroma_top(edge: Ptr[u8], stride: int, strengths: int, index_a: int, index_b: int, lanes: int) -> None:
    p1, p0, q0, q1 = wide(edge - 2 * stride), wide(edge - stride), wide(edge), wide(edge + stride)
    before, after = _filter_chroma(p1, p0, q0, q1, strengths, index_a, index_b, lanes)
    store(edge - stride, before)
    store(edge, after)


@inline
def _riffle(target: Ptr[u8], source: Ptr[u8]) -> None:
    """Interleaves the halves of 128 bytes. Four riffles transpose 16 rows of 8, and three more undo that."""
    for offset in range(0, 64, 16):
        first, second = load(source + offset, 16), load(source + 64 + offset, 16)
        store(target + 2 * offset, shuffle(first, second, _ZIP_LOW))
        store(target + 2 * offset + 16, shuffle(first, second, _ZIP_HIGH))


@inline
def _store_four_columns(samples: Ptr[u8], stride: int, columns: Ptr[u8]) -> None:
    a, b, c, d = load(columns, 16), load(columns + 16, 16), load(columns + 32, 16), load(columns + 48, 16)
    rows = local(u16, 32)
    first, second = reinterpret(shuffle(a, b, _ZIP_LOW), u16), reinterpret(shuffle(c, d, _ZIP_LOW), u16)
    store(rows, join(shuffle(first, second, _PAIR_ZIP_LOW), shuffle(first, second, _PAIR_ZIP_HIGH)))
    first, second = reinterpret(shuffle(a, b, _ZIP_HIGH), u16), reinterpret(shuffle(c, d, _ZIP_HIGH), u16)
    store(rows + 16, join(shuffle(first, second, _PAIR_ZIP_LOW), shuffle(first, second, _PAIR_ZIP_HIGH)))
    for y in range(16):
        view(samples + y * stride, i32)[0] = view(rows, i32)[y]


@kernel
def filter_luma_left(edge: Ptr[u8], stride: int, strengths: int, index_a: int, index_b: int) -> None:
    columns, spare = local(u8, 128), local(u8, 128)
    for pair in range(8):
        store(columns + 16 * pair, two_rows(edge - 4 + 2 * pair * stride, stride))
    for _ in range(2):
        _riffle(spare, columns)
        _riffle(columns, spare)
    _filter_luma(columns + 64, 16, strengths, index_a, index_b)
    if strengths != STRONG:
        _store_four_columns(edge - 2, stride, columns + 32)
        return
    _riffle(spare, columns)
    _riffle(columns, spare)
    _riffle(spare, columns)
    for pair in range(8):
        store_two_rows(edge - 4 + 2 * pair * stride, stride, load(spare + 16 * pair, 16))


@inline
def _four_rows_of_pairs(samples: Ptr[u8], stride: int) -> Vector:
    return reinterpret(join(two_rows(samples, stride), two_rows(samples + 2 * stride, stride)), u16)


@inline
def _wide_pairs(pairs: Vector) -> Vector:
    return convert(reinterpret(pairs, u8), i16)


@kernel
def filter_chroma_left(edge: Ptr[u8], stride: int, strengths: int, index_a: int, index_b: int, lanes: int) -> None:
    upper, lower = _four_rows_of_pairs(edge - 4, stride), _four_rows_of_pairs(edge - 4 + 4 * stride, stride)
    p1, p0 = _wide_pairs(shuffle(upper, lower, _PAIR_COLUMN_0)), _wide_pairs(shuffle(upper, lower, _PAIR_COLUMN_1))
    q0, q1 = _wide_pairs(shuffle(upper, lower, _PAIR_COLUMN_2)), _wide_pairs(shuffle(upper, lower, _PAIR_COLUMN_3))
    before, after = _filter_chroma(p1, p0, q0, q1, strengths, index_a, index_b, lanes)
    first, second, rows = reinterpret(before, u16), reinterpret(after, u16), local(u8, 32)
    store(rows, reinterpret(shuffle(first, second, _PAIR_ZIP_LOW), u8))
    store(rows + 16, reinterpret(shuffle(first, second, _PAIR_ZIP_HIGH), u8))
    for y in range(8):
        view(edge - 2 + y * stride, i32)[0] = view(rows, i32)[y]
