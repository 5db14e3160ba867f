"""The 8x8 transform and the scaling of its levels (8.5.13). A block is eight vectors of eight lanes.

Coefficients are kept in column order, which saves each direction of the transform one transposition.
"""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, Table, i16, i32, i64, u8
from twinref.core.codec.jit.ops import (
    Vector,
    convert,
    join,
    load,
    local,
    mask_bits,
    reinterpret,
    shuffle,
    splat,
    store,
    trailing_zeros,
)
from twinref.core.codec.macroblock import MAX_QP
from twinref.core.codec.pixels.lanes import clip, store_two_rows, two_rows

Four = tuple[Vector, Vector, Vector, Vector]
Eight = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]

# Table 8-14 as indices in column order: along each diagonal in turn, upward and downward by turns.
_ACROSS, _DOWN = np.divmod(np.arange(64), 8)
SCAN_8X8 = np.lexsort((np.where((_ACROSS + _DOWN) & 1, _DOWN, _ACROSS), _ACROSS + _DOWN))
_TO_SCAN, _PLACE = Lanes(SCAN_8X8), Table(u8, SCAN_8X8)

# normAdjust8x8 of 8.5.9, by QP % 6 and by whether each coordinate is a multiple of four, odd, or neither
_NORM_ADJUST = np.array([
    (20, 18, 32, 19, 25, 24), (22, 19, 35, 21, 28, 26), (26, 23, 42, 24, 33, 31),
    (28, 25, 45, 26, 35, 33), (32, 28, 51, 30, 40, 38), (36, 32, 58, 34, 46, 43),
])  # fmt: skip
_SORT = np.array([0, 1, 2, 1] * 2)
_COLUMN = np.array([(0, 3, 4), (3, 1, 5), (4, 5, 2)])[_SORT[_ACROSS], _SORT[_DOWN]]
_SCALES = np.array([_NORM_ADJUST[qp % 6, _COLUMN] << (qp // 6) for qp in range(MAX_QP + 1)])
_LEVEL_SCALE = Table(i16, _SCALES[:, SCAN_8X8])

# By QP and index: the forward-transformed coefficient that one level stands for, and its squared error in samples
_SQUARED_NORMS = np.array([8, 578 / 64, 5])[_SORT]
_GAINS = _SQUARED_NORMS[_ACROSS] * _SQUARED_NORMS[_DOWN]
STEP_8X8 = _SCALES * _GAINS / 256
STEP_ENERGY_8X8 = STEP_8X8**2 / _GAINS

_LOW_16, _HIGH_16 = (Lanes(half) for half in np.arange(16).reshape(2, 8).T.reshape(2, 8))
_LOW_32, _HIGH_32 = (Lanes(half) for half in np.arange(8).reshape(2, 4).T.reshape(2, 4))
_LOW_64, _HIGH_64 = Lanes([0, 2]), Lanes([1, 3])


@inline
def _zip_four(a: Vector, b: Vector, c: Vector, d: Vector) -> Four:
    """Four rows as four pairs of columns."""
    first, second = reinterpret(shuffle(a, b, _LOW_16), i32), reinterpret(shuffle(c, d, _LOW_16), i32)
    third, fourth = reinterpret(shuffle(a, b, _HIGH_16), i32), reinterpret(shuffle(c, d, _HIGH_16), i32)
    return (
        shuffle(first, second, _LOW_32),
        shuffle(first, second, _HIGH_32),
        shuffle(third, fourth, _LOW_32),
        shuffle(third, fourth, _HIGH_32),
    )


@inline
def _zip_halves(upper: Vector, lower: Vector) -> tuple[Vector, Vector]:
    first, second = reinterpret(upper, i64), reinterpret(lower, i64)
    return reinterpret(shuffle(first, second, _LOW_64), i16), reinterpret(shuffle(first, second, _HIGH_64), i16)


@inline
def _transposed(rows: Eight) -> Eight:
    upper, lower = _zip_four(rows[0], rows[1], rows[2], rows[3]), _zip_four(rows[4], rows[5], rows[6], rows[7])
    a, b = _zip_halves(upper[0], lower[0])
    c, d = _zip_halves(upper[1], lower[1])
    e, f = _zip_halves(upper[2], lower[2])
    g, h = _zip_halves(upper[3], lower[3])
    return a, b, c, d, e, f, g, h


@inline
def _inverse(d: Eight) -> Eight:
    """One direction of 8.5.13, with its names."""
    e0, e2, e4, e6 = d[0] + d[4], d[0] - d[4], (d[2] >> 1) - d[6], d[2] + (d[6] >> 1)
    e1, e3 = d[5] - d[3] - d[7] - (d[7] >> 1), d[1] + d[7] - d[3] - (d[3] >> 1)
    e5, e7 = d[7] - d[1] + d[5] + (d[5] >> 1), d[3] + d[5] + d[1] + (d[1] >> 1)
    f0, f2, f4, f6 = e0 + e6, e2 + e4, e2 - e4, e0 - e6
    f1, f3, f5, f7 = e1 + (e7 >> 2), e3 + (e5 >> 2), (e3 >> 2) - e5, e7 - (e1 >> 2)
    return f0 + f7, f2 + f5, f4 + f3, f6 + f1, f6 - f1, f4 - f3, f2 - f5, f0 - f7


@inline
def _forward(x: Eight) -> Eight:
    """The transpose of `_inverse`."""
    f0, f2, f4, f6 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    f7, f5, f3, f1 = x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4]
    e0, e2, e4, e6 = f0 + f6, f2 + f4, f2 - f4, f0 - f6
    a, b = f5 + f3 + f7 + (f7 >> 1), f7 - f1 - f3 - (f3 >> 1)
    c, d = f7 + f1 - f5 - (f5 >> 1), f5 - f3 + f1 + (f1 >> 1)
    return e0 + e2, a + (d >> 2), e6 + (e4 >> 1), b + (c >> 2), e0 - e2, c - (b >> 2), (e6 >> 1) - e4, (a >> 2) - d


@inline
def _load_eight(values: Ptr[i16]) -> Eight:
    a, b, c, d = load(values, 8), load(values + 8, 8), load(values + 16, 8), load(values + 24, 8)
    return a, b, c, d, load(values + 32, 8), load(values + 40, 8), load(values + 48, 8), load(values + 56, 8)


@kernel
def forward_transform_8x8(source: Ptr[u8], prediction: Ptr[u8], stride: int, out: Ptr[i16]) -> None:
    """The 64 coefficients of the difference, in column order."""
    errors = local(i16, 64)
    for y in range(8):
        wanted, predicted = load(source + y * stride, 8), load(prediction + y * stride, 8)
        store(errors + 8 * y, convert(wanted, i16) - convert(predicted, i16))
    a, b, c, d, e, f, g, h = _forward(_transposed(_forward(_load_eight(errors))))
    store(out, join(join(join(a, b), join(c, d)), join(join(e, f), join(g, h))))


@inline
def to_scan_8x8(coefficients: Vector) -> Vector:
    return shuffle(coefficients, coefficients, _TO_SCAN)


@inline
def _add_two_rows(samples: Ptr[u8], stride: int, first: Vector, second: Vector) -> None:
    store_two_rows(samples, stride, clip(convert(two_rows(samples, stride), i16) + ((join(first, second) + 32) >> 6)))


@kernel
def add_inverse_8x8(levels: Ptr[i16], qp: int, scaling: Ptr[u8], samples: Ptr[u8], stride: int) -> None:
    """Adds a block's residual to its prediction. `levels` and the list `scaling` are in scan order."""
    coefficients, scales = local(i16, 64), _LEVEL_SCALE[qp]
    store(coefficients, splat(0, i16, 64))
    present = mask_bits(load(levels, 64) != 0)
    while present:
        position = trailing_zeros(present)
        present &= present - 1
        coefficients[_PLACE[position]] = (levels[position] * scales[position] * scaling[position] + 32) >> 6
    a, b, c, d, e, f, g, h = _inverse(_transposed(_inverse(_load_eight(coefficients))))
    _add_two_rows(samples, stride, a, b)
    _add_two_rows(samples + 2 * stride, stride, c, d)
    _add_two_rows(samples + 4 * stride, stride, e, f)
    _add_two_rows(samples + 6 * stride, stride, g, h)
