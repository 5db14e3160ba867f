"""Samples at fractional positions (8.4.2.2). Every function makes rows of 16 bytes, whatever the block's width."""

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.buffers import recycled
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i16, u8
from twinref.core.codec.jit.ops import Vector, convert, load, local, maximum, minimum, store
from twinref.core.codec.macroblock import clamp, vector_x, vector_y
from twinref.core.codec.pixels.lanes import average, clip, wide
from twinref.core.codec.pixels.picture import MAX_SIDE, PAD, PaddedPicture, Planes

# Beyond this margin a block and its taps see only repeated edge samples, so its position can be clamped.
MARGIN = 24
WHOLE_SAMPLES, HALF_ACROSS, HALF_DOWN, HALF_BOTH = range(4)
_LONGEST_ROW = MAX_SIDE + 2 * PAD


def _nearest_halves(x: int, y: int) -> list[tuple[int, int, int]]:
    """The two half-sample positions whose mean is quarter-sample position (x, y): plane, column and row of each."""
    diagonal = x & y & 1
    points = [(1, y - 1), (x - 1, 1)] if diagonal else [(x // 2, y // 2), ((x + 1) // 2, (y + 1) // 2)]
    return [((across & 1) + 2 * (down & 1), across // 2, down // 2) for across, down in points]


_SOURCES = Table(u8, [_nearest_halves(x, y) for y in range(4) for x in range(4)])


@inline
def _taps(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, f: Vector) -> Vector:
    return a + f + ((c + d) * 4 - b - e) * 5


@inline
def _across(samples: Ptr[u8]) -> Vector:
    return _taps(
        wide(samples - 2), wide(samples - 1), wide(samples), wide(samples + 1), wide(samples + 2), wide(samples + 3)
    )


@inline
def _rounded(filtered: Vector) -> Vector:
    return clip((filtered + 16) >> 5)


@inline
def _centre(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, f: Vector) -> Vector:
    """The second pass of the filter, which would overflow 16 bits if it were not divided down in steps.

    (outer - 5 near + 20 inner) / 16 = ((outer - near) / 4 - near + inner) / 4 + inner, and floors nest exactly.
    """
    outer, near, inner = a + f, b + e, c + d
    first = ((outer - near) >> 2) - near
    return clip(((((first >> 1) + (inner >> 1) + (first & inner & 1)) >> 1) + inner + 32) >> 6)


@inline
def _within_byte(values: Vector) -> Vector:
    return minimum(maximum(values, 0), 255)


@inline
def _mean_of_rounded(first: Vector, second: Vector) -> Vector:
    """`average(_rounded(first), _rounded(second))`, narrowing once."""
    return convert((_within_byte((first + 16) >> 5) + _within_byte((second + 16) >> 5) + 1) >> 1, u8)


@inline
def _down(column: Ptr[u8], other: Ptr[u8], stride: int, rows: int, out: Ptr[u8], step: int, mixes: int) -> None:
    """The mean of the half samples below `column` and the kind that it `mixes` them with, which are at `other`."""
    above = column - 2 * stride
    a, b, c, d, e = wide(above), wide(above + stride), wide(column), wide(column + stride), wide(column + 2 * stride)
    for y in range(rows):
        f = wide(column + (y + 3) * stride)
        filtered = _taps(a, b, c, d, e, f)
        if mixes == HALF_ACROSS:
            store(out + y * step, _mean_of_rounded(filtered, _across(other + y * stride)))
        elif mixes == HALF_DOWN:
            store(out + y * step, _rounded(filtered))
        else:
            second = load(other + y * (stride if mixes == WHOLE_SAMPLES else step), 16)
            store(out + y * step, average(_rounded(filtered), second))
        a, b, c, d, e = b, c, d, e, f


@inline
def _both(source: Ptr[u8], stride: int, down: int, rows: int, out: Ptr[u8], step: int) -> None:
    """The position half across and `down` quarters down."""
    above = source - 2 * stride
    a, b, c = _across(above), _across(above + stride), _across(source)
    d, e = _across(source + stride), _across(source + 2 * stride)
    for y in range(rows):
        f = _across(source + (y + 3) * stride)
        half = _centre(a, b, c, d, e, f)
        store(out + y * step, half if down == 2 else average(half, _rounded(d if down == 3 else c)))
        a, b, c, d, e = b, c, d, e, f


@inline
def _compute_luma(source: Ptr[u8], stride: int, right: int, down: int, rows: int, out: Ptr[u8], step: int) -> None:
    """The position `right` and `down` quarters from `source`: the mean of two half-sample positions."""
    column, row = source + (right >> 1), source + (down >> 1) * stride
    if down == 0:
        for y in range(rows):
            half = _rounded(_across(source + y * stride))
            store(out + y * step, average(half, load(column + y * stride, 16)) if right & 1 else half)
    elif right & down & 1:
        _down(column, row, stride, rows, out, step, HALF_ACROSS)
    elif right == 0:
        if down == 2:
            _down(column, row, stride, rows, out, step, HALF_DOWN)
        else:
            _down(column, row, stride, rows, out, step, WHOLE_SAMPLES)
    elif down == 2:
        _both(source, stride, 2, rows, out, step)
        if right & 1:
            _down(column, out, stride, rows, out, step, HALF_BOTH)
    elif down == 1:
        _both(source, stride, 1, rows, out, step)
    else:
        _both(source, stride, 3, rows, out, step)


def half_plane_buffer(picture: PaddedPicture) -> NDArray[np.uint8]:
    return recycled(3 * picture.padded_rows * picture.stride)


def attach_half_planes(picture: PaddedPicture, buffer: NDArray[np.uint8]) -> None:
    """Gives the picture a place for `fill_half_planes` to write."""
    picture.planes.update(halves=buffer[picture.origin :], half_plane_size=len(buffer) // 3)


@inline
def _wider(samples: Ptr[u8]) -> Vector:
    return convert(load(samples, 32), i16)


@inline
def _wide_taps(samples: Ptr[u8], step: int) -> Vector:
    a, b, c = _wider(samples - 2 * step), _wider(samples - step), _wider(samples)
    return _taps(a, b, c, _wider(samples + step), _wider(samples + 2 * step), _wider(samples + 3 * step))


@kernel
def fill_half_planes(planes: Planes, top: int, bottom: int) -> None:
    """Computes rows `top` to `bottom` of the half-sample planes, which reach MARGIN beyond the picture."""
    stride, size = planes.stride, planes.half_plane_size
    down = local(i16, _LONGEST_ROW) + PAD  # the row filtered vertically, before rounding
    for y in range(top, bottom):
        source, out = planes.luma + y * stride, planes.halves + y * stride
        for x in range(-PAD, planes.width + PAD, 32):
            start = min(x, planes.width + PAD - 32)
            filtered = _wide_taps(source + start, stride)
            store(down + start, filtered)
            store(out + size + start, _rounded(filtered))
        for x in range(-MARGIN, planes.width + MARGIN, 32):
            start = min(x, planes.width + MARGIN - 32)
            store(out + start, _rounded(_wide_taps(source + start, 1)))
            near = down + start
            a, b, c = load(near - 2, 32), load(near - 1, 32), load(near, 32)
            store(out + 2 * size + start, _centre(a, b, c, load(near + 1, 32), load(near + 2, 32), load(near + 3, 32)))


@inline
def _whole_offset(planes: Planes, x: int, y: int, mv: int) -> int:
    column = clamp(x + (vector_x(mv) >> 2), -MARGIN, planes.width + 2)
    return clamp(y + (vector_y(mv) >> 2), -MARGIN, planes.height + 2) * planes.stride + column


@inline
def _stored(planes: Planes, offset: int, source: Ptr[u8]) -> Ptr[u8]:
    offset += source[2] * planes.stride + source[1]
    if source[0] == WHOLE_SAMPLES:
        return planes.luma + offset
    return planes.halves + (source[0] - 1) * planes.half_plane_size + offset


@inline
def _sources(mv: int) -> Ptr[Ptr[u8]]:
    sources: Ptr[Ptr[u8]] = _SOURCES[(mv & 3) + 4 * (vector_y(mv) & 3)]
    return sources


@inline
def stored_sources(planes: Planes, x: int, y: int, mv: int) -> tuple[Ptr[u8], Ptr[u8]]:
    """Where a picture with half planes has the two blocks whose mean is the prediction."""
    offset, sources = _whole_offset(planes, x, y, mv), _sources(mv)
    return _stored(planes, offset, sources[0]), _stored(planes, offset, sources[1])


@kernel
def interpolate_luma(planes: Planes, x: int, y: int, mv: int, rows: int, out: Ptr[u8], out_stride: int) -> None:
    """Predicts the block at sample (x, y)."""
    stride = planes.stride
    if planes.half_plane_size:
        first, second = stored_sources(planes, x, y, mv)
        for row in range(rows):
            store(out + row * out_stride, average(load(first + row * stride, 16), load(second + row * stride, 16)))
        return
    source = planes.luma + _whole_offset(planes, x, y, mv)
    if mv & 0x30003:
        _compute_luma(source, stride, mv & 3, vector_y(mv) & 3, rows, out, out_stride)
    else:
        for row in range(rows):
            store(out + row * out_stride, load(source + row * stride, 16))


@kernel
def interpolate_chroma(planes: Planes, x: int, y: int, mv: int, rows: int, out: Ptr[u8], out_stride: int) -> None:
    """Predicts both chroma planes of the block at luma sample (x, y). `rows` counts chroma rows."""
    stride, right, down = planes.stride, mv & 7, vector_y(mv) & 7
    column = clamp((x >> 1) + (vector_x(mv) >> 3), -9, planes.width >> 1)
    source = planes.chroma + clamp((y >> 1) + (vector_y(mv) >> 3), -9, planes.height >> 1) * stride + 2 * column
    if right | down == 0:
        for row in range(rows):
            store(out + row * out_stride, load(source + row * stride, 16))
        return
    upper = wide(source) * (8 - right) + wide(source + 2) * right
    for row in range(rows):
        source += stride
        lower = wide(source) * (8 - right) + wide(source + 2) * right
        store(out + row * out_stride, convert((upper * (8 - down) + lower * down + 32) >> 6, u8))
        upper = lower
