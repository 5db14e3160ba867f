"""The boundary strengths of a macroblock's edges (8.7.2.1), sixteen blocks at a time."""

import numpy as np

from twinref.core.codec.jit.kernel import inline
from twinref.core.codec.jit.layout import Lanes, Table, i16, i32, i64, u8
from twinref.core.codec.jit.ops import Vector, absolute, convert, load, maximum, reinterpret, shuffle, view
from twinref.core.codec.macroblock import QUADRANT_OF, Macroblock, is_intra

# For each block, the one to its left or above it. Lanes from 16 on are those of the neighbouring macroblock.
_LEFT = np.array([block - 1 if block & 3 else 19 + block for block in range(16)])
_ABOVE = np.array([block - 4 if block > 3 else 28 + block for block in range(16)])
_LEFT_BLOCKS, _ABOVE_BLOCKS = Lanes(_LEFT), Lanes(_ABOVE)
_FIRST_LIST, _SECOND_LIST = Lanes(QUADRANT_OF.values), Lanes(4 + QUADRANT_OF.values)
_BY_COLUMN = Lanes(np.arange(16).reshape(4, 4).T)
_SWAPPED_ACROSS, _SWAPPED_DOWN = Lanes(np.arange(16) ^ 1), Lanes(np.arange(16) ^ 4)
_INTRA = Table(u8, [4] * 4 + [3] * 12)
_OUTER_INTRA = Table(u8, [[0] * 16, [4] * 4 + [0] * 12])
_TRANSFORM_EDGES = Table(u8, [[0xFF] * 16, ([0xFF] * 4 + [0] * 4) * 2])  # by transform_8x8
_WHOLE_QUADRANTS = Table(u8, [[0] * 16, [0xFF] * 16])


@inline
def _beside(own: Vector, outer: Vector, left_edges: int) -> Vector:
    return shuffle(own, outer, _LEFT_BLOCKS) if left_edges else shuffle(own, outer, _ABOVE_BLOCKS)


@inline
def _coded(mb: Macroblock) -> Vector:
    """Not zero for each block whose transform block has levels."""
    counts = load(mb.counts, 16)
    rows = counts | shuffle(counts, counts, _SWAPPED_ACROSS)
    return counts | ((rows | shuffle(rows, rows, _SWAPPED_DOWN)) & load(_WHOLE_QUADRANTS[mb.transform_8x8], 16))


@inline
def _distances(mb: Macroblock) -> tuple[Vector, Vector]:
    both = load(view(mb.distance, u8), 8)
    return shuffle(both, both, _FIRST_LIST), shuffle(both, both, _SECOND_LIST)


@inline
def _is_far(first: Vector, second: Vector) -> Vector:
    """Whether two vectors differ by a whole sample or more."""
    return reinterpret(absolute(reinterpret(first, i16) - reinterpret(second, i16)) & -4, i32) != 0


@inline
def _moves_apart(mb: Macroblock, outer: Macroblock, left_edges: int) -> Vector:
    """Where a block and the one before it differ in motion, however their hypotheses are paired."""
    own, outside = _distances(mb), _distances(outer)
    first, other_first = load(mb.mv[0], 16), _beside(load(mb.mv[0], 16), load(outer.mv[0], 16), left_edges)
    other_first_distance = _beside(own[0], outside[0], left_edges)
    straight = (own[0] != other_first_distance) | _is_far(first, other_first)
    if not (view(mb.distance, i64)[0] | view(outer.distance, i64)[0]) >> 32:
        return straight
    second, other_second = load(mb.mv[1], 16), _beside(load(mb.mv[1], 16), load(outer.mv[1], 16), left_edges)
    other_second_distance = _beside(own[1], outside[1], left_edges)
    straight |= (own[1] != other_second_distance) | _is_far(second, other_second)
    crossed = (own[0] != other_second_distance) | (own[1] != other_first_distance)
    return straight & (crossed | _is_far(first, other_second) | _is_far(second, other_first))


@inline
def edge_strengths(mb: Macroblock, outer: Macroblock, left_edges: int) -> Vector:
    """Four bytes for each of the macroblock's four left or top edges. `outer` lies beyond the first."""
    if is_intra(mb):
        strengths = load(_INTRA, 16)
    else:
        coded = _coded(mb)
        has_levels = (coded | _beside(coded, _coded(outer), left_edges)) != 0
        strengths = maximum(convert(has_levels, u8) << 1, convert(_moves_apart(mb, outer, left_edges), u8))
        if left_edges:
            strengths = shuffle(strengths, strengths, _BY_COLUMN)
        strengths = maximum(strengths, load(_OUTER_INTRA[is_intra(outer)], 16))
    return strengths & load(_TRANSFORM_EDGES[mb.transform_8x8], 16)
