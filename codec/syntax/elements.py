"""The syntax elements of a macroblock's header, in CAVLC (9.1) and in CABAC (9.3.2, 9.3.3.1)."""

from twinref.core.codec.cursor import Cursor
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Table, u8
from twinref.core.codec.macroblock import (
    ALL_DIRECT,
    I_SLICE,
    INTER,
    INTRA_4X4,
    MISSING,
    P_SLICE,
    QUADRANT_OF,
    Macroblock,
)
from twinref.core.codec.syntax.cabac_tables import FIRST_8X8_CONTEXT
from twinref.core.codec.syntax.cavlc_tables import CBP_OF_CODE, CODE_OF_CBP
from twinref.core.codec.syntax.coder import (
    READ,
    Coder,
    bits,
    bypass,
    bypass_golomb,
    checked,
    decision,
    fold_sign,
    keep_registers,
    next_decision,
    registers_of,
    terminate,
    unfold_sign,
    unsigned,
)
from twinref.core.codec.syntax.motion import above, left_of

# Table 9-34: each element's first context
I_TYPE, P_SKIP, P_TYPE, P_INTRA_TYPE, P_SUB_TYPE, B_SKIP, B_TYPE, B_INTRA_TYPE = 3, 11, 14, 17, 21, 24, 27, 32
B_SUB_TYPE, MVD_X, MVD_Y, REF, QP_DELTA, CHROMA_MODE, MODE_PREDICTED, OTHER_MODE = 36, 40, 47, 54, 60, 64, 68, 69
LUMA_CBP, CHROMA_CBP = 73, 77

FIRST_INTRA_TYPE = Table(u8, [5, 23, 0])  # mb_type of I_NxN, by slice kind
PCM_TYPE = 25
B_8X8_TYPE = 22
MVD_PREFIX = 9


@inline
def _is_coded(neighbour: Macroblock) -> int:
    return int(neighbour.kind != MISSING and not neighbour.skipped)


@inline
def skip_context(at: Cursor) -> int:
    return (P_SKIP if at.slice.kind == P_SLICE else B_SKIP) + _is_coded(at.left) + _is_coded(at.top)


@kernel
def _intra_type(coder: Coder, at: Cursor, first: int, value: int) -> int:
    """Table 9-36. An I slice gives each bin a context of its own; other slices share some."""
    own = int(first == I_TYPE)
    if not decision(coder, first + own * ((at.left.kind > INTRA_4X4) + (at.top.kind > INTRA_4X4)), value != 0):
        return 0
    if terminate(coder, value == PCM_TYPE):
        return PCM_TYPE
    rest = first + 2 * own
    luma = decision(coder, rest + 1, value > 12)
    remainder = value - 1 - 12 * luma
    chroma = decision(coder, rest + 2, remainder >= 4)
    if chroma:
        chroma += decision(coder, rest + 2 + own, remainder >= 8)
    mode = 2 * decision(coder, rest + 3 + own, (remainder >> 1) & 1)
    mode += decision(coder, rest + 3 + 2 * own, remainder & 1)
    return 1 + mode + 4 * chroma + 12 * luma


@inline
def _p_type(coder: Coder, at: Cursor, value: int) -> int:
    """Table 9-37"""
    first_intra: int = FIRST_INTRA_TYPE[P_SLICE]
    if decision(coder, P_TYPE, value >= first_intra):
        return first_intra + _intra_type(coder, at, P_INTRA_TYPE, value - first_intra)
    if decision(coder, P_TYPE + 1, 1 <= value <= 2):
        return 2 - decision(coder, P_TYPE + 3, value == 1)
    return 3 * decision(coder, P_TYPE + 2, value == 3)


@inline
def _has_own_motion(neighbour: Macroblock) -> int:
    return int(neighbour.kind != MISSING and neighbour.direct != ALL_DIRECT)


