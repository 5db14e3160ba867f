"""Intra prediction of 8x8 blocks (8.3.2). The modes, and the neighbours that each needs, are those of 4x4 blocks."""

from twinref.core.codec.cursor import HAS_LEFT, HAS_TOP, HAS_TOP_LEFT, HAS_TOP_RIGHT
from twinref.core.codec.jit.kernel import inline
from twinref.core.codec.jit.layout import Lanes, Ptr, Table, i16, i64, u8
from twinref.core.codec.jit.ops import Vector, convert, join, load, reinterpret, select, shuffle, splat, total
from twinref.core.codec.macroblock import QUADRANT_START
from twinref.core.codec.pixels.intra import (
    BLOCK_NEIGHBOURS,
    DC,
    HORIZONTAL,
    VERTICAL,
    block_lanes,
    dc_value,
    diagonal_modes,
)

# A quadrant's neighbours, by those of its macroblock: its first block's, but the top right is its second block's.
_FIRST, _SECOND = (BLOCK_NEIGHBOURS.values[:, QUADRANT_START.values + block] for block in (0, 1))
QUADRANT_NEIGHBOURS = Table(u8, _FIRST & (HAS_LEFT | HAS_TOP | HAS_TOP_LEFT) | _SECOND & HAS_TOP_RIGHT)

# The edge is one vector, running up the left side and along the top, with each end repeated:
#   lane   0  1 ... 8    9    10 ... 25  26 ...
#   sample L7 L7    L0 corner T0     T15 T15
_CORNER = 9
_EDGE = Lanes([0, *range(9), *range(16, 32), *[31] * 6])
_SHORT_EDGE = Lanes([0, *range(9), *range(16, 24), *[23] * 14])
_ENDS_REPEATED = Lanes([1, *range(1, 26), *[25] * 6])
_BEFORE, _AFTER = Lanes([0, *range(31)]), Lanes([*range(1, 32), 31])
_LEFT_SAMPLES, _TOP_SAMPLES = Lanes(range(1, 9)), Lanes(range(10, 18))
_LANE_NUMBERS = Table(i16, range(32))
_VERTICAL, _HORIZONTAL = block_lanes(8, lambda x, y: 10 + x), block_lanes(8, lambda x, y: 8 - y)
_pick_diagonal = diagonal_modes(8)


@inline
def edge_8x8(samples: Ptr[u8], stride: int, around: int) -> Vector:
    """The filtered samples around a block (8.3.2.2.1)."""
    left = 0
    for y in range(8):
        left = left << 8 | samples[y * stride - 1]
    beside = reinterpret(join(splat(left, i64, 1), splat(samples[-stride - 1], i64, 1)), u8)
    top = load(samples - stride, 16)
    edge = convert(shuffle(beside, top, _EDGE) if around & HAS_TOP_RIGHT else shuffle(beside, top, _SHORT_EDGE), i16)
    before, after = shuffle(edge, edge, _BEFORE), shuffle(edge, edge, _AFTER)
    if not around & HAS_TOP_LEFT:
        lanes = load(_LANE_NUMBERS, 32)
        before, after = select(lanes == _CORNER + 1, edge, before), select(lanes == _CORNER - 1, edge, after)
    filtered = (before + edge + edge + after + 2) >> 2
    return shuffle(filtered, filtered, _ENDS_REPEATED)


@inline
def predict_8x8(edge: Vector, mode: int, around: int) -> Vector:
    """8.3.2.2.2 to 8.3.2.2.10: 64 bytes in raster order."""
    samples = convert(edge, u8)
    if mode == VERTICAL:
        return shuffle(samples, samples, _VERTICAL)
    if mode == HORIZONTAL:
        return shuffle(samples, samples, _HORIZONTAL)
    if mode == DC:
        left, top = total(shuffle(edge, edge, _LEFT_SAMPLES)), total(shuffle(edge, edge, _TOP_SAMPLES))
        return splat(dc_value(left, top, around, 3), u8, 64)
    after = shuffle(edge, edge, _AFTER)
    means = convert((edge + after + 1) >> 1, u8)
    smooth = convert((shuffle(edge, edge, _BEFORE) + edge + edge + after + 2) >> 2, u8)
    return _pick_diagonal(means, smooth, mode)
