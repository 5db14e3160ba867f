"""Tries groups of vectors on each lost macroblock, and keeps the one with least boundary cost (Liu et al., step 3).

The paper's cost is the step in brightness across an edge, which mostly measures texture. Ours is the error of
carrying the block's prediction on over the edge, into samples that are known.
"""

from typing import Annotated

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import BY_ADDRESS, Ptr, Struct, f32, i16, i32, i64, u8
from twinref.core.codec.jit.ops import absolute, load, local, mask_bits, splat, store, view
from twinref.core.codec.macroblock import vector, vector_x, vector_y
from twinref.core.codec.pixels.interpolate import interpolate_luma
from twinref.core.codec.pixels.picture import Planes, luma_at
from twinref.core.receiver.concealment.boundary import STEPS, known_sides, macroblock_error, outer_error, strip_error
from twinref.core.receiver.concealment.later_frame import END, PROVISIONAL, Later, state_at

_MAX_GROUPS = 8
_MAX_VECTORS = 4 * _MAX_GROUPS


class Search(Struct):
    target: Planes  # the lost frame, at first as the guess predicts it
    previous: Planes
    # Fields of packed vectors. `chosen` starts as the guess, a mean of the other two.
    chosen: Ptr[i32]
    before: Ptr[i32]
    after: Ptr[i32]
    missing: Ptr[u8]  # by macroblock: neither received nor concealed yet
    later: Ptr[Annotated[Later, BY_ADDRESS]]
    later_count: i64
    t_range: f32
    own_floor: f32  # added to each cost in the lost frame, so that eq. 5 does not magnify noise
    later_floor: f32
    penalty: f32  # on the total cost of any group but the guess
    tolerance: i64  # in quarter samples: groups that differ by no more are tried once


@inline
def _block_of(search: Search, x: int, y: int, quadrant: int) -> int:
    return (2 * y + (quadrant >> 1)) * (search.target.width >> 3) + 2 * x + (quadrant & 1)


@inline
def _keep_if_new(groups: Ptr[i32], count: int, tolerance: int) -> int:
    fresh = load(view(groups + 4 * count, i16), 8)
    for index in range(count):
        if not mask_bits(absolute(fresh - load(view(groups + 4 * index, i16), 8)) > tolerance):
            return count
    return count + 1


@inline
def _offer(search: Search, field: Ptr[i32], x: int, y: int, groups: Ptr[i32], count: int) -> int:
    for quadrant in range(4):
        groups[4 * count + quadrant] = field[_block_of(search, x, y, quadrant)]
    return _keep_if_new(groups, count, search.tolerance)


@inline
def _gather_groups(search: Search, x: int, y: int, sides: int, groups: Ptr[i32]) -> int:
    count = 0
    for field in (search.chosen, search.before, search.after):
        count = _offer(search, field, x, y, groups, count)
    for side in range(4):
        if sides >> side & 1:
            count = _offer(search, search.chosen, x + STEPS[side][0], y + STEPS[side][1], groups, count)
    store(groups + 4 * count, splat(0, i32, 4))
    return _keep_if_new(groups, count, search.tolerance)


@inline
def _block_cost(search: Search, later: Later, index: int, group: Ptr[i32]) -> int:
    """A provisional block is known inside too, so there the whole of it is compared."""
    block, planes = later.blocks[index], later.pictures[0]
    column, row, own = index % (planes.width >> 3), index // (planes.width >> 3), group[block.quadrant]
    mv = vector(vector_x(block.mv) + vector_x(own), vector_y(block.mv) + vector_y(own))  # through the lost frame
    cost = 0
    if block.state == PROVISIONAL:
        for half in range(2):
            cost += strip_error(planes, search.previous, 8 * column, 8 * row + 4 * half, 1, mv)
        return cost
    for side in range(4):
        if state_at(later, column + STEPS[side][0], row + STEPS[side][1]) >= PROVISIONAL:
            cost += outer_error(planes, search.previous, column, row, side, mv)
    return cost


@kernel
def _later_cost(search: Search, address: int, group: Ptr[i32]) -> int:
    """Eq. 2, over the blocks that this macroblock makes decodable."""
    cost = 0
    for frame in range(search.later_count):
        later = search.later[frame]
        index = later.first[address]
        while index != END:
            cost += _block_cost(search, later, index, group)
            index = later.blocks[index].next
    return cost


@inline
def _best(search: Search, own: Ptr[f32], later: Ptr[f32], count: int) -> int:
    """Eqs. 5 to 7"""
    least_own, least_later, totals = own[0], later[0], local(f32, _MAX_GROUPS)
    for index in range(count):
        least_own, least_later = min(least_own, own[index]), min(least_later, later[index])
    best = 0
    for index in range(count):
        totals[index] = (own[index] / least_own + later[index] / least_later) * (search.penalty if index else 1.0)
        if totals[index] < totals[best]:
            best = index
    limit = totals[best] * search.t_range
    for index in range(count):
        if totals[index] < limit and later[index] < later[best]:
            best = index
    return best


@inline
def _choose(search: Search, x: int, y: int, sides: int, groups: Ptr[i32], count: int) -> int:
    own, later = local(f32, _MAX_GROUPS), local(f32, _MAX_GROUPS)
    for index in range(count):
        group = groups + 4 * index
        later[index] = search.later_floor + _later_cost(search, y * (search.target.width >> 4) + x, group)
        # No better in the later frames, a group can win only where the guess fits this frame badly.
        if index and later[index] >= later[0] and own[0] < search.penalty * search.own_floor:
            own[index] = own[0]
        else:
            own[index] = search.own_floor + macroblock_error(search.target, search.previous, x, y, sides, group)
        if (own[0] / search.own_floor + later[0] / search.later_floor) * search.t_range < 2 * search.penalty:
            return 0  # Even a group with no error at all would lose.
    return _best(search, own, later, count)


@inline
def _adopt(search: Search, x: int, y: int, group: Ptr[i32]) -> None:
    stride, predicted = search.target.stride, local(u8, 128)
    for quadrant in range(4):
        search.chosen[_block_of(search, x, y, quadrant)] = group[quadrant]
        left, top = 8 * (quadrant & 1), 8 * (quadrant >> 1)
        interpolate_luma(search.previous, 16 * x + left, 16 * y + top, group[quadrant], 8, predicted, 16)
        for row in range(8):
            store(luma_at(search.target, x, y) + (top + row) * stride + left, load(predicted + 16 * row, 8))


@kernel
def choose_groups(search: Search, order: Ptr[i32]) -> None:
    columns, groups = search.target.width >> 4, local(i32, _MAX_VECTORS)
    for turn in range(columns * (search.target.height >> 4)):
        address = order[turn]
        if not search.missing[address]:
            continue
        x, y = address % columns, address // columns
        sides = known_sides(search.missing, search.target, x, y)
        count = _gather_groups(search, x, y, sides, groups)
        search.missing[address] = 0
        best = _choose(search, x, y, sides, groups, count) if count > 1 else 0
        if best:
            _adopt(search, x, y, groups + 4 * best)
