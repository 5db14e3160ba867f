"""A macroblock's residual (7.3.5.3): which blocks are coded, in what order and in what context."""

from twinref.core.codec.cursor import Cursor
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Table, i16, u8
from twinref.core.codec.jit.ops import local, splat, store
from twinref.core.codec.macroblock import (
    CHROMA_BLOCKS,
    CHROMA_DC_BLOCKS,
    CODING_ORDER,
    INTRA_16X16,
    LUMA_DC_BLOCK,
    MISSING,
    Macroblock,
    fill_quadrant,
    is_intra,
)
from twinref.core.codec.syntax.cabac_block import (
    CHROMA_AC,
    CHROMA_DC,
    CODED_FLAG,
    LUMA,
    LUMA_8X8,
    LUMA_AC,
    LUMA_DC,
    read_cabac_block,
    write_cabac_block,
)
from twinref.core.codec.syntax.cavlc_block import code_cavlc_block
from twinref.core.codec.syntax.coder import READ, Coder, decision

# The block to the left of each block and above it. One that is not before it lies in the neighbouring macroblock.
_LEFT = Table(u8, [3, 0, 1, 2, 7, 4, 5, 6, 11, 8, 9, 10, 15, 12, 13, 14, 17, 16, 19, 18, 21, 20, 23, 22, 24, 25, 26])
_ABOVE = Table(u8, [12, 13, 14, 15, *range(12), 18, 19, 16, 17, 22, 23, 20, 21, 24, 25, 26])


@inline
def _count_at(at: Cursor, block: int, beside: int, neighbour: Macroblock) -> int:
    """Non-zero levels of a neighbouring block, or -1 where it is not available."""
    if beside < block:
        return at.mb.counts[beside]
    return -1 if neighbour.kind == MISSING else neighbour.counts[beside]


@inline
def _neighbour_counts(at: Cursor, block: int) -> tuple[int, int]:
    return _count_at(at, block, _LEFT[block], at.left), _count_at(at, block, _ABOVE[block], at.top)


@inline
def coded_flag_context(at: Cursor, category: int, block: int) -> int:
    """9.3.3.1.1.9"""
    left, top = _neighbour_counts(at, block)
    if is_intra(at.mb):
        return int(CODED_FLAG[category]) + (left != 0) + 2 * (top != 0)
    return int(CODED_FLAG[category]) + (left > 0) + 2 * (top > 0)


@inline
def _expected_count(at: Cursor, block: int) -> int:
    """nC of 9.2.1"""
    left, top = _neighbour_counts(at, block)
    return (left + top + 1) >> 1 if min(left, top) >= 0 else max(left, top, 0)


@kernel
def _code_block(coder: Coder, at: Cursor, category: int, block: int) -> None:
    counts, levels = at.mb.counts, at.levels + 16 * block
    if not coder.cabac:
        if coder.mode == READ or counts[block] == 0:
            store(levels, splat(0, i16, 16))
        expected = _expected_count(at, 0 if category == LUMA_DC else block)
        counts[block] = code_cavlc_block(coder, category, levels, expected)
    elif decision(coder, coded_flag_context(at, category, block), counts[block] > 0):
        if coder.mode == READ:
            store(levels, splat(0, i16, 16))
            counts[block] = read_cabac_block(coder, category, levels)
        else:
            write_cabac_block(coder, category, levels)


@kernel
def _code_8x8_block(coder: Coder, at: Cursor, quadrant: int) -> None:
    """CABAC has no flag for an empty one. CAVLC deals its levels out to four blocks of 16, each with its own count."""
    counts, levels = at.mb.counts, at.levels + 64 * quadrant
    if coder.mode == READ:
        store(levels, splat(0, i16, 64))
    if not coder.cabac:
        dealt = local(i16, 16)
        for turn in range(4):
            for position in range(16):
                dealt[position] = levels[4 * position + turn]
            block = CODING_ORDER[4 * quadrant + turn]
            counts[block] = code_cavlc_block(coder, LUMA, dealt, _expected_count(at, block))
            for position in range(16):
                levels[4 * position + turn] = dealt[position]
    elif coder.mode == READ:
        fill_quadrant(counts, quadrant, read_cabac_block(coder, LUMA_8X8, levels))
    else:
        fill_quadrant(counts, quadrant, write_cabac_block(coder, LUMA_8X8, levels))


@kernel
def code_residual(coder: Coder, at: Cursor) -> None:
    cbp, category = at.mb.cbp, LUMA
    if at.mb.kind == INTRA_16X16:
        _code_block(coder, at, LUMA_DC, LUMA_DC_BLOCK)
        category = LUMA_AC
    for quadrant in range(4):
        if not (cbp >> quadrant) & 1:
            continue
        if at.mb.transform_8x8:
            _code_8x8_block(coder, at, quadrant)
        else:
            for index in range(4 * quadrant, 4 * quadrant + 4):
                _code_block(coder, at, category, CODING_ORDER[index])
    if cbp >= 16:
        _code_block(coder, at, CHROMA_DC, CHROMA_DC_BLOCKS)
        _code_block(coder, at, CHROMA_DC, CHROMA_DC_BLOCKS + 1)
    if cbp >= 32:
        for block in range(CHROMA_BLOCKS, CHROMA_BLOCKS + 8):
            _code_block(coder, at, CHROMA_AC, block)
