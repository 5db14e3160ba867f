"""Moves a picture by a guessed field. Neighbouring vectors are blended, which hides seams and averages their errors."""

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i16, i32, u8, u16
from twinref.core.codec.jit.ops import Vector, convert, load, local, store
from twinref.core.codec.macroblock import clamp
from twinref.core.codec.pixels.interpolate import interpolate_chroma, interpolate_luma
from twinref.core.codec.pixels.lanes import store_two_rows, two_rows
from twinref.core.codec.pixels.picture import PaddedPicture, Planes, extend_edges
from twinref.core.receiver.concealment.fields import Field, packed

# A cell lies between the centres of four 8x8 blocks. Its samples are 8 rows of luma, then 4 of both chroma planes.
_ROWS = 12
_LUMA_RAMP, _CHROMA_RAMP = np.arange(1, 16, 2), np.arange(2, 16, 4)


def _corner_weights(right: int, down: int) -> np.ndarray:
    planes = (_LUMA_RAMP, _LUMA_RAMP), (_CHROMA_RAMP, _CHROMA_RAMP.repeat(2))
    return np.concatenate([np.outer(y if down else 16 - y, x if right else 16 - x).ravel() for y, x in planes])


_WEIGHTS = Table(i16, [_corner_weights(corner & 1, corner >> 1) for corner in range(4)])  # in 256ths

# A wide cell lies between the centres of four macroblocks: 16 rows of luma, then 8 of chroma.
_WIDE_CELL = 384
_WIDE_CELLS = 4 * _WIDE_CELL
_WIDE_RAMPS = Table(u16, [[*range(8), *range(9, 17)], _LUMA_RAMP.repeat(2).tolist()])  # in 16ths


@inline
def _corners(field: Ptr[i32], columns: int, rows: int, column: int, row: int, corners: Ptr[i32]) -> None:
    for corner in range(4):
        block_row = clamp(row - 1 + (corner >> 1), 0, rows - 1)
        corners[corner] = field[block_row * columns + clamp(column - 1 + (corner & 1), 0, columns - 1)]


@inline
def _fetch(source: Planes, x: int, y: int, mv: int, out: Ptr[u8]) -> None:
    interpolate_luma(source, x, y, mv, 8, out, 16)
    interpolate_chroma(source, x, y, mv, 4, out + 128, 16)


@inline
def _blend(source: Planes, x: int, y: int, corners: Ptr[i32], out: Ptr[u8]) -> None:
    """`out` holds the first corner's prediction."""
    sums, other = local(i32, 96), local(u8, 192)
    for row in range(0, _ROWS, 2):
        store(sums + 8 * row, convert(two_rows(out + 16 * row, 16), i32) * 256 + 128)
    fetched = corners[0]
    for corner in range(1, 4):
        if corners[corner] == corners[0]:
            continue
        if corners[corner] != fetched:
            fetched = corners[corner]
            _fetch(source, x, y, fetched, other)
        for row in range(0, _ROWS, 2):
            change = convert(two_rows(other + 16 * row, 16), i32) - convert(two_rows(out + 16 * row, 16), i32)
            weights = convert(load(_WEIGHTS[corner] + 8 * row, 16), i32)
            store(sums + 8 * row, load(sums + 8 * row, 16) + change * weights)
    for row in range(0, _ROWS, 2):
        store_two_rows(out + 16 * row, 16, convert(load(sums + 8 * row, 16) >> 8, u8))


@kernel
def _move(target: Planes, source: Planes, field: Ptr[i32]) -> None:
    columns, rows, stride = target.width >> 3, target.height >> 3, target.stride
    corners, cell = local(i32, 4), local(u8, 192)
    for row in range(rows + 1):
        for column in range(columns + 1):
            _corners(field, columns, rows, column, row, corners)
            x, y = 8 * column - 4, 8 * row - 4
            _fetch(source, x, y, corners[0], cell)
            if corners[0] != corners[1] or corners[0] != corners[2] or corners[0] != corners[3]:
                _blend(source, x, y, corners, cell)
            for line in range(8):
                store(target.luma + (y + line) * stride + x, load(cell + 16 * line, 8))
            for line in range(4):
                store(target.chroma + ((y >> 1) + line) * stride + x, load(cell + 128 + 16 * line, 8))
    extend_edges(target, target.width, target.height)


@inline
def _between(left: Ptr[u8], right: Ptr[u8], ramp: Vector) -> Vector:
    first = convert(load(left, 16), u16)
    return (first << 4) + (convert(load(right, 16), u16) - first) * ramp


@inline
def _blend_wide(out: Ptr[u8], stride: int, cells: Ptr[u8], places: Ptr[i32], chroma: int) -> None:
    ramp = load(_WIDE_RAMPS[chroma], 16)
    for row in range(16 >> chroma):
        line = cells + 256 * chroma + 16 * row
        upper, lower = _between(line, line + places[1], ramp), _between(line + places[2], line + places[3], ramp)
        mixed = (upper << 4) + (lower - upper) * _WIDE_RAMPS[chroma][row << chroma] + 128
        store(out + row * stride, convert(mixed >> 8, u8))


@kernel
def _move_wide(target: Planes, source: Planes, field: Ptr[i32]) -> None:
    """The same between the centres of macroblocks, for a quarter of the predictions."""
    columns, rows, stride = target.width >> 4, target.height >> 4, target.stride
    corners, places, cells = local(i32, 4), local(i32, 4), local(u8, _WIDE_CELLS)
    for row in range(rows + 1):
        for column in range(columns + 1):
            x, y = 16 * column - 8, 16 * row - 8
            _corners(field, columns, rows, column, row, corners)
            for corner in range(4):
                first = 0
                while corners[first] != corners[corner]:
                    first += 1
                places[corner] = _WIDE_CELL * first
                if first == corner:
                    interpolate_luma(source, x, y, corners[corner], 16, cells + places[corner], 16)
                    interpolate_chroma(source, x, y, corners[corner], 8, cells + places[corner] + 256, 16)
            _blend_wide(target.luma + y * stride + x, stride, cells, places, 0)
            _blend_wide(target.chroma + (y >> 1) * stride + x, stride, cells, places, 1)
    extend_edges(target, target.width, target.height)


def move_smoothly(source: PaddedPicture, field: Field) -> PaddedPicture:
    """Always a new picture."""
    movers = {(2 * source.rows, 2 * source.columns, 2): _move, (source.rows, source.columns, 2): _move_wide}
    if field.shape not in movers:
        raise ValueError("the field needs one vector for each macroblock or 8x8 block of the picture")
    vectors, target = packed(field), PaddedPicture(source.columns, source.rows)
    if vectors.any():
        movers[field.shape](target.planes, source.planes, vectors)
    else:
        target.samples[:] = source.samples
    return target


def mean_picture(first: PaddedPicture, second: PaddedPicture) -> PaddedPicture:
    mean = PaddedPicture(first.columns, first.rows)
    np.subtract(first.samples | second.samples, (first.samples ^ second.samples) >> 1, out=mean.samples)
    return mean
