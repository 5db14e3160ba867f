"""From a macroblock's modes and levels to its samples, before deblocking."""

from twinref.core.codec.cursor import Cursor, intra_neighbours
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Lanes, Ptr, Table, i16, u8
from twinref.core.codec.jit.ops import Vector, bit_length, convert, load, local, shuffle, splat, store, view
from twinref.core.codec.macroblock import (
    CHROMA_BLOCKS,
    CHROMA_DC_BLOCKS,
    CODING_ORDER,
    FLAT,
    INTER,
    INTRA_4X4,
    LUMA_DC_BLOCK,
    PCM,
    QUADRANT_START,
    coded_luma,
)
from twinref.core.codec.pixels.inter import ALL_PLANES, predict_inter
from twinref.core.codec.pixels.intra import BLOCK_NEIGHBOURS, block_edge, predict_4x4, predict_16x16, predict_chroma
from twinref.core.codec.pixels.intra_8x8 import QUADRANT_NEIGHBOURS, edge_8x8, predict_8x8
from twinref.core.codec.pixels.lanes import (
    block_offset,
    chroma_block_offset,
    load_block,
    load_chroma_blocks,
    quadrant_offset,
    store_8x8,
    store_block,
    store_chroma_blocks,
)
from twinref.core.codec.pixels.picture import Pictures, Planes, chroma_at, luma_at
from twinref.core.codec.pixels.transform import (
    LEVEL_SCALE,
    chroma_hadamard,
    chroma_qp,
    hadamard,
    inverse_transform,
    scaled,
    scaled_by_list,
    to_raster,
)
from twinref.core.codec.pixels.transform_8x8 import add_inverse_8x8

_FIRST_LANE_REPLACED = Lanes([16, *range(1, 16)])
_FLAT_8X8 = Table(u8, [FLAT] * 64)


@inline
def _coefficients(at: Cursor, plane: int, block: int, qp: int) -> Vector:
    if at.slice.has_scaling_lists:
        return scaled_by_list(at.levels + 16 * block, qp, at.slice.scaling_4x4[at.mb.kind == INTER][plane])
    return scaled(at.levels + 16 * block, qp)


@inline
def _dc_scale(at: Cursor, plane: int, qp: int) -> int:
    entry = at.slice.scaling_4x4[at.mb.kind == INTER][plane][0] if at.slice.has_scaling_lists else FLAT
    return int(LEVEL_SCALE[qp][0]) * entry


@inline
def block_residual(at: Cursor, block: int) -> Vector:
    return inverse_transform(_coefficients(at, 0, block, at.mb.qp))


@inline
def add_residual_8x8(at: Cursor, quadrant: int, samples: Ptr[u8], stride: int) -> None:
    """`samples` is the quadrant's prediction."""
    scaling = at.slice.scaling_8x8[at.mb.kind == INTER] if at.slice.has_scaling_lists else view(_FLAT_8X8, u8)
    add_inverse_8x8(at.levels + 64 * quadrant, at.mb.qp, scaling, samples, stride)


@inline
def _residual_with_dc(at: Cursor, plane: int, block: int, qp: int, dc: int) -> Vector:
    if at.mb.counts[block] == 0:
        return splat((dc + 32) >> 6, i16, 16)
    return inverse_transform(shuffle(_coefficients(at, plane, block, qp), splat(dc, i16, 16), _FIRST_LANE_REPLACED))


@inline
def _intra_8x8(at: Cursor, luma: Ptr[u8], stride: int, around: int) -> None:
    for quadrant in range(4):
        samples, beside = luma + quadrant_offset(quadrant, stride), QUADRANT_NEIGHBOURS[around][quadrant]
        mode = at.mb.intra_modes[QUADRANT_START[quadrant]]
        store_8x8(samples, stride, predict_8x8(edge_8x8(samples, stride, beside), mode, beside))
        if (at.mb.cbp >> quadrant) & 1:
            add_residual_8x8(at, quadrant, samples, stride)


@inline
def _intra_4x4(at: Cursor, luma: Ptr[u8], stride: int, around: int) -> None:
    for index in range(16):
        block = CODING_ORDER[index]
        samples, beside = luma + block_offset(block, stride), BLOCK_NEIGHBOURS[around][block]
        values = predict_4x4(block_edge(samples, stride, beside), at.mb.intra_modes[block], beside)
        if at.mb.counts[block]:
            values += block_residual(at, block)
        store_block(samples, stride, values)


