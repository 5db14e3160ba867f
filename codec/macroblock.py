"""What a coded frame holds for each macroblock and slice, as kernels see it."""

from typing import Annotated

from twinref.core.codec.jit.kernel import inline
from twinref.core.codec.jit.layout import CACHE_LINE, Ptr, Struct, Table, i8, i16, i32, i64, u8, u16
from twinref.core.codec.jit.ops import load, mask_bits, prefetch, splat, store, view

# Macroblock.kind. Intra 8x8 is INTRA_4X4 with the 8x8 transform, as in the syntax.
MISSING, INTER, INTRA_4X4, INTRA_16X16, PCM = range(5)

# Macroblock.shape: the largest partitions over which the motion is uniform. The order is that of P mb_type.
WHOLE, ROWS, COLUMNS, QUADRANTS, BLOCKS = range(5)
PARTITIONS = Table(u8, [1, 2, 2, 4, 16])
PARTITION_WIDTH = Table(u8, [4, 4, 2, 2, 1])  # in 4x4 blocks
PARTITION_HEIGHT = Table(u8, [4, 2, 4, 2, 1])

# A macroblock's 4x4 blocks are numbered in raster order: 16 of luma, 4 of Cb, 4 of Cr, then the DC blocks.
CHROMA_BLOCKS, LUMA_DC_BLOCK, CHROMA_DC_BLOCKS = 16, 24, 25
LEVELS = 27 * 16
CODING_ORDER = Table(u8, [0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15])  # 6.4.3; it is its own inverse
QUADRANT_OF = Table(u8, [0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3])
QUADRANT_START = Table(u8, [0, 2, 8, 10])
PARTITION_START = Table(
    u8, [[*starts, *[0] * (16 - len(starts))] for starts in ([0], [0, 8], [0, 2], [0, 2, 8, 10], range(16))]
)

# Slice.kind, as slice_type
P_SLICE, B_SLICE, I_SLICE = range(3)

MAX_REFERENCES = 16
MAX_QP = 51
FLAT = 16  # a scaling list's neutral entry
UNUSED, UNAVAILABLE = -1, -2  # Macroblock.ref
ALL_DIRECT = 0x1F  # Macroblock.direct of B_Skip and B_Direct_16x16; otherwise a bit for each quadrant


class Macroblock(Struct):
    # By list, then by block or quadrant. A list that is unused has vector 0 and distance 0.
    mv: Annotated[Ptr[Ptr[i32]], 2, 16]
    distance: Annotated[Ptr[Ptr[u8]], 2, 4]  # how many reference pictures back
    ref: Annotated[Ptr[Ptr[i8]], 2, 4]  # index in the slice's list; UNUSED with a distance predicts without weights
    kind: u8
    shape: u8
    qp: u8
    cbp: u8
    luma_mode: u8
    chroma_mode: u8
    slice: u16
    counts: Annotated[Ptr[u8], 28]  # non-zero levels of each block; the levels of a block with none are undefined
    intra_modes: Annotated[Ptr[u8], 16]
    # With the 8x8 transform, a quadrant has 64 levels in place of four blocks. They are defined where its bit of `cbp`
    # is set, and are not all zero where any of its four counts is not.
    transform_8x8: u8
    # Only the entropy coder's contexts depend on the rest.
    skipped: u8
    direct: u8
    mvd: Annotated[Ptr[Ptr[Ptr[u8]]], 2, 16, 2]


