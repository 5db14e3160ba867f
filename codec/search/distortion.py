"""How far a prediction is from the source. Widths are 8 or 16 samples, and heights too."""

import numpy as np
from numpy.typing import NDArray

from codec.jit.kernel import inline, kernel
from codec.jit.layout import Lanes, Ptr, Table, i16, i32, u8
from codec.jit.ops import Vector, absolute, convert, join, load, maximum, shuffle, splat, total
from codec.pixels.lanes import average, two_rows, wide
from codec.pixels.picture import Picture, Planes, luma_at

_LANES = np.arange(16)
# Two rows' even and odd lanes side by side, then their even and odd pairs: the horizontal butterflies.
_EVEN, _ODD = Lanes((_LANES & ~1) + 16 * (_LANES & 1)), Lanes((_LANES | 1) + 16 * (_LANES & 1))
_EVEN_PAIRS, _ODD_PAIRS = Lanes((_LANES & ~2) + 8 * (_LANES & 2)), Lanes((_LANES | 2) + 8 * (_LANES & 2))
_SWAP_1, _SWAP_2, _SWAP_4, _SWAP_8 = (Lanes(_LANES ^ bit) for bit in (1, 2, 4, 8))
_SIGNS = Table(i16, [np.where(_LANES & bit, -1, 1) for bit in (1, 2, 4)])
_EVEN_LANES, _ODD_LANES = Lanes(_LANES[0::2]), Lanes(_LANES[1::2])


@inline
def _row_sad(first: Vector, second: Vector) -> int:
    return int(total(absolute(convert(first, i32) - convert(second, i32))))


@inline
def _four_rows(samples: Ptr[u8], stride: int) -> Vector:
    upper = join(load(samples, 16), load(samples + stride, 16))
    return join(upper, join(load(samples + 2 * stride, 16), load(samples + 3 * stride, 16)))


@inline
def _four_half_rows(samples: Ptr[u8], stride: int) -> Vector:
    return join(two_rows(samples, stride), two_rows(samples + 2 * stride, stride))


@kernel
def sad(source: Ptr[u8], source_stride: int, other: Ptr[u8], stride: int, width: int, height: int) -> int:
    """The sum of absolute differences."""
    result = 0
    for _ in range(height >> 3):
        lower_source, lower = source + 4 * source_stride, other + 4 * stride
        if width == 16:
            result += _row_sad(_four_rows(source, source_stride), _four_rows(other, stride))
            result += _row_sad(_four_rows(lower_source, source_stride), _four_rows(lower, stride))
        else:
            block = join(_four_half_rows(source, source_stride), _four_half_rows(lower_source, source_stride))
            result += _row_sad(block, join(_four_half_rows(other, stride), _four_half_rows(lower, stride)))
        source += 8 * source_stride
        other += 8 * stride
    return result


@inline
def _finish_pair(first: Vector, second: Vector) -> Vector:
    """The last butterfly is not computed, because |a + b| + |a - b| = 2 max(|a|, |b|)."""
    even, odd = shuffle(first, second, _EVEN), shuffle(first, second, _ODD)
    sums, differences = absolute(even + odd), absolute(even - odd)
    return maximum(shuffle(sums, differences, _EVEN_PAIRS), shuffle(sums, differences, _ODD_PAIRS))


@inline
def _transformed(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    return _finish_pair(a + b + (c + d), a + b - (c + d)) + _finish_pair(a - b + (c - d), a - b - (c - d))


@inline
def _wide_error(source: Ptr[u8], first: Ptr[u8], second: Ptr[u8]) -> Vector:
    return wide(source) - convert(average(load(first, 16), load(second, 16)), i16)


@inline
def _narrow_error(source: Ptr[u8], source_stride: int, first: Ptr[u8], second: Ptr[u8], stride: int) -> Vector:
    """A row of an 8x8 block beside the row four below it."""
    mean = average(two_rows(first, 4 * stride), two_rows(second, 4 * stride))
    return convert(two_rows(source, 4 * source_stride), i16) - convert(mean, i16)


@kernel
def satd(
    source: Ptr[u8], source_stride: int, first: Ptr[u8], second: Ptr[u8], stride: int, width: int, height: int
) -> int:
    """Half the sum of absolute 4x4 Hadamard coefficients of the source less the mean of two blocks."""
    sums = splat(0, i16, 16)
    step = 4 if width == 16 else 8
    while height > 0:
        s1, s2, s3 = source + source_stride, source + 2 * source_stride, source + 3 * source_stride
        if width == 16:
            sums += _transformed(
                _wide_error(source, first, second),
                _wide_error(s1, first + stride, second + stride),
                _wide_error(s2, first + 2 * stride, second + 2 * stride),
                _wide_error(s3, first + 3 * stride, second + 3 * stride),
            )
        else:
            sums += _transformed(
                _narrow_error(source, source_stride, first, second, stride),
                _narrow_error(s1, source_stride, first + stride, second + stride, stride),
                _narrow_error(s2, source_stride, first + 2 * stride, second + 2 * stride, stride),
                _narrow_error(s3, source_stride, first + 3 * stride, second + 3 * stride, stride),
            )
        source += step * source_stride
        first += step * stride
        second += step * stride
        height -= step
    return int(total(convert(sums, i32)))


@inline
def block_satd(error: Vector) -> int:
    """`satd` of one 4x4 block."""
    error = error * load(_SIGNS[0], 16) + shuffle(error, error, _SWAP_1)
    error = error * load(_SIGNS[1], 16) + shuffle(error, error, _SWAP_2)
    error = absolute(error * load(_SIGNS[2], 16) + shuffle(error, error, _SWAP_4))
    return int(total(maximum(error, shuffle(error, error, _SWAP_8)))) >> 1


@inline
def squares(error: Vector) -> Vector:
    """The squares of 16 lanes, summed in pairs."""
    products = convert(error, i32) * convert(error, i32)
    return shuffle(products, products, _EVEN_LANES) + shuffle(products, products, _ODD_LANES)


@kernel
def ssd(first: Ptr[u8], second: Ptr[u8], stride: int, height: int) -> int:
    """The sum of squared differences over rows of 16 bytes."""
    sums = splat(0, i32, 8)
    for row in range(height):
        sums += squares(wide(first + row * stride) - wide(second + row * stride))
    return int(total(sums))


@kernel
def _fill_errors(first: Planes, second: Planes, out: Ptr[i32]) -> None:
    columns = first.width >> 4
    for y in range(first.height >> 4):
        for x in range(columns):
            out[y * columns + x] = ssd(luma_at(first, x, y), luma_at(second, x, y), first.stride, 16)


def macroblock_errors(first: Picture, second: Picture) -> NDArray[np.int32]:
    """The luma `ssd` of each macroblock, by row and column."""
    if first.samples.shape != second.samples.shape:
        raise ValueError("the pictures differ in size")
    errors = np.empty((first.rows, first.columns), np.int32)
    _fill_errors(first.planes, second.planes, errors)
    return errors
