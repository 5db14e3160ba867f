"""Moving samples between memory and vectors."""

import numpy as np

from twinref.core.codec.jit.kernel import inline
from twinref.core.codec.jit.layout import Lanes, Ptr, i16, u8
from twinref.core.codec.jit.ops import Vector, convert, join, load, maximum, minimum, shuffle, store

_ROW_0, _ROW_1, _ROW_2, _ROW_3 = (Lanes(range(4 * row, 4 * row + 4)) for row in range(4))
_ROWS_0_1, _ROWS_2_3, _ROWS_4_5, _ROWS_6_7 = (Lanes(pair) for pair in np.arange(64).reshape(4, 16))
FIRST_HALF, SECOND_HALF = Lanes(range(8)), Lanes(range(8, 16))
_CB, _CR = Lanes(range(0, 32, 2)), Lanes(range(1, 32, 2))
_TOP_PAIRS, _BOTTOM_PAIRS = (Lanes(half) for half in np.arange(32).reshape(2, 16).T.reshape(2, 16))


@inline
def wide(samples: Ptr[u8]) -> Vector:
    """16 samples in lanes with room for arithmetic."""
    return convert(load(samples, 16), i16)


@inline
def clip(values: Vector) -> Vector:
    return convert(minimum(maximum(values, 0), 255), u8)


@inline
def average(first: Vector, second: Vector) -> Vector:
    return convert((convert(first, i16) + convert(second, i16) + 1) >> 1, u8)


@inline
def load_block(samples: Ptr[u8], stride: int) -> Vector:
    """A 4x4 block in raster order."""
    top = join(load(samples, 4), load(samples + stride, 4))
    return convert(join(top, join(load(samples + 2 * stride, 4), load(samples + 3 * stride, 4))), i16)


@inline
def store_block(samples: Ptr[u8], stride: int, values: Vector) -> None:
    block = clip(values)
    store(samples, shuffle(block, block, _ROW_0))
    store(samples + stride, shuffle(block, block, _ROW_1))
    store(samples + 2 * stride, shuffle(block, block, _ROW_2))
    store(samples + 3 * stride, shuffle(block, block, _ROW_3))


@inline
def two_rows(samples: Ptr[u8], stride: int) -> Vector:
    """Eight bytes of each of two rows."""
    return join(load(samples, 8), load(samples + stride, 8))


@inline
def store_two_rows(samples: Ptr[u8], stride: int, rows: Vector) -> None:
    store(samples, shuffle(rows, rows, FIRST_HALF))
    store(samples + stride, shuffle(rows, rows, SECOND_HALF))


@inline
def load_chroma_blocks(samples: Ptr[u8], stride: int) -> tuple[Vector, Vector]:
    """The 4x4 blocks of Cb and of Cr at one place."""
    top, bottom = two_rows(samples, stride), two_rows(samples + 2 * stride, stride)
    return convert(shuffle(top, bottom, _CB), i16), convert(shuffle(top, bottom, _CR), i16)


@inline
def store_chroma_blocks(samples: Ptr[u8], stride: int, cb: Vector, cr: Vector) -> None:
    first, second = clip(cb), clip(cr)
    store_two_rows(samples, stride, shuffle(first, second, _TOP_PAIRS))
    store_two_rows(samples + 2 * stride, stride, shuffle(first, second, _BOTTOM_PAIRS))


@inline
def block_offset(block: int, stride: int) -> int:
    """From a macroblock's first luma sample to that of one of its blocks."""
    return (block >> 2) * 4 * stride + (block & 3) * 4


@inline
def chroma_block_offset(block: int, stride: int) -> int:
    return (block >> 1) * 4 * stride + (block & 1) * 8


@inline
def quadrant_offset(quadrant: int, stride: int) -> int:
    return (quadrant >> 1) * 8 * stride + (quadrant & 1) * 8


@inline
def load_8x8(samples: Ptr[u8], stride: int) -> Vector:
    """64 bytes in raster order."""
    top = join(two_rows(samples, stride), two_rows(samples + 2 * stride, stride))
    return join(top, join(two_rows(samples + 4 * stride, stride), two_rows(samples + 6 * stride, stride)))


@inline
def store_8x8(samples: Ptr[u8], stride: int, block: Vector) -> None:
    store_two_rows(samples, stride, shuffle(block, block, _ROWS_0_1))
    store_two_rows(samples + 2 * stride, stride, shuffle(block, block, _ROWS_2_3))
    store_two_rows(samples + 4 * stride, stride, shuffle(block, block, _ROWS_4_5))
    store_two_rows(samples + 6 * stride, stride, shuffle(block, block, _ROWS_6_7))
