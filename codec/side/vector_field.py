"""A frame's motion alone, coded more tightly than as a patch of version 1.

The syntax is that of a CABAC P slice with no intra macroblocks, less coded_block_pattern and end_of_slice_flag. The
contexts start from states that suit vectors, since a small picture has too few for them to adapt.
"""

import threading

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.cursor import Cursor, aim, move_to, new_cursor
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.ops import local
from twinref.core.codec.macroblock import INTER, P_SLICE, QUADRANTS, WHOLE, Macroblock, clear_motion
from twinref.core.codec.syntax.coder import READ, READ_PADDING, Coder, decision, start_engine, terminate
from twinref.core.codec.syntax.elements import FIRST_INTRA_TYPE, P_SKIP, mb_type, skip_context
from twinref.core.codec.syntax.macroblock_layer import mark_skipped
from twinref.core.codec.syntax.motion import infer_motion, same_motion
from twinref.core.codec.syntax.prediction import code_motion, inter_type
from twinref.core.codec.syntax.slices import SliceWriter

# From context P_SKIP on, as 2 * pStateIdx + valMPS. They give the fewest bytes for the first hypotheses of seven
# QCIF clips at QP 24 to 36: Foreman, Carphone, Stefan, Coastguard, News, Tennis, and Mother and daughter.
_STATES = np.array([
    37, 18, 20, 124, 22, 30, 3, 0, 0, 0, 125, 0, 0,  # mb_skip_flag, mb_type and sub_mb_type
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,  # those of B slices, unused
    4, 5, 15, 11, 13, 17, 19, 10, 7, 9, 2, 5, 17, 27,  # mvd across and down
    30, 8, 6, 5, 20, 24,  # ref_idx
], np.uint8)  # fmt: skip


class _Reader(threading.local):
    def __init__(self) -> None:
        self.coder, self.at = Coder(mode=READ, cabac=True), new_cursor()


_reader = _Reader()


@inline
def _code_macroblock(coder: Coder, at: Cursor) -> None:
    mb, inferred, reading = at.mb, local(Macroblock, 1)[0], coder.mode == READ
    is_inferred = False
    if reading:
        mb.kind = INTER
        clear_motion(mb)
    elif mb.shape == WHOLE and not coder.fixed_blocks:
        is_inferred = infer_motion(at, inferred) != 0 and same_motion(mb, 0, inferred, 0)
    mark_skipped(mb, P_SLICE, decision(coder, skip_context(at), is_inferred))
    if mb.skipped:
        infer_motion(at, mb)
        return
    chosen = mb_type(coder, at, 0 if reading else QUADRANTS if coder.fixed_blocks else inter_type(at))
    if chosen < FIRST_INTRA_TYPE[P_SLICE]:
        code_motion(coder, at, chosen, inferred, 0)
    else:
        coder.failed = 1


@kernel
def _code_field(coder: Coder, at: Cursor) -> int:
    """Returns whether it ended where it should."""
    coder.failed = 0
    start_engine(coder)
    for address in range(at.grid.columns * at.grid.rows):
        move_to(at, address % at.grid.columns, address // at.grid.columns, 0)
        _code_macroblock(coder, at)
        if coder.failed:
            return 0
    return terminate(coder, 1)


def _start(coder: Coder) -> None:
    coder.array("states")[P_SKIP : P_SKIP + len(_STATES)] = _STATES


def write_field(writer: SliceWriter, frame: CodedFrame) -> bytes:
    """The frame must be one P slice with no intra macroblock."""
    writer.aim(frame)
    writer.coder.update(cabac=True, position=0)
    _start(writer.coder)
    _code_field(writer.coder, writer.at)
    return writer.payload()


def read_field(data: bytes, frame: CodedFrame) -> bool:
    """Into a new frame that has its slice described. False where the data is corrupt."""
    coder = _reader.coder
    coder.update(data=np.frombuffer(data + bytes(READ_PADDING), np.uint8), end=8 * len(data), position=0)
    _start(coder)
    aim(_reader.at, frame.grid)
    return bool(_code_field(coder, _reader.at)) and coder.end - 8 < coder.position <= coder.end
