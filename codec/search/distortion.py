"""How far a prediction is from the source. Widths are 8 or 16 samples, and heights too."""

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, Table, i16, i32, u8
from twinref.core.codec.jit.ops import Vector, absolute, convert, join, load, maximum, shuffle, splat, total
from twinref.core.codec.pixels.lanes import two_rows, wide
from twinref.core.codec.pixels.picture import PaddedPicture, Planes, luma_at

_LANES = np.arange(16)
_SWAP_1, _SWAP_2, _SWAP_4, _SWAP_8 = (Lanes(_LANES ^ bit) for bit in (1, 2, 4, 8))
_SIGNS = Table(i16, [np.where(_LANES & bit, -1, 1) for bit in (1, 2, 4)])
_EVEN_LANES, _ODD_LANES = Lanes(_LANES[0::2]), Lanes(_LANES[1::2])


@inline
def _vector_sad(first: Vector, second: Vector) -> int:
    return int(total(absolute(convert(first, i32) - convert(second, i32))))


@inline
def _four_rows(samples: Ptr[u8], stride: int) -> Vector:
    upper = join(load(samples, 16), load(samples + stride, 16))
    return join(upper, join(load(samples + 2 * stride, 16), load(samples + 3 * stride, 16)))


@inline
def _four_half_rows(samples: Ptr[u8], stride: int) -> Vector:
    return join(two_rows(samples, stride), two_rows(samples + 2 * stride, stride))


@inline
def _eight_rows(samples: Ptr[u8], stride: int) -> Vector:
    return join(_four_rows(samples, stride), _four_rows(samples + 4 * stride, stride))


@inline
def _eight_half_rows(samples: Ptr[u8], stride: int) -> Vector:
    return join(_four_half_rows(samples, stride), _four_half_rows(samples + 4 * stride, stride))


@kernel
def sad(source: Ptr[u8], source_stride: int, other: Ptr[u8], stride: int, width: int, height: int) -> int:
    """The sum of absolute differences."""
    if width == height == 16:
        block = join(_eight_rows(source, source_stride), _eight_rows(source + 8 * source_stride, source_stride))
        return _vector_sad(block, join(_eight_rows(other, stride), _eight_rows(other + 8 * stride, stride)))
    if width == 16:
        return _vector_sad(_eight_rows(source, source_stride), _eight_rows(other, stride))
    upper = _vector_sad(_eight_half_rows(source, source_stride), _eight_half_rows(other, stride))
    if height == 8:
        return upper
    source += 8 * source_stride
    return upper + _vector_sad(_eight_half_rows(source, source_stride), _eight_half_rows(other + 8 * stride, stride))


@inline
def block_satd(error: Vector) -> int:
    """Half the sum of the absolute Hadamard coefficients of a 4x4 block."""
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


def macroblock_errors(first: PaddedPicture, second: PaddedPicture) -> NDArray[np.int32]:
    """The luma `ssd` of each macroblock, by row and column."""
    if first.samples.shape != second.samples.shape:
        raise ValueError("the pictures differ in size")
    errors = np.empty((first.rows, first.columns), np.int32)
    _fill_errors(first.planes, second.planes, errors)
    return errors
