"""Blurs each macroblock by its own amount. Where a position is uncertain, the mean over its range errs least."""

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, i16, i32, u8
from twinref.core.codec.jit.ops import Vector, convert, load, local, shuffle, splat, store
from twinref.core.codec.pixels.lanes import wide
from twinref.core.codec.pixels.picture import PaddedPicture, Planes, extend_edges

ACROSS, DOWN = range(2)
_FRACTION = 6  # bits kept below a sample's own
_POLE_ONE = 1 << 15
_LEAST_VARIANCE = 0.02  # samples squared; less changes hardly a sample
_LOW, _HIGH = (Lanes(half) for half in np.arange(32).reshape(2, 16).T.reshape(2, 16))


@inline
def _follow(state: Vector, samples: Vector, pole: Vector) -> Vector:
    return samples + convert((convert((state - samples) * 2, i32) * convert(pole, i32)) >> 16, i16)


@kernel
def _filter(
    samples: Ptr[u8], step: int, cells: int, side: int, poles: Ptr[i16], pole_step: int, sums: Ptr[i16]
) -> None:
    """A one-pole filter there and back along 16 lines at once. The pole changes after every `side` samples."""
    state = wide(samples) << _FRACTION
    for cell in range(cells):
        pole = splat(poles[cell * pole_step], i16, 16)
        for place in range(cell * side, (cell + 1) * side):
            state = _follow(state, wide(samples + place * step) << _FRACTION, pole)
            store(sums + 16 * place, state)
    for cell in range(cells - 1, -1, -1):
        pole = splat(poles[cell * pole_step], i16, 16)
        for place in range((cell + 1) * side - 1, cell * side - 1, -1):
            state = _follow(state, load(sums + 16 * place, 16), pole)
            store(samples + place * step, convert((state + (1 << _FRACTION - 1)) >> _FRACTION, u8))


@inline
def _interleave_rows(target: Ptr[u8], target_stride: int, source: Ptr[u8], source_stride: int) -> None:
    for row in range(8):
        upper, lower = load(source + row * source_stride, 16), load(source + (row + 8) * source_stride, 16)
        store(target + 2 * row * target_stride, shuffle(upper, lower, _LOW))
        store(target + (2 * row + 1) * target_stride, shuffle(upper, lower, _HIGH))


@kernel
def _transpose(target: Ptr[u8], target_stride: int, source: Ptr[u8], source_stride: int) -> None:
    """Of 16x16 bytes, by four rounds of interleaving."""
    first, second = local(u8, 256), local(u8, 256)
    _interleave_rows(first, 16, source, source_stride)
    _interleave_rows(second, 16, first, 16)
    _interleave_rows(first, 16, second, 16)
    _interleave_rows(target, target_stride, first, 16)


@inline
def _any(poles: Ptr[i16], count: int, step: int) -> bool:
    found = 0
    for index in range(count):
        found |= poles[index * step]
    return found != 0


@kernel
def _blur(planes: Planes, chroma: int, poles: Ptr[i16], turned: Ptr[u8], sums: Ptr[i16]) -> None:
    columns, rows, stride, side = planes.width >> 4, planes.height >> 4, planes.stride, 16 >> chroma
    origin = planes.chroma if chroma else planes.luma
    # Sixteen lines of chroma span two rows of macroblocks, and take the poles of the upper one.
    for row in range(0, rows, 1 + chroma):
        strip, own = origin + row * side * stride, poles + 2 * row * columns + ACROSS
        if _any(own, columns, 2):
            for column in range(columns):
                _transpose(turned + 256 * column, 16, strip + 16 * column, stride)
            for plane in range(1 + chroma):
                _filter(turned + 16 * plane, 16 << chroma, columns, side, own, 2, sums)
            for column in range(columns):
                _transpose(strip + 16 * column, stride, turned + 256 * column, 16)
    for column in range(columns):
        if _any(poles + 2 * column + DOWN, rows, 2 * columns):
            _filter(origin + 16 * column, stride, rows, side, poles + 2 * column + DOWN, 2 * columns, sums)


def _poles(variance: NDArray[np.float32]) -> NDArray[np.int16]:
    """The filter with pole p has variance 2p / (1 - p) ** 2."""
    pole = variance / (variance + 1 + np.sqrt(2 * variance + 1))
    return np.ascontiguousarray(np.minimum(pole, 0.98) * (variance > _LEAST_VARIANCE) * _POLE_ONE, np.int16)


def blur(picture: PaddedPicture, variance: NDArray[np.float32]) -> None:
    """In place, so the picture must be no reference yet. `variance` is each macroblock's (x, y)."""
    if variance.shape != (picture.rows, picture.columns, 2):
        raise ValueError("the blur needs a variance for each axis of each macroblock")
    longest = 256 * max(picture.columns, picture.rows)
    turned, sums = np.empty(longest, np.uint8), np.empty(longest, np.int16)
    for chroma in (0, 1):
        _blur(picture.planes, chroma, _poles(variance / np.float32(4**chroma)), turned, sums)
    extend_edges(picture.planes, 16 * picture.columns, 16 * picture.rows)
