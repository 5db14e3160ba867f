"""Intra prediction (8.3)."""

from collections.abc import Callable

import numpy as np

from twinref.core.codec.cursor import HAS_LEFT, HAS_TOP, HAS_TOP_LEFT, HAS_TOP_RIGHT
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, Table, i16, i32, u8, u16
from twinref.core.codec.jit.ops import Vector, convert, join, load, reinterpret, shuffle, splat, store, total, view
from twinref.core.codec.macroblock import CODING_ORDER
from twinref.core.codec.pixels.lanes import clip, wide
from twinref.core.codec.pixels.picture import GREY

VERTICAL, HORIZONTAL, DC, DOWN_LEFT, DOWN_RIGHT, VERTICAL_RIGHT, HORIZONTAL_DOWN, VERTICAL_LEFT, HORIZONTAL_UP = range(
    9
)
PLANE = 3  # 16x16 modes are VERTICAL, HORIZONTAL, DC and PLANE
CHROMA_MODE_AS_LUMA = Table(u8, [DC, HORIZONTAL, VERTICAL, PLANE])

_CORNER = HAS_LEFT | HAS_TOP | HAS_TOP_LEFT
NEEDS_4X4 = Table(u8, [HAS_TOP, HAS_LEFT, 0, HAS_TOP, _CORNER, _CORNER, _CORNER, HAS_TOP, HAS_LEFT])
NEEDS_16X16 = Table(u8, [HAS_TOP, HAS_LEFT, 0, _CORNER])


def _block_neighbours(around: int, block: int) -> int:
    def has(dx: int, dy: int) -> bool:
        x, y = block % 4 + dx, block // 4 + dy
        if y < 0:
            return bool(around & (HAS_TOP_LEFT if x < 0 else HAS_TOP if x < 4 else HAS_TOP_RIGHT))
        return bool(around & HAS_LEFT) if x < 0 else x < 4 and CODING_ORDER[4 * y + x] < CODING_ORDER[block]

    return HAS_LEFT * has(-1, 0) + HAS_TOP * has(0, -1) + HAS_TOP_LEFT * has(-1, -1) + HAS_TOP_RIGHT * has(1, -1)


# A 4x4 block's neighbours, by those of its macroblock
BLOCK_NEIGHBOURS = Table(u8, [[_block_neighbours(around, block) for block in range(16)] for around in range(16)])

# A 4x4 block's edge is one vector, running up the left side and along the top, with each end doubled:
#   lane   0  1  2  3  4    5     6 ... 13  14
#   sample L3 L3 L2 L1 L0 corner  T0 ... T7 T7
_EDGE = Lanes([0, 0, 1, 2, 3, 4, *range(8, 16), 15, 15])
_SHORT_EDGE = Lanes([0, 0, 1, 2, 3, 4, 8, 9, 10, *[11] * 7])
_BEFORE, _AFTER = Lanes([0, *range(15)]), Lanes([*range(1, 16), 15])
_LEFT_SAMPLES, _TOP_SAMPLES = Lanes(range(1, 5)), Lanes(range(6, 10))


def block_lanes(size: int, pick: Callable[[int, int], int]) -> Lanes:
    return Lanes([pick(x, y) for y in range(size) for x in range(size)])


