"""Inter prediction of a macroblock from one or two hypotheses (8.4.2)."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, i32, u8
from twinref.core.codec.jit.ops import Vector, convert, load, local, shuffle, splat, store
from twinref.core.codec.macroblock import (
    PARTITION_HEIGHT,
    PARTITION_START,
    PARTITION_WIDTH,
    PARTITIONS,
    QUADRANT_OF,
    WHOLE,
    Macroblock,
    Slice,
)
from twinref.core.codec.pixels.interpolate import interpolate_chroma, interpolate_luma
from twinref.core.codec.pixels.lanes import average, clip
from twinref.core.codec.pixels.picture import Pictures, Planes

LUMA_PLANE, CHROMA_PLANES = 1, 2
ALL_PLANES = LUMA_PLANE | CHROMA_PLANES

_ALTERNATE = Lanes([0, 16] * 8)


@inline
def _by_plane(values: Ptr[int], chroma: int) -> Vector:
    """A luma value in every lane, or those of Cb and Cr in turn."""
    return shuffle(splat(values[chroma], i32, 16), splat(values[2 * chroma], i32, 16), _ALTERNATE)


@inline
def _is_neutral(part: Slice, side: int, ref: int, chroma: int) -> bool:
    weights, offsets, one = part.weights[side][ref], part.offsets[side][ref], 1 << part.weight_shift[chroma]
    return (weights[chroma] ^ one) | (weights[2 * chroma] ^ one) | offsets[chroma] | offsets[2 * chroma] == 0


@inline
def _is_weighted(part: Slice, mb: Macroblock, quadrant: int, first: int, last: int, chroma: int) -> bool:
    """`first` and `last` are the lists in use."""
    first_ref, last_ref = mb.ref[first][quadrant], mb.ref[last][quadrant]
    if not part.weighted or min(first_ref, last_ref) < 0:
        return False
    return not (_is_neutral(part, first, first_ref, chroma) and _is_neutral(part, last, last_ref, chroma))


@kernel
def _weigh(part: Slice, mb: Macroblock, quadrant: int, chroma: int, first: Ptr[u8], second: Ptr[u8], rows: int) -> None:
    """8.4.2.3.2, into `first`. One hypothesis gives the same result as itself taken twice."""
    first_side, second_side = int(mb.distance[0][quadrant] == 0), int(mb.distance[1][quadrant] != 0)
    first_ref, second_ref = mb.ref[first_side][quadrant], mb.ref[second_side][quadrant]
    first_weight = _by_plane(part.weights[first_side][first_ref], chroma)
    second_weight = _by_plane(part.weights[second_side][second_ref], chroma)
    offsets = _by_plane(part.offsets[first_side][first_ref], chroma)
    offsets += _by_plane(part.offsets[second_side][second_ref], chroma)
    shift = part.weight_shift[chroma]
    for row in range(0, 16 * rows, 16):
        mixed = (
            convert(load(first + row, 16), i32) * first_weight + convert(load(second + row, 16), i32) * second_weight
        )
        store(first + row, clip(((mixed + (1 << shift)) >> (shift + 1)) + ((offsets + 1) >> 1)))


@inline
def _interpolate(planes: Planes, chroma: int, x: int, y: int, mv: int, rows: int, out: Ptr[u8], stride: int) -> None:
    if chroma:
        interpolate_chroma(planes, x, y, mv, rows, out, stride)
    else:
        interpolate_luma(planes, x, y, mv, rows, out, stride)


@inline
def _store_mean(out: Ptr[u8], stride: int, first: Ptr[u8], second: Ptr[u8], width: int, rows: int) -> None:
    if width == 4:
        for row in range(rows):
            store(out + row * stride, average(load(first + 16 * row, 16), load(second + 16 * row, 16)))
    elif width == 2:
        for row in range(rows):
            store(out + row * stride, average(load(first + 16 * row, 8), load(second + 16 * row, 8)))
    else:
        for row in range(rows):
            store(out + row * stride, average(load(first + 16 * row, 4), load(second + 16 * row, 4)))


@inline
def _predict_partition(
    pictures: Pictures, part: Slice, mb: Macroblock, shape: int, block: int, x: int, y: int, chroma: int
) -> None:
    target, quadrant = pictures[0], QUADRANT_OF[block]
    width, rows = PARTITION_WIDTH[shape], (4 * PARTITION_HEIGHT[shape]) >> chroma
    out = (target.chroma if chroma else target.luma) + (y >> chroma) * target.stride + x
    side = int(mb.distance[0][quadrant] == 0)
    reference, mv = pictures[mb.distance[side][quadrant]], mb.mv[side][block]
    has_second = side == 0 and mb.distance[1][quadrant] != 0
    weighted = _is_weighted(part, mb, quadrant, side, side + has_second, chroma)
    if width == 4 and not has_second and not weighted:
        _interpolate(reference, chroma, x, y, mv, rows, out, target.stride)
        return
    first = second = local(u8, 256)
    _interpolate(reference, chroma, x, y, mv, rows, first, 16)
    if has_second:
        second = local(u8, 256)
        _interpolate(pictures[mb.distance[1][quadrant]], chroma, x, y, mb.mv[1][block], rows, second, 16)
    if weighted:
        _weigh(part, mb, quadrant, chroma, first, second, rows)
        second = first
    _store_mean(out, target.stride, first, second, width, rows)


@kernel
def predict_inter(pictures: Pictures, part: Slice, mb: Macroblock, column: int, row: int, planes: int) -> None:
    """Writes the prediction into the target picture."""
    if mb.shape == WHOLE and planes == ALL_PLANES:  # The commonest case, with its sizes known when compiling
        _predict_partition(pictures, part, mb, WHOLE, 0, 16 * column, 16 * row, 0)
        _predict_partition(pictures, part, mb, WHOLE, 0, 16 * column, 16 * row, 1)
        return
    for index in range(PARTITIONS[mb.shape]):
        block = PARTITION_START[mb.shape][index]
        x, y = 16 * column + 4 * (block & 3), 16 * row + (block & 12)
        if planes & LUMA_PLANE:
            _predict_partition(pictures, part, mb, mb.shape, block, x, y, 0)
        if planes & CHROMA_PLANES:
            _predict_partition(pictures, part, mb, mb.shape, block, x, y, 1)
