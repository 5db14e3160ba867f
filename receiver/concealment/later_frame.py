"""A frame after a lost one, decoded as far as it can be without it (Liu et al., steps 1 and 2)."""

from collections.abc import Sequence

import numpy as np

from codec.coded_frame import CodedFrame
from codec.cursor import Cursor, aim, move_to, new_cursor
from codec.jit.kernel import inline, kernel
from codec.jit.layout import Ptr, Struct, i32, i64, u8
from codec.jit.ops import assign, local
from codec.macroblock import (
    INTER,
    MISSING,
    QUADRANT_START,
    QUADRANTS,
    UNUSED,
    Macroblock,
    clamp,
    vector_x,
    vector_y,
)
from codec.pixels.picture import Picture, Pictures, picture_table
from codec.pixels.reconstruct import reconstruct_macroblock
from codec.syntax.motion import shape_of

# Block.state. A provisional block has two hypotheses, and is built for now from the one that is clean.
UNDECODABLE, WAITING, PROVISIONAL, DECODED = range(4)
END = -1


class Block(Struct):
    """An 8x8 block of the later frame."""

    state: u8
    built_distance: u8  # the hypothesis that its samples were built from
    built_mv: i32
    mv: i32  # into the lost frame
    next: i32  # that depends on the same lost macroblock


class Later(Struct):
    at: Cursor
    pictures: Pictures
    lost_distance: i64
    blocks: Ptr[Block]
    first: Ptr[i32]  # by macroblock of the lost frame: a block whose reference area is centred in it


def later_frame(frame: CodedFrame, references: Sequence[Picture], lost_distance: int) -> tuple[Later, Picture]:
    picture, at = Picture(frame.columns, frame.rows), new_cursor()
    picture.samples[:] = references[0].samples
    aim(at, frame.grid)
    later = Later(
        at=at,
        pictures=picture_table(picture, references),
        lost_distance=lost_distance,
        blocks=np.zeros(4 * frame.macroblocks.size, Block.dtype),
        first=np.full(frame.macroblocks.size, END, np.int32),
    )
    _decode_partly(later)
    return later, picture


@inline
def _classify(later: Later, mb: Macroblock, quadrant: int, block: Block) -> None:
    """Also takes a hypothesis in the lost frame out of `mb`, where it has a clean one."""
    used = clean = 0
    lost_side = -1
    for side in range(2):
        distance = mb.distance[side][quadrant]
        used += distance != 0
        clean += distance > later.lost_distance
        if distance == later.lost_distance:
            lost_side = side
    if lost_side < 0:
        block.state = DECODED if clean == used else UNDECODABLE
        return
    start = QUADRANT_START[quadrant]
    built_side = 1 - lost_side if clean else lost_side
    block.mv, block.built_mv = mb.mv[lost_side][start], mb.mv[built_side][start]
    block.built_distance = mb.distance[built_side][quadrant]
    if clean:
        block.state = PROVISIONAL
        mb.distance[lost_side][quadrant] = 0
        mb.ref[0][quadrant] = mb.ref[1][quadrant] = UNUSED
        mb.shape = QUADRANTS
    elif used == 1 or mb.distance[0][quadrant] == mb.distance[1][quadrant]:
        block.state = WAITING


@kernel
def _decode_partly(later: Later) -> None:
    at, saved = later.at, local(Macroblock, 1)[0]
    grid = at.grid
    for address in range(grid.columns * grid.rows):
        mb, x, y = grid.macroblocks[address], address % grid.columns, address // grid.columns
        if mb.kind == MISSING:
            continue
        move_to(at, x, y, mb.slice)
        assign(saved, mb)
        states = 0
        for quadrant in range(4):
            block = later.blocks[(2 * y + (quadrant >> 1)) * 2 * grid.columns + 2 * x + (quadrant & 1)]
            if mb.kind == INTER:
                _classify(later, mb, quadrant, block)
            elif at.slice.constrained_intra or at.slice.list_length[0] == 0:
                block.state = DECODED
            states |= block.state
        if states:
            if mb.shape != saved.shape:
                mb.shape = shape_of(mb)
            reconstruct_macroblock(at, later.pictures)
        assign(mb, saved)


@inline
def is_known(later: Later, column: int, row: int) -> bool:
    grid = later.at.grid
    if not (0 <= column < 2 * grid.columns and 0 <= row < 2 * grid.rows):
        return False
    return later.blocks[row * 2 * grid.columns + column].state >= PROVISIONAL


@kernel
def add_priorities(later: Later, priorities: Ptr[i32]) -> None:
    """Each lost macroblock gains the area that a block takes from it, times that block's decoded neighbours."""
    grid = later.at.grid
    for index in range(4 * grid.columns * grid.rows):
        block, column, row = later.blocks[index], index % (2 * grid.columns), index // (2 * grid.columns)
        if block.state != WAITING and block.state != PROVISIONAL:
            continue
        left = clamp(8 * column + ((vector_x(block.mv) + 2) >> 2), 0, 16 * grid.columns - 8)
        top = clamp(8 * row + ((vector_y(block.mv) + 2) >> 2), 0, 16 * grid.rows - 8)
        neighbours = is_known(later, column - 1, row) + is_known(later, column + 1, row)
        neighbours += is_known(later, column, row - 1) + is_known(later, column, row + 1)
        width, height = min(16 - (left & 15), 8), min(16 - (top & 15), 8)
        for corner in range(4):
            area = (8 - width if corner & 1 else width) * (8 - height if corner >> 1 else height)
            if area:
                priorities[((top >> 4) + (corner >> 1)) * grid.columns + (left >> 4) + (corner & 1)] += area * neighbours
        owner = ((top + 4) >> 4) * grid.columns + ((left + 4) >> 4)
        block.next, later.first[owner] = later.first[owner], index
