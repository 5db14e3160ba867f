"""Writing slices that end where their packet is full."""

from twinref.core.codec.cursor import move_to
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.ops import assign, local
from twinref.core.codec.macroblock import INTER
from twinref.core.codec.search.decision import decide
from twinref.core.codec.search.state import SearchThread
from twinref.core.codec.syntax.coder import Coder
from twinref.core.codec.syntax.macroblock_layer import code_macroblock
from twinref.core.codec.syntax.slice_data import continue_slice, end_slice

_CLOSING_BYTES = 6  # What a coder still holds, and what ends the slice.


@inline
def _size(coder: Coder) -> int:
    return (coder.position >> 3) + (coder.held_ones if coder.cabac else 0) + _CLOSING_BYTES


@kernel
def write_sized_slice(worker: SearchThread, coder: Coder, slice_index: int, end: int, limit: int, moved: int) -> int:
    """Writes macroblocks, at least one, up to `end` or to `limit` bytes. Returns the address that it stopped at.

    Where the slice's start has `moved` since the search, intra macroblocks have other neighbours to predict
    from, and are decided again. Inter macroblocks stay as they are.
    """
    at, before = worker.at, local(Coder, 1)[0]
    columns, first = at.grid.columns, at.grid.slices[slice_index].first
    for address in range(first, end):
        move_to(at, address % columns, address // columns, slice_index)
        at.mb.slice = slice_index
        if moved and at.mb.kind != INTER:
            decide(worker, True)
        assign(before, coder)
        if address > first:
            continue_slice(coder)
        code_macroblock(coder, at)
        if address > first and _size(coder) > limit:
            assign(coder, before)
            end_slice(coder)
            return address
    end_slice(coder)
    return end