class Slice(Struct):
    first: i64
    kind: i64
    qp: i64
    constrained_intra: i64
    transform_8x8: i64  # whether macroblocks may use it
    splits_halves: i64  # writing: 16x8 and 8x16 partitions with two hypotheses are spelt as 8x8
    chroma_qp_offset: Annotated[Ptr[i8], 2]  # Cb, Cr
    filter_mode: i64  # disable_deblocking_filter_idc
    alpha_offset: i64
    beta_offset: i64
    list_length: Annotated[Ptr[u8], 2]
    distance: Annotated[Ptr[Ptr[u8]], 2, MAX_REFERENCES]
    weighted: i64
    weight_shift: Annotated[Ptr[u8], 2]  # luma, chroma
    weights: Annotated[Ptr[Ptr[Ptr[i16]]], 2, MAX_REFERENCES, 3]  # by list, index and plane
    offsets: Annotated[Ptr[Ptr[Ptr[i16]]], 2, MAX_REFERENCES, 3]
    has_scaling_lists: i64  # Without them, every entry counts as FLAT.
    scaling_4x4: Annotated[Ptr[Ptr[Ptr[u8]]], 2, 3, 16]  # by intra or inter, plane and scan position
    scaling_8x8: Annotated[Ptr[Ptr[u8]], 2, 64]


class Grid(Struct):
    columns: i64
    rows: i64
    macroblocks: Ptr[Macroblock]
    levels: Ptr[i16]  # LEVELS for each macroblock, each block in scan order; the 384 samples of a PCM macroblock
    slices: Ptr[Slice]


_RECORD_SIZE = Macroblock.dtype.itemsize


@inline
def prefetch_record(grid: Grid, address: int) -> None:
    record = view(grid.macroblocks + address, u8)
    for offset in range(0, _RECORD_SIZE, CACHE_LINE):
        prefetch(record + offset)


@inline
def clamp(value: int, low: int, high: int) -> int:
    return low if value < low else high if value > high else value


@inline
def vector(x: int, y: int) -> int:
    """A motion vector in quarter samples, packed as two 16-bit halves so that it copies and compares as one."""
    return (x & 0xFFFF) | (vector_x(y) << 16)


@inline
def vector_x(mv: int) -> int:
    return ((mv & 0xFFFF) ^ 0x8000) - 0x8000


@inline
def vector_y(mv: int) -> int:
    return mv >> 16


@inline
def is_intra(mb: Macroblock) -> bool:
    return mb.kind > INTER


@inline
def coded_luma(mb: Macroblock) -> int:
    """A bit for each 4x4 luma block whose transform block has a non-zero level."""
    coded = mask_bits(load(mb.counts, 16) != 0)
    if mb.transform_8x8:
        coded |= coded >> 1
        return ((coded | coded >> 4) & 0x0505) * 0x33
    return coded


@inline
def fill_quadrant(by_block: Ptr[u8], quadrant: int, value: int) -> None:
    first = by_block + QUADRANT_START[quadrant]
    store(first, splat(value, u8, 2))
    store(first + 4, splat(value, u8, 2))


@inline
def clear_residual(mb: Macroblock) -> None:
    mb.cbp = mb.transform_8x8 = 0
    store(mb.counts, splat(0, u8, 28))


@inline
def clear_motion(mb: Macroblock) -> None:
    store(mb.mv[0], splat(0, i32, 16))
    store(mb.mv[1], splat(0, i32, 16))
    for side in range(2):
        store(mb.distance[side], splat(0, u8, 4))
        store(mb.ref[side], splat(UNUSED, i8, 4))
    mb.shape = WHOLE


@inline
def fill_vectors(mb: Macroblock, side: int, block: int, width: int, height: int, mv: int) -> None:
    for row in range(height):
        start = mb.mv[side] + block + 4 * row
        if width == 4:
            store(start, splat(mv, i32, 4))
        else:
            start[0] = mv
            start[width - 1] = mv


@inline
def fill_references(mb: Macroblock, part: Slice, side: int, block: int, width: int, height: int, ref: int) -> None:
    distance = part.distance[side][ref] if ref >= 0 else 0
    first = QUADRANT_OF[block]
    across, down = width >> 2, (height >> 2) * 2
    for quadrant in (first, first + across, first + down, first + across + down):
        mb.ref[side][quadrant] = ref
        mb.distance[side][quadrant] = distance