@inline
def _add_16x16_residual(at: Cursor, luma: Ptr[u8], stride: int) -> None:
    qp, dc = at.mb.qp, local(i16, 16)
    store(dc, splat(0, i16, 16))
    if at.mb.counts[LUMA_DC_BLOCK]:
        sums = hadamard(to_raster(load(at.levels + 16 * LUMA_DC_BLOCK, 16)))
        store(dc, convert((sums * _dc_scale(at, 0, qp) + 32) >> 6, i16))  # 8.5.10
    for block in range(16):
        samples = luma + block_offset(block, stride)
        store_block(samples, stride, load_block(samples, stride) + _residual_with_dc(at, 0, block, qp, dc[block]))


@inline
def _add_luma_residual(at: Cursor, luma: Ptr[u8], stride: int) -> None:
    if at.mb.transform_8x8:
        for quadrant in range(4):
            if (at.mb.cbp >> quadrant) & 1:
                add_residual_8x8(at, quadrant, luma + quadrant_offset(quadrant, stride), stride)
        return
    coded = coded_luma(at.mb)
    while coded:
        block = bit_length(coded) - 1
        coded ^= 1 << block
        samples = luma + block_offset(block, stride)
        store_block(samples, stride, load_block(samples, stride) + block_residual(at, block))


@inline
def _chroma_residual(at: Cursor, plane: int, index: int, qp: int) -> Vector:
    dc = 0
    if at.mb.counts[CHROMA_DC_BLOCKS + plane]:
        sums = chroma_hadamard(at.levels + 16 * (CHROMA_DC_BLOCKS + plane), index)
        dc = (sums * _dc_scale(at, 1 + plane, qp)) >> 5  # 8.5.11.2
    return _residual_with_dc(at, 1 + plane, CHROMA_BLOCKS + 4 * plane + index, qp, dc)


@kernel
def _add_chroma_residual(at: Cursor, chroma: Ptr[u8], stride: int) -> None:
    offsets = at.slice.chroma_qp_offset
    cb_qp, cr_qp = chroma_qp(at.mb.qp, offsets[0]), chroma_qp(at.mb.qp, offsets[1])
    for index in range(4):
        samples = chroma + chroma_block_offset(index, stride)
        cb, cr = load_chroma_blocks(samples, stride)
        cb += _chroma_residual(at, 0, index, cb_qp)
        store_chroma_blocks(samples, stride, cb, cr + _chroma_residual(at, 1, index, cr_qp))


@inline
def _copy_pcm(at: Cursor, luma: Ptr[u8], chroma: Ptr[u8], stride: int) -> None:
    for y in range(16):
        store(luma + y * stride, convert(load(at.levels + 16 * y, 16), u8))
    for index in range(128):
        chroma[((index >> 3) & 7) * stride + 2 * (index & 7) + (index >> 6)] = at.levels[256 + index]


@kernel
def add_inter_residual(at: Cursor, target: Planes) -> None:
    """Finishes an inter macroblock whose prediction is in the target."""
    _add_luma_residual(at, luma_at(target, at.x, at.y), target.stride)
    if at.mb.cbp >= 16:
        _add_chroma_residual(at, chroma_at(target, at.x, at.y), target.stride)


@kernel
def reconstruct_macroblock(at: Cursor, pictures: Pictures) -> None:
    mb, target = at.mb, pictures[0]
    luma, chroma, stride = luma_at(target, at.x, at.y), chroma_at(target, at.x, at.y), target.stride
    if mb.kind == INTER:
        predict_inter(pictures, at.slice, mb, at.x, at.y, ALL_PLANES)
        if mb.cbp:
            add_inter_residual(at, target)
    elif mb.kind == PCM:
        _copy_pcm(at, luma, chroma, stride)
    else:
        around = intra_neighbours(at)
        if mb.kind != INTRA_4X4:
            predict_16x16(luma, stride, mb.luma_mode, around)
            _add_16x16_residual(at, luma, stride)
        elif mb.transform_8x8:
            _intra_8x8(at, luma, stride, around)
        else:
            _intra_4x4(at, luma, stride, around)
        predict_chroma(chroma, stride, mb.chroma_mode, around)
        if mb.cbp >= 16:
            _add_chroma_residual(at, chroma, stride)
