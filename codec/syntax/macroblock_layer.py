"""One macroblock, skipped or not (7.3.4, 7.3.5).

A writer is given only the macroblock's motion, modes and levels, and finds the shortest syntax for them itself.
So slices can be cut after the motion has been chosen.
"""

from twinref.core.codec.cursor import Cursor
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import u8
from twinref.core.codec.jit.ops import local, splat, store, view
from twinref.core.codec.macroblock import (
    ALL_DIRECT,
    B_SLICE,
    I_SLICE,
    INTER,
    INTRA_4X4,
    INTRA_16X16,
    MAX_QP,
    PCM,
    QUADRANTS,
    WHOLE,
    Macroblock,
    clear_motion,
    clear_residual,
)
from twinref.core.codec.syntax.coder import COUNT, READ, Coder, align, bits, decision, start_engine, unsigned
from twinref.core.codec.syntax.elements import (
    B_8X8_TYPE,
    FIRST_INTRA_TYPE,
    PCM_TYPE,
    chroma_mode,
    coded_block_pattern,
    mb_type,
    qp_delta,
    skip_context,
    transform_size,
)
from twinref.core.codec.syntax.motion import infer_motion, same_motion
from twinref.core.codec.syntax.prediction import code_intra_modes, code_motion, inter_type
from twinref.core.codec.syntax.residual import code_residual

PCM_SAMPLES = 384
NO_RUN = -1  # Coder.skip_run when a reader's next element is mb_skip_run


@inline
def mark_pcm(mb: Macroblock) -> None:
    """To its neighbours and the deblocking filter, PCM is a macroblock with every level coded, at QP 0."""
    mb.kind, mb.qp, mb.cbp, mb.chroma_mode, mb.transform_8x8 = PCM, 0, 0x2F, 0, 0
    store(mb.counts, splat(16, u8, 28))


@inline
def mark_skipped(mb: Macroblock, kind: int, skipped: int) -> None:
    """Resets what later macroblocks take their contexts from."""
    mb.skipped, mb.direct = skipped, ALL_DIRECT * (skipped and kind == B_SLICE)
    store(view(mb.mvd, u8), splat(0, u8, 64))


@inline
def _code_skip(coder: Coder, at: Cursor, skipped: int) -> int:
    if at.slice.kind == I_SLICE:
        return 0
    if coder.cabac:
        return decision(coder, skip_context(at), skipped)
    if coder.mode == READ:
        if coder.skip_run == NO_RUN:
            coder.skip_run = unsigned(coder, 0)
        coder.skip_run -= 1
        return int(coder.skip_run != NO_RUN)
    if not skipped:
        unsigned(coder, coder.skip_run)
        coder.skip_run = 0
    elif coder.mode != COUNT:
        coder.skip_run += 1
    return skipped


@inline
def _could_be_inferred(mb: Macroblock, kind: int) -> bool:
    return mb.kind == INTER and (mb.shape == WHOLE or (kind == B_SLICE and mb.shape == QUADRANTS))


@inline
def _intra_type(mb: Macroblock) -> int:
    """Table 7-11"""
    if mb.kind == INTRA_16X16:
        return 1 + mb.luma_mode + 4 * (mb.cbp >> 4) + 12 * (mb.cbp & 1)
    return PCM_TYPE if mb.kind == PCM else 0


@inline
def _code_pcm(coder: Coder, at: Cursor) -> None:
    mark_pcm(at.mb)
    align(coder, 0)
    for index in range(PCM_SAMPLES):
        at.levels[index] = bits(coder, 8, at.levels[index])
    if coder.cabac:
        start_engine(coder)


@inline
def _code_intra(coder: Coder, at: Cursor, intra_type: int) -> None:
    mb = at.mb
    if intra_type == 0:
        mb.kind = INTRA_4X4
        mb.transform_8x8 = transform_size(coder, at, mb.transform_8x8) if at.slice.transform_8x8 else 0
        code_intra_modes(coder, at)
    else:
        mb.kind, mb.luma_mode, mb.transform_8x8 = INTRA_16X16, (intra_type - 1) & 3, 0
        mb.cbp = 15 * (intra_type > 12) + 16 * (((intra_type - 1) >> 2) % 3)
    mb.chroma_mode = chroma_mode(coder, at, mb.chroma_mode)


@kernel
def code_macroblock(coder: Coder, at: Cursor) -> None:
    """Counting leaves out the residual's levels, whose cost the quantiser has already found."""
    mb, kind, reading = at.mb, at.slice.kind, coder.mode == READ
    inferred = local(Macroblock, 1)[0]
    may_infer = is_inferred = False
    if reading:
        mb.kind, mb.qp, mb.chroma_mode = INTER, coder.qp, 0
        clear_residual(mb)
    elif not coder.fixed_blocks and _could_be_inferred(mb, kind):
        may_infer = infer_motion(at, inferred) != 0
        is_inferred = may_infer and mb.shape == WHOLE and same_motion(mb, 0, inferred, 0)
    mark_skipped(mb, kind, _code_skip(coder, at, is_inferred and mb.cbp == 0))
    first_intra = FIRST_INTRA_TYPE[kind]
    chosen, may_use_8x8 = 0, at.slice.transform_8x8
    if not mb.skipped:
        if reading:
            clear_motion(mb)
        elif coder.fixed_blocks and mb.kind == INTER:
            chosen = B_8X8_TYPE if kind == B_SLICE else QUADRANTS
        elif not (is_inferred and kind == B_SLICE):
            chosen = inter_type(at) if mb.kind == INTER else first_intra + _intra_type(mb)
        chosen = mb_type(coder, at, chosen)
    if mb.skipped or (kind == B_SLICE and chosen == 0):
        mb.direct = ALL_DIRECT * (kind == B_SLICE)
        if reading:
            infer_motion(at, mb)
    elif chosen < first_intra:
        if reading and chosen == B_8X8_TYPE:
            infer_motion(at, inferred)
        may_use_8x8 &= code_motion(coder, at, chosen, inferred, may_infer)
    elif chosen - first_intra == PCM_TYPE:
        _code_pcm(coder, at)
    else:
        _code_intra(coder, at, chosen - first_intra)
    if not mb.skipped and mb.kind <= INTRA_4X4:
        mb.cbp = coded_block_pattern(coder, at, mb.cbp)
    if mb.kind == INTER:
        mb.transform_8x8 = transform_size(coder, at, mb.transform_8x8) if may_use_8x8 and mb.cbp & 15 else 0
    change = 0
    if mb.kind == INTRA_16X16 or (mb.cbp and mb.kind != PCM):
        change = qp_delta(coder, mb.qp - coder.qp)
        if change:
            coder.qp = mb.qp = (coder.qp + change + MAX_QP + 1) % (MAX_QP + 1)
        if coder.mode != COUNT:
            code_residual(coder, at)
    coder.qp_changed = change != 0
