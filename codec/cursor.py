"""A position in a frame, with the neighbours that its slice makes available (6.4.9)."""

import numpy as np

from twinref.core.codec.jit.kernel import inline
from twinref.core.codec.jit.layout import Ptr, Struct, i16, i64
from twinref.core.codec.macroblock import LEVELS, MISSING, UNAVAILABLE, Grid, Macroblock, Slice, is_intra

# Which neighbours intra prediction may read
HAS_LEFT, HAS_TOP, HAS_TOP_LEFT, HAS_TOP_RIGHT = 1, 2, 4, 8


class Cursor(Struct):
    grid: Grid
    outside: Macroblock  # stands in for a neighbour that is not available, so that few places need to test for one
    has_colocated: i64
    colocated: Ptr[Macroblock]  # of the first picture of list 1, for direct prediction
    # Set by `move_to`
    address: i64
    x: i64
    y: i64
    slice: Slice
    mb: Macroblock
    levels: Ptr[i16]
    left: Macroblock
    top: Macroblock
    top_left: Macroblock
    top_right: Macroblock


_OUTSIDE = Macroblock(kind=MISSING, ref=UNAVAILABLE, cbp=0x0F)


def new_cursor() -> Cursor:
    return Cursor(outside=_OUTSIDE)


def aim(at: Cursor, grid: Grid, colocated: np.ndarray | None = None) -> None:
    at.grid, at.has_colocated = grid, colocated is not None
    if colocated is not None:
        at.update(colocated=colocated)


@inline
def move_to(at: Cursor, x: int, y: int, slice_index: int) -> None:
    grid = at.grid
    columns, macroblocks, outside = grid.columns, grid.macroblocks, at.outside
    address = y * columns + x
    above = address - columns
    first = grid.slices[slice_index].first
    at.address, at.x, at.y = address, x, y
    at.slice = grid.slices[slice_index]
    at.mb = macroblocks[address]
    at.levels = grid.levels + address * LEVELS
    at.left = macroblocks[address - 1] if x > 0 and address > first else outside
    at.top = macroblocks[above] if above >= first else outside
    at.top_left = macroblocks[above - 1] if x > 0 and above > first else outside
    at.top_right = macroblocks[above + 1] if x + 1 < columns and above + 1 >= first else outside


@inline
def serves_intra(at: Cursor, neighbour: Macroblock) -> bool:
    return is_intra(neighbour) if at.slice.constrained_intra else neighbour.kind != MISSING


@inline
def intra_neighbours(at: Cursor) -> int:
    return (
        HAS_LEFT * serves_intra(at, at.left)
        + HAS_TOP * serves_intra(at, at.top)
        + HAS_TOP_LEFT * serves_intra(at, at.top_left)
        + HAS_TOP_RIGHT * serves_intra(at, at.top_right)
    )
