"""A frame after a lost one, decoded as far as it can be without it (Liu et al., steps 1 and 2)."""

from collections.abc import Sequence

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.cursor import Cursor, aim, move_to, new_cursor
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Struct, i32, i64, u8
from twinref.core.codec.jit.ops import assign, local
from twinref.core.codec.macroblock import INTER, MISSING, QUADRANT_START, UNUSED, Macroblock, clamp, vector_x, vector_y
from twinref.core.codec.pixels.picture import PaddedPicture, Pictures, picture_table
from twinref.core.codec.pixels.reconstruct import reconstruct_macroblock
from twinref.core.codec.syntax.motion import shape_of

# Block.state. A provisional block has two hypotheses, and is built for now from the one that is clean.
UNDECODABLE, WAITING, PROVISIONAL, DECODED = range(4)
END = -1


class Block(Struct):
    """An 8x8 block of the later frame."""

    state: u8
    quadrant: u8  # of the lost macroblock, where its reference area is centred
    mv: i32  # into the lost frame
    next: i32  # that depends on the same lost macroblock


class Later(Struct):
    at: Cursor
    pictures: Pictures
    lost_distance: i64
    blocks: Ptr[Block]
    first: Ptr[i32]  # by macroblock of the lost frame: a block whose reference area is centred in it


class PartlyDecoded:
    """Owns the pictures whose addresses `later` holds."""

    def __init__(self, frame: CodedFrame, references: Sequence[PaddedPicture], lost_distance: int) -> None:
        self._picture, self._references, at = PaddedPicture.grey(frame.columns, frame.rows), references, new_cursor()
        aim(at, frame.grid)
        self.later = Later(
            at=at,
            pictures=picture_table(self._picture, references),
            lost_distance=lost_distance,
            blocks=np.zeros(4 * frame.macroblocks.size, Block.dtype),
            first=np.full(frame.macroblocks.size, END, np.int32),
        )
        _decode_partly(self.later)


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
    block.mv = mb.mv[lost_side][QUADRANT_START[quadrant]]
    if clean:
        block.state = PROVISIONAL
        mb.distance[lost_side][quadrant] = 0
        mb.ref[0][quadrant] = mb.ref[1][quadrant] = UNUSED
        mb.shape = shape_of(mb)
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
        best_state = UNDECODABLE
        for quadrant in range(4):
            block = later.blocks[(2 * y + (quadrant >> 1)) * 2 * grid.columns + 2 * x + (quadrant & 1)]
            if mb.kind == INTER:
                _classify(later, mb, quadrant, block)
            elif at.slice.constrained_intra or at.slice.list_length[0] == 0:
                block.state = DECODED
            best_state = max(best_state, block.state)
        if best_state >= PROVISIONAL:
            reconstruct_macroblock(at, later.pictures)
        assign(mb, saved)


@inline
def state_at(later: Later, column: int, row: int) -> int:
    grid = later.at.grid
    if not (0 <= column < 2 * grid.columns and 0 <= row < 2 * grid.rows):
        return UNDECODABLE
    return later.blocks[row * 2 * grid.columns + column].state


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
        neighbours = 0
        for step in (-1, 1):
            neighbours += state_at(later, column + step, row) >= PROVISIONAL
            neighbours += state_at(later, column, row + step) >= PROVISIONAL
        width, height = min(16 - (left & 15), 8), min(16 - (top & 15), 8)
        for corner in range(4):
            area = (8 - width if corner & 1 else width) * (8 - height if corner >> 1 else height)
            if area:
                priorities[((top >> 4) + (corner >> 1)) * grid.columns + (left >> 4) + (corner & 1)] += (
                    area * neighbours
                )
        owner = ((top + 4) >> 4) * grid.columns + ((left + 4) >> 4)
        block.quadrant = ((left + 4) >> 3 & 1) + 2 * ((top + 4) >> 3 & 1)
        block.next, later.first[owner] = later.first[owner], index
