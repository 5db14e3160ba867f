"""The macroblocks of a slice (7.3.4)."""

from twinref.core.codec.cursor import Cursor, move_to
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.macroblock import MISSING, prefetch_record
from twinref.core.codec.syntax.coder import (
    READ,
    Coder,
    align,
    bits,
    read_termination,
    reset_contexts,
    start_engine,
    terminate,
    unsigned,
)
from twinref.core.codec.syntax.macroblock_layer import NO_RUN, code_macroblock

_RECORDS_AHEAD = 12


@kernel
def start_slice(coder: Coder, qp: int, context_table: int) -> None:
    """Continues from the end of the slice header."""
    coder.qp, coder.qp_changed, coder.failed = qp, 0, 0
    coder.skip_run = NO_RUN if coder.mode == READ else 0
    if coder.cabac:
        align(coder, 1)
        reset_contexts(coder, context_table, qp)
        start_engine(coder)


@inline
def continue_slice(coder: Coder) -> None:
    if coder.cabac:
        terminate(coder, 0)


@kernel
def end_slice(coder: Coder) -> None:
    if coder.cabac:
        terminate(coder, 1)
        return
    if coder.skip_run:
        unsigned(coder, coder.skip_run)
    bits(coder, 1, 1)
    align(coder, 0)


@kernel
def read_slice(coder: Coder, at: Cursor, slice_index: int, context_table: int, is_truncated: int) -> int:
    """Returns how many macroblocks the slice has, or 0 where it is corrupt and they are all left missing.

    A truncated slice has those that lie wholly before the end of its data.
    """
    grid = at.grid
    start_slice(coder, grid.slices[slice_index].qp, context_table)
    first = address = grid.slices[slice_index].first
    x, y = first % grid.columns, first // grid.columns
    while y < grid.rows and not coder.failed:
        prefetch_record(grid, address + _RECORDS_AHEAD)
        move_to(at, x, y, slice_index)
        at.mb.slice = slice_index
        code_macroblock(coder, at)
        if is_truncated and (coder.failed or coder.position - coder.spare * coder.cabac > coder.end):
            at.mb.kind = MISSING
            return address - first
        address += 1
        if read_termination(coder) if coder.cabac else coder.skip_run <= 0 and coder.position >= coder.end:
            # Encoders differ by up to two bytes in how they flush CABAC.
            overshoot = coder.position - coder.end
            if not coder.failed and (is_truncated or (-16 <= overshoot <= 1 if coder.cabac else overshoot == 0)):
                return address - first
            break
        x += 1
        if x == grid.columns:
            x, y = 0, y + 1
    for spoilt in range(first, address):
        grid.macroblocks[spoilt].kind = MISSING
    return 0


@kernel
def write_slice(coder: Coder, at: Cursor, slice_index: int, end: int) -> None:
    """Writes the macroblocks from the slice's first up to `end`."""
    columns, first = at.grid.columns, at.grid.slices[slice_index].first
    for address in range(first, end):
        if address > first:
            continue_slice(coder)
        move_to(at, address % columns, address // columns, slice_index)
        code_macroblock(coder, at)
    end_slice(coder)
