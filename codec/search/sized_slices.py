"""Writing slices that end where their packet is full."""

from twinref.core.codec.cursor import move_to
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, f32
from twinref.core.codec.jit.ops import assign, local
from twinref.core.codec.macroblock import INTER
from twinref.core.codec.search.decision import decide
from twinref.core.codec.search.state import SearchThread
from twinref.core.codec.search.statistics import sample_states
from twinref.core.codec.syntax.coder import Coder
from twinref.core.codec.syntax.macroblock_layer import code_macroblock
from twinref.core.codec.syntax.slice_data import continue_slice, end_slice

_LARGEST_MACROBLOCK = 4096
_STATE_SAMPLES = 50  # in a frame
_CLOSING_BYTES = 6  # What a coder still holds, and what ends the slice.


@inline
def _size(coder: Coder) -> int:
    return (coder.position >> 3) + (coder.held_ones if coder.cabac else 0) + _CLOSING_BYTES


@kernel
def write_sized_slice(
    worker: SearchThread, coder: Coder, slice_index: int, end: int, limit: int, moved: int, state_sums: Ptr[f32]
) -> int:
    """Writes macroblocks, at least one, up to `end` or to `limit` bytes. Returns the address that it stopped at.

    Where the slice's start has `moved` since the search, intra macroblocks have other neighbours to predict
    from, and are decided again. Inter macroblocks stay as they are.
    """
    at, before = worker.at, local(Coder, 1)[0]
    columns, first = at.grid.columns, at.grid.slices[slice_index].first
    spacing = (columns * at.grid.rows // _STATE_SAMPLES + 2) | 1
    for address in range(first, end):
        move_to(at, address % columns, address // columns, slice_index)
        at.mb.slice = slice_index
        if moved and at.mb.kind != INTER:
            worker.last_qp = coder.qp
            decide(worker, True)
        if _size(coder) + _LARGEST_MACROBLOCK > limit:
            assign(before, coder)
        if address > first:
            continue_slice(coder)
        code_macroblock(coder, at)
        if address > first and _size(coder) > limit:
            assign(coder, before)
            end_slice(coder)
            return address
        if coder.cabac and address % spacing == spacing - 1:
            sample_states(coder, state_sums)
    end_slice(coder)
    return end
