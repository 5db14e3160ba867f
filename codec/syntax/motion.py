"""Motion vector prediction (8.4.1)."""

from twinref.core.codec.cursor import Cursor
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, i32
from twinref.core.codec.jit.ops import load, mask_bits, shuffle, splat, store, view
from twinref.core.codec.macroblock import (
    BLOCKS,
    CODING_ORDER,
    COLUMNS,
    INTER,
    P_SLICE,
    QUADRANT_OF,
    QUADRANT_START,
    QUADRANTS,
    ROWS,
    UNAVAILABLE,
    UNUSED,
    WHOLE,
    Grid,
    Macroblock,
    clear_motion,
    fill_references,
    fill_vectors,
    vector,
    vector_x,
    vector_y,
)

_QUADRANT_FIRSTS = Lanes(QUADRANT_START.values[QUADRANT_OF.values])
_CORNERS = (0, 3, 12, 15)


@inline
def left_of(at: Cursor, block: int) -> tuple[Macroblock, int]:
    return (at.mb, block - 1) if block & 3 else (at.left, block + 3)


@inline
def above(at: Cursor, block: int) -> tuple[Macroblock, int]:
    return (at.mb, block - 4) if block >= 4 else (at.top, block + 12)


@inline
def _diagonal(at: Cursor, side: int, block: int, width: int) -> tuple[Macroblock, int]:
    """Neighbour C, or D where C is not available (8.4.1.3.2)."""
    right = (block & 3) + width
    if block < 4:
        neighbour = at.top if right < 4 else at.top_right
        if neighbour.ref[side][0] != UNAVAILABLE:
            return neighbour, 12 + (right & 3)
        return (at.top, block + 11) if block else (at.top_left, block + 15)
    if right < 4 and CODING_ORDER[block - 4 + width] < CODING_ORDER[block]:
        return at.mb, block - 4 + width
    return left_of(at, block - 4)


@inline
def _motion(place: tuple[Macroblock, int], side: int) -> tuple[int, int]:
    mb, block = place
    return mb.ref[side][QUADRANT_OF[block]], mb.mv[side][block]


@inline
def _median(a: int, b: int, c: int) -> int:
    return max(min(a, b), min(max(a, b), c))


@kernel
def predict_vector(at: Cursor, side: int, block: int, width: int, height: int, ref: int) -> int:
    """8.4.1.3, for the partition that starts at `block`. Its size is in blocks."""
    ref_a, a = _motion(left_of(at, block), side)
    ref_b, b = _motion(above(at, block), side)
    ref_c, c = _motion(_diagonal(at, side, block, width), side)
    if width + height == 6:
        if width == 4 and block == 0:
            favoured_ref, favoured = ref_b, b
        elif block == 2:
            favoured_ref, favoured = ref_c, c
        else:
            favoured_ref, favoured = ref_a, a
        if favoured_ref == ref:
            return favoured
    if ref_b == UNAVAILABLE and ref_c == UNAVAILABLE:
        return a
    if (ref_a == ref) + (ref_b == ref) + (ref_c == ref) == 1:
        return a if ref_a == ref else b if ref_b == ref else c
    return vector(_median(vector_x(a), vector_x(b), vector_x(c)), _median(vector_y(a), vector_y(b), vector_y(c)))


@inline
def _set_whole(at: Cursor, mb: Macroblock, side: int, ref: int, mv: int) -> None:
    fill_references(mb, at.slice, side, 0, 4, 4, ref)
    store(mb.mv[side], splat(mv, i32, 16))


@inline
def _lowest_ref(at: Cursor, side: int) -> int:
    # As a byte, a negative index is larger than any real one.
    diagonal, _ = _motion(_diagonal(at, side, 0, 4), side)
    lowest = min(at.left.ref[side][1] & 0xFF, at.top.ref[side][2] & 0xFF, diagonal & 0xFF)
    return lowest if lowest < 0x80 else UNUSED


@inline
def _is_still(colocated: Macroblock, quadrant: int) -> bool:
    """colZeroFlag"""
    side = int(colocated.ref[0][quadrant] < 0)
    mv = colocated.mv[side][_CORNERS[quadrant]]
    return colocated.ref[side][quadrant] == 0 and abs(vector_x(mv)) <= 1 and abs(vector_y(mv)) <= 1


@kernel
def infer_motion(at: Cursor, mb: Macroblock) -> int:
    """Gives `mb` the motion of P_Skip (8.4.1.1) or of spatial direct prediction (8.4.1.2.2).

    Returns whether that motion could be inferred without the colocated picture too. The encoder uses it only
    then: otherwise losing that picture would spoil the vectors of frames that arrived.
    """
    clear_motion(mb)
    if at.slice.kind == P_SLICE:
        ref_a, a = _motion((at.left, 3), 0)
        ref_b, b = _motion((at.top, 12), 0)
        still = UNAVAILABLE in (ref_a, ref_b) or (ref_a | a) == 0 or (ref_b | b) == 0
        _set_whole(at, mb, 0, 0, 0 if still else predict_vector(at, 0, 0, 4, 4, 0))
        return True
    refs = _lowest_ref(at, 0), _lowest_ref(at, 1)
    independent = True
    for side in range(2):
        ref = refs[side]
        if ref >= 0:
            mv = predict_vector(at, side, 0, 4, 4, ref)
            _set_whole(at, mb, side, ref, mv)
            if ref == 0 and mv != 0 and at.has_colocated:
                for quadrant in range(4):
                    if _is_still(at.colocated[at.address], quadrant):
                        fill_vectors(mb, side, QUADRANT_START[quadrant], 2, 2, 0)
                        independent = False
                        mb.shape = QUADRANTS
        elif refs[1 - side] < 0:
            _set_whole(at, mb, side, 0, 0)
    return independent


@inline
def same_motion(first: Macroblock, first_quadrant: int, second: Macroblock, second_quadrant: int) -> bool:
    difference = 0
    for side in range(2):
        difference |= first.mv[side][QUADRANT_START[first_quadrant]] ^ second.mv[side][QUADRANT_START[second_quadrant]]
        difference |= first.ref[side][first_quadrant] ^ second.ref[side][second_quadrant]
        difference |= first.distance[side][first_quadrant] ^ second.distance[side][second_quadrant]
    return difference == 0


@kernel
def shape_of(mb: Macroblock) -> int:
    for side in range(2):
        vectors = load(view(mb.mv[side], i32), 16)
        if mask_bits(vectors != shuffle(vectors, vectors, _QUADRANT_FIRSTS)):
            return BLOCKS
    across = same_motion(mb, 0, mb, 1) and same_motion(mb, 2, mb, 3)
    down = same_motion(mb, 0, mb, 2) and same_motion(mb, 1, mb, 3)
    if across:
        return WHOLE if down else ROWS
    return COLUMNS if down else QUADRANTS


@kernel
def update_shapes(grid: Grid) -> None:
    """Finds the real shape of each macroblock that was marked BLOCKS when its motion was edited."""
    for address in range(grid.columns * grid.rows):
        mb = grid.macroblocks[address]
        if mb.kind == INTER and mb.shape == BLOCKS:
            mb.shape = shape_of(mb)
