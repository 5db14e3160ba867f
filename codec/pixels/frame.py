"""Reconstructs a whole frame, in an order that suits the cache.

Decoding waits mostly for memory. All motion is known beforehand, so the samples that a macroblock will read are asked
for while earlier ones are made, and each row is deblocked while it is still near.
"""

from twinref.core.codec.cursor import Cursor, move_to
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.ops import prefetch
from twinref.core.codec.macroblock import (
    CHROMA_DC_BLOCKS,
    INTER,
    LEVELS,
    MISSING,
    Grid,
    prefetch_record,
    vector_x,
    vector_y,
)
from twinref.core.codec.pixels.deblock import finish_row
from twinref.core.codec.pixels.inter import ALL_PLANES, predict_inter
from twinref.core.codec.pixels.picture import Pictures, Planes, copy_macroblock, prefetch_macroblock_share
from twinref.core.codec.pixels.reconstruct import add_inter_residual, reconstruct_macroblock

# In macroblocks; tuned on 720p camera clips on Zen 4
_SAMPLES_AHEAD, _RECORDS_AHEAD = 4, 16
_FITS_CACHE = 400  # Up to CIF, prefetching only costs.
_TAPS_AFTER = 26  # From a macroblock's first sample to the last that the filter of its right half reads


@inline
def _prefetch_half(planes: Planes, x: int, y: int, mv: int) -> None:
    """What eight rows of a macroblock read in the column of cache lines at x."""
    stride, column, row = planes.stride, x + (vector_x(mv) >> 2), y + (vector_y(mv) >> 2)
    luma, chroma = planes.luma + (row - 2) * stride + column, planes.chroma + (row >> 1) * stride + column
    for down in range(13):
        prefetch(luma + down * stride)
    for down in range(5):
        prefetch(chroma + down * stride)


@inline
def _prefetch_inputs(grid: Grid, pictures: Pictures, x: int, y: int) -> None:
    address = y * grid.columns + x
    mb, levels = grid.macroblocks[address], grid.levels + address * LEVELS
    if mb.cbp:
        for start in range(0, 256, 64):
            is_wanted = (mb.cbp >> (start >> 6)) & 1 | (not mb.transform_8x8)
            quadrant = levels + start * is_wanted  # or else the first again, which saves a branch
            prefetch(quadrant)
            prefetch(quadrant + 32)
            prefetch(quadrant + 63)
        prefetch(levels + 16 * CHROMA_DC_BLOCKS)
        prefetch(levels + 16 * CHROMA_DC_BLOCKS + 31)
    for side in range(2):
        distances, vectors = mb.distance[side], mb.mv[side]
        if distances[0] | distances[3]:
            _prefetch_half(pictures[distances[1]], 16 * x + _TAPS_AFTER, 16 * y, vectors[3])
            _prefetch_half(pictures[distances[3]], 16 * x + _TAPS_AFTER, 16 * y + 8, vectors[15])
            # The lines on the left have been asked for, if they are the last picture's or the last macroblock's.
            if distances[0] != 1 and distances[0] != grid.macroblocks[address - 1].distance[side][1]:
                _prefetch_half(pictures[distances[0]], 16 * x - 2, 16 * y, vectors[0])
                _prefetch_half(pictures[distances[2]], 16 * x - 2, 16 * y + 8, vectors[12])


@inline
def _look_ahead(grid: Grid, pictures: Pictures, x: int, y: int) -> None:
    prefetch_record(grid, y * grid.columns + x + _RECORDS_AHEAD)
    prefetch_macroblock_share(pictures[0], x, y + 1)
    prefetch_macroblock_share(pictures[1], x, y + 2)
    x += _SAMPLES_AHEAD
    if x >= grid.columns:
        x, y = x - grid.columns, y + 1
    if y < grid.rows and x < grid.columns:
        _prefetch_inputs(grid, pictures, x, y)


@kernel
def reconstruct_frame(at: Cursor, pictures: Pictures, background: Planes) -> None:
    """Into `pictures[0]`, deblocked and padded. Missing macroblocks are copied from `background`."""
    grid, target = at.grid, pictures[0]
    for y in range(grid.rows):
        for x in range(grid.columns):
            if grid.columns * grid.rows > _FITS_CACHE:
                _look_ahead(grid, pictures, x, y)
            mb = grid.macroblocks[y * grid.columns + x]
            if mb.kind == INTER:
                predict_inter(pictures, grid.slices[mb.slice], mb, x, y, ALL_PLANES)
                if mb.cbp:
                    move_to(at, x, y, mb.slice)
                    add_inter_residual(at, target)
            elif mb.kind == MISSING:
                copy_macroblock(target, background, x, y)
            else:
                move_to(at, x, y, mb.slice)
                reconstruct_macroblock(at, pictures)
        if y:
            finish_row(grid, target, y - 1, False)
    finish_row(grid, target, grid.rows - 1, False)
