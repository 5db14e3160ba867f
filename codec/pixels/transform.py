"""The 4x4 transforms and the scaling of levels (8.5). A block is one vector of 16 lanes in raster order."""

import numpy as np

from twinref.core.codec.jit.kernel import inline
from twinref.core.codec.jit.layout import Lanes, Ptr, Table, i16, i32, u8
from twinref.core.codec.jit.ops import Vector, convert, load, shuffle
from twinref.core.codec.macroblock import MAX_QP, clamp

ZIGZAG = np.array([0, 1, 4, 8, 5, 2, 3, 6, 9, 12, 13, 10, 7, 11, 14, 15])  # Table 8-13
_TO_SCAN, _TO_RASTER = Lanes(ZIGZAG), Lanes(np.argsort(ZIGZAG))

# normAdjust4x4 of 8.5.9, by QP % 6 and by how many of a position's two coordinates are odd
_NORM_ADJUST = np.array([(10, 13, 16), (11, 14, 18), (13, 16, 20), (14, 18, 23), (16, 20, 25), (18, 23, 29)])
ODD_COORDINATES = np.array([(x & 1) + (y & 1) for y in range(4) for x in range(4)])
LEVEL_SCALE = Table(i16, [_NORM_ADJUST[qp % 6, ODD_COORDINATES] << (qp // 6) for qp in range(MAX_QP + 1)])

# Table 8-15
_CHROMA_QP = Table(u8, [*range(30), 29, 30, 31, 32, 32, 33, 34, 34, 35, 35, 36, 36, 37, 37, 37, 38, 38, 38, *[39] * 4])


def _in_rows(*picks: int) -> Lanes:
    """The same four picks in each row, where 4 to 7 take from the second vector."""
    return Lanes([4 * row + pick % 4 + 16 * (pick // 4) for row in range(4) for pick in picks])


def _signs(*signs: int) -> Table:
    return Table(i16, signs * 4)


_TRANSPOSE = Lanes(np.arange(16).reshape(4, 4).T)
_OUTER_FIRST, _OUTER_SECOND = _in_rows(0, 1, 1, 0), _in_rows(3, 2, 2, 3)
_INVERSE_FIRST, _INVERSE_SECOND = _in_rows(0, 0, 5, 1), _in_rows(2, 2, 3, 7)
_FORWARD_FIRST, _FORWARD_SECOND = _in_rows(0, 3, 0, 3), _in_rows(1, 2, 1, 2)
_OUTER_SIGNS, _INVERSE_SIGNS = _signs(1, 1, -1, -1), _signs(1, -1, -1, 1)
_FORWARD_FIRST_GAINS, _FORWARD_SECOND_GAINS = _signs(1, 2, 1, 1), _signs(1, 1, -1, -2)


@inline
def chroma_qp(qp: int, offset: int) -> int:
    return int(_CHROMA_QP[clamp(qp + offset, 0, MAX_QP)])


@inline
def to_scan(block: Vector) -> Vector:
    return shuffle(block, block, _TO_SCAN)


@inline
def to_raster(levels: Vector) -> Vector:
    return shuffle(levels, levels, _TO_RASTER)


@inline
def _transposed(block: Vector) -> Vector:
    return shuffle(block, block, _TRANSPOSE)


@inline
def _outer_butterfly(rows: Vector) -> Vector:
    """(a, b, c, d) to (a + d, b + c, b - c, a - d)"""
    return shuffle(rows, rows, _OUTER_FIRST) + shuffle(rows, rows, _OUTER_SECOND) * load(_OUTER_SIGNS, 16)


@inline
def _inverse_rows(rows: Vector) -> Vector:
    halves = rows >> 1
    second = shuffle(rows, halves, _INVERSE_SECOND) * load(_INVERSE_SIGNS, 16)
    return _outer_butterfly(shuffle(rows, halves, _INVERSE_FIRST) + second)


@inline
def inverse_transform(coefficients: Vector) -> Vector:
    """8.5.12.2"""
    return (_transposed(_inverse_rows(_transposed(_inverse_rows(coefficients)))) + 32) >> 6


@inline
def _forward_rows(rows: Vector) -> Vector:
    sums = _outer_butterfly(rows)
    first = shuffle(sums, sums, _FORWARD_FIRST) * load(_FORWARD_FIRST_GAINS, 16)
    return first + shuffle(sums, sums, _FORWARD_SECOND) * load(_FORWARD_SECOND_GAINS, 16)


@inline
def forward_transform(residual: Vector) -> Vector:
    return _transposed(_forward_rows(_transposed(_forward_rows(residual))))


@inline
def forward_transform_strip(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Four blocks side by side, given and returned as their four rows."""
    outer, inner, outer_step, inner_step = a + d, b + c, a - d, b - c
    first, second = _forward_rows(outer + inner), _forward_rows(outer_step + outer_step + inner_step)
    return first, second, _forward_rows(outer - inner), _forward_rows(outer_step - inner_step - inner_step)


@inline
def _hadamard_rows(rows: Vector) -> Vector:
    signs = convert(load(_OUTER_SIGNS, 16), i32)
    sums = shuffle(rows, rows, _OUTER_FIRST) + shuffle(rows, rows, _OUTER_SECOND) * signs
    return shuffle(sums, sums, _FORWARD_FIRST) + shuffle(sums, sums, _FORWARD_SECOND) * signs


@inline
def hadamard(block: Vector) -> Vector:
    """The transform of the 16 luma DC values, in 32 bits. It is its own inverse, but for scale (8.5.10)."""
    return _transposed(_hadamard_rows(_transposed(_hadamard_rows(convert(block, i32)))))


@inline
def chroma_hadamard(values: Ptr[i16], index: int) -> int:
    """One output of the 2x2 transform of chroma DC values (8.5.11.1)."""
    across, down = 1 - 2 * (index & 1), 1 - (index & 2)
    return values[0] + across * values[1] + down * (values[2] + across * values[3])


@inline
def scaled(levels: Ptr[i16], qp: int) -> Vector:
    """8.5.12.1, with flat scaling lists."""
    return to_raster(load(levels, 16)) * load(LEVEL_SCALE[qp], 16)


@inline
def scaled_by_list(levels: Ptr[i16], qp: int, scaling: Ptr[u8]) -> Vector:
    """8.5.12.1. The standard's two cases, below and above QP 24, are one once the shift is inside the rounding."""
    weighted = to_raster(convert(load(levels, 16), i32) * convert(load(scaling, 16), i32))
    return convert((weighted * convert(load(LEVEL_SCALE[qp], 16), i32) + 8) >> 4, i16)