@inline
def _b_type(coder: Coder, at: Cursor, value: int) -> int:
    """Table 9-37. After two bins, four more select the type, or a pair of types that a seventh tells apart."""
    if not decision(coder, B_TYPE + _has_own_motion(at.left) + _has_own_motion(at.top), value != 0):
        return 0
    if not decision(coder, B_TYPE + 3, value > 2):
        return 1 + decision(coder, B_TYPE + 5, value == 2)
    wanted = value - 3 if value < 11 else 14 if value == 11 else (value + 4) >> 1
    if value >= B_8X8_TYPE:
        wanted = 15 if value == B_8X8_TYPE else 13
    code = 0
    for place in range(3, -1, -1):
        code = 2 * code + decision(coder, B_TYPE + 4 + (place < 3), (wanted >> place) & 1)
    if code < 8:
        return code + 3
    if code == 13:
        return B_8X8_TYPE + 1 + _intra_type(coder, at, B_INTRA_TYPE, value - B_8X8_TYPE - 1)
    if code > 13:
        return 11 if code == 14 else B_8X8_TYPE
    return 2 * code - 4 + decision(coder, B_TYPE + 5, value & 1)


@kernel
def mb_type(coder: Coder, at: Cursor, value: int) -> int:
    kind = at.slice.kind
    if not coder.cabac:
        return checked(coder, unsigned(coder, value), 0, FIRST_INTRA_TYPE[kind] + PCM_TYPE)
    if kind == I_SLICE:
        return _intra_type(coder, at, I_TYPE, value)
    return _p_type(coder, at, value) if kind == P_SLICE else _b_type(coder, at, value)


@kernel
def sub_mb_type(coder: Coder, kind: int, value: int) -> int:
    """Table 9-38"""
    if not coder.cabac:
        return checked(coder, unsigned(coder, value), 0, 3 if kind == P_SLICE else 12)
    if kind == P_SLICE:
        if decision(coder, P_SUB_TYPE, value == 0):
            return 0
        return 3 - decision(coder, P_SUB_TYPE + 2, value == 2) if decision(coder, P_SUB_TYPE + 1, value > 1) else 1
    if not decision(coder, B_SUB_TYPE, value != 0):
        return 0
    later = B_SUB_TYPE + 3
    if not decision(coder, B_SUB_TYPE + 1, value > 2):
        return 1 + decision(coder, later, value == 2)
    base = 3 + 4 * decision(coder, B_SUB_TYPE + 2, value > 6)
    if base > 3 and decision(coder, later, value > 10):
        return 11 + decision(coder, later, value == 12)
    base += 2 * decision(coder, later, value - base > 1)
    return base + decision(coder, later, value > base)


@inline
def _has_later_ref(place: tuple[Macroblock, int], side: int) -> int:
    mb, block = place
    quadrant = QUADRANT_OF[block]
    return int(mb.ref[side][quadrant] > 0 and not (mb.direct >> quadrant) & 1)


@inline
def _unary(coder: Coder, first: int, second: int, last: int, limit: int, value: int) -> int:
    """Truncated unary. From the second bin on, the context counts up to `last`."""
    count, context = 0, first
    if coder.mode == READ:
        is_more, registers = next_decision(coder, registers_of(coder), first)
        while is_more:
            count += 1
            if count == limit:
                break
            is_more, registers = next_decision(coder, registers, min(second + count - 1, last))
        keep_registers(coder, registers)
        return count
    while count < limit and decision(coder, context, value > count):
        context = min(second + count, last)
        count += 1
    return count


@kernel
def ref_index(coder: Coder, at: Cursor, side: int, block: int, value: int) -> int:
    highest = at.slice.list_length[side] - 1
    if coder.cabac:
        first = REF + _has_later_ref(left_of(at, block), side) + 2 * _has_later_ref(above(at, block), side)
        value = _unary(coder, first, REF + 4, REF + 5, highest + 1, value)
    elif highest == 1:
        value = 1 - bits(coder, 1, 1 - value)
    else:
        value = unsigned(coder, value)
    return checked(coder, value, 0, highest)