def diagonal_modes(size: int) -> Callable[[Vector, Vector, int], Vector]:
    """The six diagonal modes of 4x4 or 8x8 blocks, as picks from an edge's 2-tap and 3-tap means."""
    corner, smooth = size + 1, 4 * size  # lanes: of the edge's corner, and the first of the 3-tap means

    def right_of_vertical(x: int, y: int) -> int:
        return smooth + corner + 1 + 2 * x - y if 2 * x < y - 1 else smooth * (y & 1) + corner + x - y // 2

    def below_horizontal(x: int, y: int) -> int:
        return smooth + size + x - 2 * y if 2 * y < x - 1 else (smooth + 1) * (x & 1) + size - y + x // 2

    def above_horizontal(x: int, y: int) -> int:
        return 0 if x + 2 * y > 2 * size - 3 else smooth * (x & 1) + size - 1 - y - x // 2

    down_left = block_lanes(size, lambda x, y: smooth + corner + 2 + x + y)
    down_right = block_lanes(size, lambda x, y: smooth + corner + x - y)
    vertical_left = block_lanes(size, lambda x, y: (smooth + 1) * (y & 1) + corner + 1 + x + y // 2)
    vertical_right, horizontal_down = block_lanes(size, right_of_vertical), block_lanes(size, below_horizontal)
    horizontal_up = block_lanes(size, above_horizontal)

    @inline
    def pick(means: Vector, smoothed: Vector, mode: int) -> Vector:
        if mode == DOWN_LEFT:
            return shuffle(means, smoothed, down_left)
        if mode == DOWN_RIGHT:
            return shuffle(means, smoothed, down_right)
        if mode == VERTICAL_RIGHT:
            return shuffle(means, smoothed, vertical_right)
        if mode == HORIZONTAL_DOWN:
            return shuffle(means, smoothed, horizontal_down)
        if mode == VERTICAL_LEFT:
            return shuffle(means, smoothed, vertical_left)
        return shuffle(means, smoothed, horizontal_up)

    return pick


_VERTICAL, _HORIZONTAL = block_lanes(4, lambda x, y: 6 + x), block_lanes(4, lambda x, y: 4 - y)
_pick_diagonal = diagonal_modes(4)

_LUMA_RAMP = Table(i32, np.arange(16) - 7)
_CHROMA_RAMP = Table(i32, np.arange(16) // 2 - 3)
_INTERLEAVED = Lanes([lane + 16 * (lane & 1) for lane in range(16)])


@inline
def block_edge(samples: Ptr[u8], stride: int, around: int) -> Vector:
    side = samples - 1
    left = side[3 * stride] | side[2 * stride] << 8 | side[stride] << 16 | side[0] << 24
    beside = reinterpret(join(splat(left, i32, 1), splat(side[-stride], i32, 1)), u8)
    top = load(samples - stride, 8)
    return convert(shuffle(beside, top, _EDGE) if around & HAS_TOP_RIGHT else shuffle(beside, top, _SHORT_EDGE), i16)


@inline
def dc_value(left: int, top: int, around: int, shift: int) -> int:
    """The DC value, from the sums of 1 << shift samples on each side."""
    if around & HAS_LEFT and around & HAS_TOP:
        return (left + top + (1 << shift)) >> (shift + 1)
    if around & (HAS_LEFT | HAS_TOP):
        return ((left if around & HAS_LEFT else top) + (1 << (shift - 1))) >> shift
    return GREY


@inline
def predict_4x4(edge: Vector, mode: int, around: int) -> Vector:
    """8.3.1.2"""
    if mode == VERTICAL:
        return shuffle(edge, edge, _VERTICAL)
    if mode == HORIZONTAL:
        return shuffle(edge, edge, _HORIZONTAL)
    if mode == DC:
        left, top = total(shuffle(edge, edge, _LEFT_SAMPLES)), total(shuffle(edge, edge, _TOP_SAMPLES))
        return splat(dc_value(left, top, around, 2), i16, 16)
    after = shuffle(edge, edge, _AFTER)
    means, smooth = (edge + after + 1) >> 1, (shuffle(edge, edge, _BEFORE) + edge + edge + after + 2) >> 2
    return _pick_diagonal(means, smooth, mode)


@inline
def _sum(samples: Ptr[u8], step: int, count: int) -> int:
    result = 0
    for index in range(count):
        result += samples[index * step]
    return result


@inline
def _gradient(edge: Ptr[u8], step: int, half: int) -> int:
    result = 0
    for index in range(half):
        result += (index + 1) * (edge[(half + index) * step] - edge[(half - 2 - index) * step])
    return ((5 if half == 8 else 34) * result + 32) >> 6


@inline
def _plane_terms(samples: Ptr[u8], stride: int, step: int, size: int, ramp: Vector) -> tuple[Vector, Vector]:
    """The first row of a plane prediction times 32, and what each further row adds (8.3.3.4, 8.3.4.4)."""
    top, left = samples - stride, samples - step
    across, down = _gradient(top, step, size >> 1), _gradient(left, stride, size >> 1)
    start = 16 * (left[(size - 1) * stride] + top[(size - 1) * step]) + 16 - down * ((size >> 1) - 1)
    return ramp * across + start, splat(down, i32, 16)


@inline
def _store_ramp(samples: Ptr[u8], stride: int, rows: int, row: Vector, step: Vector) -> None:
    for y in range(rows):
        store(samples + y * stride, clip(row >> 5))
        row += step


@inline
def _repeat_row(samples: Ptr[u8], stride: int, rows: int, row: Vector) -> None:
    for y in range(rows):
        store(samples + y * stride, row)


@kernel
def predict_16x16(samples: Ptr[u8], stride: int, mode: int, around: int) -> None:
    """8.3.3"""
    if mode == VERTICAL:
        _repeat_row(samples, stride, 16, load(samples - stride, 16))
    elif mode == HORIZONTAL:
        for y in range(16):
            store(samples + y * stride, splat(samples[y * stride - 1], u8, 16))
    elif mode == DC:
        mean = dc_value(_sum(samples - 1, stride, 16), total(wide(samples - stride)), around, 4)
        _repeat_row(samples, stride, 16, splat(mean, u8, 16))
    else:
        row, step = _plane_terms(samples, stride, 1, 16, load(_LUMA_RAMP, 16))
        _store_ramp(samples, stride, 16, row, step)


@inline
def _chroma_dc(samples: Ptr[u8], stride: int, around: int) -> None:
    """8.3.4.1 to 8.3.4.3: the two blocks off the diagonal prefer the edge that they touch."""
    for block in range(4):
        x, y = 8 * (block & 1), 4 * (block >> 1) * stride
        preferred = HAS_TOP if block == 1 else HAS_LEFT if block == 2 else 0
        used = (around & preferred) or around
        pair = 0
        for plane in range(2):
            left, top = _sum(samples + y + plane - 2, stride, 4), _sum(samples + x + plane - stride, 2, 4)
            pair |= dc_value(left, top, used, 2) << (8 * plane)
        _repeat_row(samples + x + y, stride, 4, reinterpret(splat(pair, u16, 4), u8))


@kernel
def predict_chroma(samples: Ptr[u8], stride: int, chroma_mode: int, around: int) -> None:
    """8.3.4, for both planes."""
    mode = CHROMA_MODE_AS_LUMA[chroma_mode]
    if mode == VERTICAL:
        _repeat_row(samples, stride, 8, load(samples - stride, 16))
    elif mode == HORIZONTAL:
        for y in range(8):
            pairs = view(samples + y * stride, u16)
            store(pairs, splat(pairs[-1], u16, 8))
    elif mode == DC:
        _chroma_dc(samples, stride, around)
    else:
        cb, cb_step = _plane_terms(samples, stride, 2, 8, load(_CHROMA_RAMP, 16))
        cr, cr_step = _plane_terms(samples + 1, stride, 2, 8, load(_CHROMA_RAMP, 16))
        _store_ramp(samples, stride, 8, shuffle(cb, cr, _INTERLEAVED), shuffle(cb_step, cr_step, _INTERLEAVED))
