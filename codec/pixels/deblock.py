"""The deblocking filter (8.7): which edges it smooths, in what order and with what thresholds."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, i32, u8
from twinref.core.codec.jit.ops import join, local, mask_bits, reinterpret, store, trailing_zeros
from twinref.core.codec.macroblock import MAX_QP, MISSING, Grid, Macroblock, Slice, clamp
from twinref.core.codec.pixels.edge_filters import (
    CB_LANES,
    CR_LANES,
    filter_chroma_left,
    filter_chroma_top,
    filter_luma_left,
    filter_luma_top,
)
from twinref.core.codec.pixels.picture import Planes, chroma_at, extend_rows, luma_at, prefetch_macroblock_share
from twinref.core.codec.pixels.strengths import edge_strengths
from twinref.core.codec.pixels.transform import chroma_qp

FILTER_OFF, FILTER_INSIDE_SLICES = 1, 2  # Slice.filter_mode
_FIRST_ACTIVE_INDEX = 16  # Below it, alpha or beta is zero.
_CHANGED_ROWS = 4  # A macroblock's top edge changes three rows of the one above.


@inline
def _indices(part: Slice, p_qp: int, q_qp: int) -> tuple[int, int]:
    qp = (p_qp + q_qp + 1) >> 1
    return clamp(qp + part.alpha_offset, 0, MAX_QP), clamp(qp + part.beta_offset, 0, MAX_QP)


@inline
def _filter_chroma(part: Slice, p_qp: int, q_qp: int, edge: Ptr[u8], stride: int, strengths: int, left: int) -> None:
    offsets = part.chroma_qp_offset
    lanes, offset = CB_LANES | CR_LANES * (offsets[0] == offsets[1]), offsets[0]
    while True:
        index_a, index_b = _indices(part, chroma_qp(p_qp, offset), chroma_qp(q_qp, offset))
        if left:
            filter_chroma_left(edge, stride, strengths, index_a, index_b, lanes)
        else:
            filter_chroma_top(edge, stride, strengths, index_a, index_b, lanes)
        if lanes & CR_LANES:
            return
        lanes, offset = CR_LANES, offsets[1]


@inline
def _filter_edges(
    part: Slice, mb: Macroblock, outer: Macroblock, lines: int, strengths: Ptr[i32], luma: Ptr[u8], chroma: Ptr[u8],
    stride: int, left_edges: int,
) -> None:  # fmt: skip
    """`lines` has a bit for each edge to filter."""
    while lines:
        line = trailing_zeros(lines)
        lines &= lines - 1
        p_qp = mb.qp if line else outer.qp
        index_a, index_b = _indices(part, p_qp, mb.qp)
        if min(index_a, index_b) >= _FIRST_ACTIVE_INDEX:
            if left_edges:
                filter_luma_left(luma + 4 * line, stride, strengths[line], index_a, index_b)
            else:
                filter_luma_top(luma + 4 * line * stride, stride, strengths[line], index_a, index_b)
        if not line & 1:
            edge = chroma + (4 * line if left_edges else 2 * line * stride)
            _filter_chroma(part, p_qp, mb.qp, edge, stride, strengths[line], left_edges)


@inline
def _is_closed(part: Slice, mb: Macroblock, outer: Macroblock) -> int:
    return int((outer.kind == MISSING) | (part.filter_mode == FILTER_INSIDE_SLICES) & (outer.slice != mb.slice))


@kernel
def finish_row(grid: Grid, planes: Planes, y: int, is_cold: int) -> None:
    """Deblocks and pads one row of macroblocks, after those above it. Intra prediction must be done with the row.

    Its last three rows of samples are finished with the next. If it `is_cold`, the next row is prefetched.
    """
    columns, strengths = grid.columns, local(i32, 8)
    for x in range(columns):
        address = y * columns + x
        mb = grid.macroblocks[address]
        part = grid.slices[mb.slice]
        if is_cold:
            prefetch_macroblock_share(planes, x, y + 1)
        if mb.kind == MISSING or part.filter_mode == FILTER_OFF:
            continue
        left, above = grid.macroblocks[address - (x > 0)], grid.macroblocks[address - columns * (y > 0)]
        by_edge = reinterpret(join(edge_strengths(mb, left, 1), edge_strengths(mb, above, 0)), i32)
        closed = (x == 0) | _is_closed(part, mb, left) | ((y == 0) | _is_closed(part, mb, above)) << 4
        lines = mask_bits(by_edge != 0) & ~closed
        if lines:
            store(strengths, by_edge)
            luma, chroma = luma_at(planes, x, y), chroma_at(planes, x, y)
            _filter_edges(part, mb, left, lines & 15, strengths, luma, chroma, planes.stride, 1)
            _filter_edges(part, mb, above, lines >> 4, strengths + 4, luma, chroma, planes.stride, 0)
    bottom = 16 * (y + 1) - _CHANGED_ROWS * (y + 1 < grid.rows)
    extend_rows(planes, planes.width, planes.height, max(16 * y - _CHANGED_ROWS, 0), bottom)


@kernel
def finish_picture(grid: Grid, planes: Planes) -> None:
    """Deblocks and pads it."""
    for y in range(grid.rows):
        finish_row(grid, planes, y, True)
