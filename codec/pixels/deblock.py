"""Which edges the deblocking filter smooths, and how strongly (8.7)."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i32, u8
from twinref.core.codec.macroblock import (
    BLOCKS,
    COLUMNS,
    MAX_QP,
    MISSING,
    QUADRANT_OF,
    ROWS,
    WHOLE,
    Grid,
    Macroblock,
    Slice,
    clamp,
    coded_luma,
    is_intra,
    vector_x,
    vector_y,
)
from twinref.core.codec.pixels.edge_filters import (
    STRONG,
    filter_chroma_left,
    filter_chroma_top,
    filter_luma_left,
    filter_luma_top,
)
from twinref.core.codec.pixels.picture import Planes, chroma_at, extend_edges, luma_at
from twinref.core.codec.pixels.transform import chroma_qp

FILTER_OFF, FILTER_INSIDE_SLICES = 1, 2  # Slice.filter_mode
_EACH_BLOCK = 0x01010101
_FIRST_ACTIVE_INDEX = 16  # Below it, alpha or beta is zero.

# Four bits as the low bits of four bytes
_SPREAD = Table(i32, [sum(((bits >> block) & 1) << (8 * block) for block in range(4)) for bits in range(16)])


@inline
def _is_near(first: int, second: int) -> bool:
    return (abs(vector_x(first) - vector_x(second)) | abs(vector_y(first) - vector_y(second))) < 4


@inline
def _matches(p: Macroblock, p_block: int, q: Macroblock, q_block: int, side: int) -> bool:
    """Whether p's lists 0 and 1 predict like q's lists `side` and 1 - `side`."""
    p_quadrant, q_quadrant = QUADRANT_OF[p_block], QUADRANT_OF[q_block]
    return bool(
        (p.distance[0][p_quadrant] == q.distance[side][q_quadrant])
        & (p.distance[1][p_quadrant] == q.distance[1 - side][q_quadrant])
        & _is_near(p.mv[0][p_block], q.mv[side][q_block])
        & _is_near(p.mv[1][p_block], q.mv[1 - side][q_block])
    )


@inline
def _motion_differs(p: Macroblock, p_block: int, q: Macroblock, q_block: int) -> int:
    return int(not (_matches(p, p_block, q, q_block, 0) or _matches(p, p_block, q, q_block, 1)))


@inline
def _coded_line(coded: int, line: int, left_edge: int) -> int:
    """A byte for each block of one column or row: 1 where it has levels."""
    if left_edge:
        bits = (coded >> line) & 0x1111
        return int(_SPREAD[(bits | bits >> 3 | bits >> 6 | bits >> 9) & 15])
    return int(_SPREAD[(coded >> (4 * line)) & 15])


@inline
def _strengths(p: Macroblock, q: Macroblock, line: int, left_edge: int) -> int:
    """8.7.2.1 for the edge before a column or row of q's blocks. Inside a macroblock p is q."""
    if is_intra(p) or is_intra(q):
        return 3 * _EACH_BLOCK if line else STRONG
    before = (line - 1) & 3
    coded = _coded_line(coded_luma(p), before, left_edge) | _coded_line(coded_luma(q), line, left_edge)
    uniform = ROWS if left_edge else COLUMNS
    if coded == _EACH_BLOCK or (line and q.shape != BLOCKS and (line & 1 or q.shape in (WHOLE, uniform))):
        return 2 * coded
    across, along = (1, 4) if left_edge else (4, 1)
    # Blocks that share their motion on both sides are compared once.
    span = 4 if p.shape | q.shape == WHOLE else 1 if max(p.shape, q.shape) == BLOCKS else 2
    moved, block = 0, 0
    while block < 4:
        if _motion_differs(p, before * across + block * along, q, line * across + block * along):
            moved |= ((1 << span) - 1) << block
        block += span
    return 2 * coded + (int(_SPREAD[moved]) & ~coded)


@inline
def _indices(part: Slice, p_qp: int, q_qp: int) -> tuple[int, int]:
    qp = (p_qp + q_qp + 1) >> 1
    return clamp(qp + part.alpha_offset, 0, MAX_QP), clamp(qp + part.beta_offset, 0, MAX_QP)


@inline
def _filter_edges(
    part: Slice, mb: Macroblock, outer: Macroblock, first_line: int, luma: Ptr[u8], chroma: Ptr[u8], stride: int,
    left_edge: int,
) -> None:  # fmt: skip
    lines = 4 if mb.cbp & 15 or mb.shape != WHOLE or is_intra(mb) else 1
    for line in range(first_line, lines):
        if line & mb.transform_8x8:
            continue
        p = mb if line else outer
        strengths = _strengths(p, mb, line, left_edge)
        if strengths == 0:
            continue
        index_a, index_b = _indices(part, p.qp, mb.qp)
        if min(index_a, index_b) >= _FIRST_ACTIVE_INDEX:
            if left_edge:
                filter_luma_left(luma + 4 * line, stride, strengths, index_a, index_b)
            else:
                filter_luma_top(luma + 4 * line * stride, stride, strengths, index_a, index_b)
        if line & 1:
            continue
        offset = part.chroma_qp_offset[0]
        index_a, index_b = _indices(part, chroma_qp(p.qp, offset), chroma_qp(mb.qp, offset))
        if left_edge:
            filter_chroma_left(chroma + 4 * line, stride, strengths, index_a, index_b)
        else:
            filter_chroma_top(chroma + 2 * line * stride, stride, strengths, index_a, index_b)


@inline
def _is_closed(part: Slice, mb: Macroblock, outer: Macroblock) -> bool:
    return outer.kind == MISSING or (part.filter_mode == FILTER_INSIDE_SLICES and outer.slice != mb.slice)


@kernel
def finish_picture(grid: Grid, planes: Planes) -> None:
    """Deblocks and pads it."""
    columns = grid.columns
    for y in range(grid.rows):
        for x in range(columns):
            address = y * columns + x
            mb = grid.macroblocks[address]
            part = grid.slices[mb.slice]
            if mb.kind == MISSING or part.filter_mode == FILTER_OFF:
                continue
            luma, chroma = luma_at(planes, x, y), chroma_at(planes, x, y)
            left, above = grid.macroblocks[address - (x > 0)], grid.macroblocks[address - columns * (y > 0)]
            _filter_edges(part, mb, left, x == 0 or _is_closed(part, mb, left), luma, chroma, planes.stride, 1)
            _filter_edges(part, mb, above, y == 0 or _is_closed(part, mb, above), luma, chroma, planes.stride, 0)
    extend_edges(planes, planes.width, planes.height)
