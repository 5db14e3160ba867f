"""The syntax of a macroblock's prediction: intra modes, reference indices and vectors (7.3.5.1, 7.3.5.2)."""

import numpy as np

from twinref.core.codec.cursor import Cursor, serves_intra
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i64, u8, u16
from twinref.core.codec.jit.ops import load, local, store, view
from twinref.core.codec.macroblock import (
    CODING_ORDER,
    COLUMNS,
    INTRA_4X4,
    P_SLICE,
    PARTITION_HEIGHT,
    PARTITION_START,
    PARTITION_WIDTH,
    PARTITIONS,
    QUADRANT_OF,
    QUADRANT_START,
    QUADRANTS,
    ROWS,
    WHOLE,
    Macroblock,
    fill_quadrant,
    fill_references,
    fill_vectors,
    vector,
    vector_x,
    vector_y,
)
from twinref.core.codec.syntax.coder import READ, Coder
from twinref.core.codec.syntax.elements import B_8X8_TYPE, intra_4x4_mode, mvd, ref_index, sub_mb_type
from twinref.core.codec.syntax.motion import above, left_of, predict_vector, same_motion, shape_of

DC_MODE = 2
P_8X8_REF0_TYPE = 4

# A partition's lists, as a bit for each. None means direct prediction.
DIRECT, LIST_0, LIST_1, BOTH_LISTS = range(4)

# Table 7-14: shape, and lists of the first and second partition, by B mb_type
_PAIRS = [(1, 1), (2, 2), (1, 2), (2, 1), (1, 3), (2, 3), (3, 1), (3, 2), (3, 3)]
_B_TYPES = [(WHOLE, lists, lists) for lists in range(4)] + [(s, *pair) for pair in _PAIRS for s in (ROWS, COLUMNS)]
B_TYPE_MEANING = Table(u8, [*_B_TYPES, (QUADRANTS, DIRECT, DIRECT)])
_B_TYPE_OF = Table(
    u8,
    [
        [[_B_TYPES.index((s, a, b)) if (s, a, b) in _B_TYPES else B_8X8_TYPE for b in range(4)] for a in range(4)]
        for s in range(4)
    ],
)
# Tables 7-17 and 7-18: lists, width and height, by slice kind and sub_mb_type
_SUB_TYPE_MEANING = Table(
    u8,
    [
        [(1, 2, 2), (1, 2, 1), (1, 1, 2)] + [(1, 1, 1)] * 10,
        [(lists, 2, 2) for lists in range(4)]
        + [(lists, *size) for lists in (1, 2, 3) for size in ((2, 1), (1, 2))]
        + [(lists, 1, 1) for lists in (1, 2, 3)],
    ],
)