@kernel
def mvd(coder: Coder, axis: int, neighbours: int, value: int) -> int:
    """One component of a vector difference. `neighbours` is the sum of its size to the left and above."""
    if not coder.cabac:
        return unfold_sign(unsigned(coder, fold_sign(value)))
    first = MVD_Y if axis else MVD_X
    size = _unary(coder, first + (neighbours > 2) + (neighbours > 32), first + 3, first + 6, MVD_PREFIX, abs(value))
    if size == MVD_PREFIX:
        size += bypass_golomb(coder, 3, abs(value) - MVD_PREFIX)
    return -size if size and bypass(coder, value < 0) else size


@kernel
def intra_4x4_mode(coder: Coder, predicted: int, value: int) -> int:
    as_predicted = value == predicted
    if decision(coder, MODE_PREDICTED, as_predicted) if coder.cabac else bits(coder, 1, as_predicted):
        return predicted
    wanted = value - (value > predicted)
    other = 0
    if coder.cabac:
        for place in range(3):
            other |= decision(coder, OTHER_MODE, (wanted >> place) & 1) << place
    else:
        other = bits(coder, 3, wanted)
    return other + (other >= predicted)


@inline
def transform_size_context(at: Cursor) -> int:
    return FIRST_8X8_CONTEXT + at.left.transform_8x8 + at.top.transform_8x8


@inline
def transform_size(coder: Coder, at: Cursor, value: int) -> int:
    """transform_size_8x8_flag"""
    return decision(coder, transform_size_context(at), value) if coder.cabac else bits(coder, 1, value)


@kernel
def chroma_mode(coder: Coder, at: Cursor, value: int) -> int:
    if not coder.cabac:
        return checked(coder, unsigned(coder, value), 0, 3)
    first = CHROMA_MODE + (at.left.chroma_mode != 0) + (at.top.chroma_mode != 0)
    return _unary(coder, first, CHROMA_MODE + 3, CHROMA_MODE + 3, 3, value)


@inline
def luma_cbp_context(at: Cursor, quadrant: int, earlier: int) -> int:
    """`earlier` has the bits of this macroblock's quadrants before `quadrant`."""
    left = earlier >> (quadrant - 1) if quadrant & 1 else at.left.cbp >> (quadrant + 1)
    top = earlier >> (quadrant - 2) if quadrant & 2 else at.top.cbp >> (quadrant + 2)
    return LUMA_CBP + 3 - (left & 1) - 2 * (top & 1)


@kernel
def coded_block_pattern(coder: Coder, at: Cursor, value: int) -> int:
    if not coder.cabac:
        inter = int(at.mb.kind == INTER)
        return int(CBP_OF_CODE[inter][checked(coder, unsigned(coder, CODE_OF_CBP[inter][value]), 0, 47)])
    cbp = 0
    if coder.mode == READ:
        registers = registers_of(coder)
        for quadrant in range(4):
            is_coded, registers = next_decision(coder, registers, luma_cbp_context(at, quadrant, cbp))
            cbp |= is_coded << quadrant
        keep_registers(coder, registers)
    else:
        for quadrant in range(4):
            cbp |= decision(coder, luma_cbp_context(at, quadrant, cbp), (value >> quadrant) & 1) << quadrant
    left, top = at.left.cbp >> 4, at.top.cbp >> 4
    if decision(coder, CHROMA_CBP + (left > 0) + 2 * (top > 0), value >= 16):
        cbp += 16 + 16 * decision(coder, CHROMA_CBP + 4 + (left > 1) + 2 * (top > 1), value >= 32)
    return cbp


@kernel
def qp_delta(coder: Coder, value: int) -> int:
    if coder.cabac:
        code = _unary(coder, QP_DELTA + coder.qp_changed, QP_DELTA + 2, QP_DELTA + 3, 53, fold_sign(value))
    else:
        code = unsigned(coder, fold_sign(value))
    return checked(coder, unfold_sign(code), -26, 25)