# By a partition's width, height and first block: all ones for each block that it covers
_COLUMN_STEPS, _ROW_STEPS = (np.subtract.outer(place, place).T for place in (np.arange(16) % 4, np.arange(16) // 4))
_COVERED = Table(
    u16,
    [
        [0xFFFF * (np.isin(_COLUMN_STEPS, range(width)) & np.isin(_ROW_STEPS, range(height))) for height in range(5)]
        for width in range(5)
    ],
)


@inline
def _neighbour_mode(at: Cursor, place: tuple[Macroblock, int]) -> int:
    mb, block = place
    if mb.kind == INTRA_4X4:
        return mb.intra_modes[block]
    return DC_MODE if serves_intra(at, mb) else -1


@inline
def predict_intra_mode(at: Cursor, block: int) -> int:
    """8.3.1.1, and 8.3.2.1 for the first block of a quadrant."""
    lowest = min(_neighbour_mode(at, left_of(at, block)), _neighbour_mode(at, above(at, block)))
    return DC_MODE if lowest < 0 else lowest


@kernel
def code_intra_modes(coder: Coder, at: Cursor) -> None:
    modes = at.mb.intra_modes
    if at.mb.transform_8x8:
        for quadrant in range(4):
            block = QUADRANT_START[quadrant]
            fill_quadrant(modes, quadrant, intra_4x4_mode(coder, predict_intra_mode(at, block), modes[block]))
        return
    for index in range(16):
        block = CODING_ORDER[index]
        modes[block] = intra_4x4_mode(coder, predict_intra_mode(at, block), modes[block])


@inline
def _lists_of(mb: Macroblock, quadrant: int) -> int:
    return (mb.ref[0][quadrant] >= 0) + 2 * (mb.ref[1][quadrant] >= 0)


@inline
def inter_type(at: Cursor) -> int:
    """The mb_type that spells out the macroblock's motion."""
    mb = at.mb
    if at.slice.kind == P_SLICE:
        return mb.shape
    first, last = _lists_of(mb, 0), _lists_of(mb, 3)
    if at.slice.splits_halves and mb.shape != WHOLE and max(first, last) == BOTH_LISTS:
        return B_8X8_TYPE
    return int(_B_TYPE_OF[mb.shape][first][last])


@kernel
def _code_vector(coder: Coder, at: Cursor, side: int, block: int, width: int, height: int) -> None:
    mb = at.mb
    predicted = predict_vector(at, side, block, width, height, mb.ref[side][QUADRANT_OF[block]])
    left, left_block = left_of(at, block)
    top, top_block = above(at, block)
    beside, over = left.mvd[side][left_block], top.mvd[side][top_block]
    mv = mb.mv[side][block]
    dx = mvd(coder, 0, beside[0] + over[0], vector_x(mv) - vector_x(predicted))
    dy = mvd(coder, 1, beside[1] + over[1], vector_y(mv) - vector_y(predicted))
    if coder.mode == READ:
        fill_vectors(mb, side, block, width, height, vector(vector_x(predicted) + dx, vector_y(predicted) + dy))
    sizes, pairs = min(abs(dx), 127) | min(abs(dy), 127) << 8, view(mb.mvd[side], u16)
    store(pairs, load(pairs, 16) | (load(_COVERED[width][height][block], 16) & sizes))  # They start as zeros.


@inline
def _code_sub_types(coder: Coder, at: Cursor, inferred: Macroblock, may_infer: int, types: Ptr[i64]) -> None:
    mb, kind = at.mb, at.slice.kind
    for quadrant in range(4):
        wanted = 0
        if kind != P_SLICE and not (may_infer and same_motion(mb, quadrant, inferred, quadrant)):
            wanted = _lists_of(mb, quadrant)
        types[quadrant] = sub_mb_type(coder, kind, wanted)
        if kind != P_SLICE and types[quadrant] == DIRECT:
            mb.direct |= 1 << quadrant
            if coder.mode == READ:
                block = QUADRANT_START[quadrant]
                for side in range(2):
                    fill_references(mb, at.slice, side, block, 2, 2, inferred.ref[side][quadrant])
                    fill_vectors(mb, side, block, 2, 2, inferred.mv[side][block])


@kernel
def code_motion(coder: Coder, at: Cursor, mb_type: int, inferred: Macroblock, may_infer: int) -> int:
    """Everything after an inter mb_type. `inferred` holds the motion of direct prediction.

    Returns whether every partition is 8x8 or larger, as the 8x8 transform requires.
    """
    mb, kind = at.mb, at.slice.kind
    shape = min(mb_type, QUADRANTS) if kind == P_SLICE else B_TYPE_MEANING[mb_type][0]
    parts, width, height = PARTITIONS[shape], PARTITION_WIDTH[shape], PARTITION_HEIGHT[shape]
    lists, sub_types = local(i64, 4), local(i64, 4)
    if shape == QUADRANTS:
        _code_sub_types(coder, at, inferred, may_infer, sub_types)
    is_coarse = True
    for part in range(parts):
        if shape == QUADRANTS:
            meaning = _SUB_TYPE_MEANING[kind][sub_types[part]]
            lists[part] = meaning[0]
            is_coarse &= meaning[1] + meaning[2] == 4
        else:
            lists[part] = LIST_0 if kind == P_SLICE else B_TYPE_MEANING[mb_type][1 + part]
    for side in range(2):
        has_choice = at.slice.list_length[side] > 1 and not (kind == P_SLICE and mb_type == P_8X8_REF0_TYPE)
        for part in range(parts):
            if (lists[part] >> side) & 1:
                block = PARTITION_START[shape][part]
                ref = ref_index(coder, at, side, block, mb.ref[side][QUADRANT_OF[block]]) if has_choice else 0
                if coder.mode == READ:
                    fill_references(mb, at.slice, side, block, width, height, ref)
    for side in range(2):
        for part in range(parts):
            if not (lists[part] >> side) & 1:
                continue
            block = PARTITION_START[shape][part]
            if shape != QUADRANTS:
                _code_vector(coder, at, side, block, width, height)
                continue
            meaning = _SUB_TYPE_MEANING[kind][sub_types[part]]
            for row in range(3 - meaning[2]):
                for column in range(3 - meaning[1]):
                    _code_vector(coder, at, side, block + 4 * row + column, meaning[1], meaning[2])
    if coder.mode == READ:
        mb.shape = shape_of(mb) if shape == QUADRANTS else shape
    return is_coarse
