"""Tries groups of vectors on each lost macroblock, and keeps the one with least boundary cost (Liu et al., step 3)."""

from typing import Annotated

from codec.jit.kernel import inline, kernel
from codec.jit.layout import BY_ADDRESS, Ptr, Struct, Table, f32, i8, i16, i32, i64, u8
from codec.jit.ops import Vector, absolute, convert, load, local, mask_bits, splat, store, total, view
from codec.pixels.interpolate import interpolate_luma
from codec.pixels.lanes import clip, store_two_rows, two_rows
from codec.pixels.picture import Planes, luma_at
from receiver.concealment.later_frame import DECODED, END, PROVISIONAL, Later, is_known

_STEPS = Table(i8, [(0, -1), (0, 1), (-1, 0), (1, 0)])
_MAX_GROUPS = 8
_MAX_VECTORS = 4 * _MAX_GROUPS
_MAX_DEPENDENTS = 16  # More blocks than this seldom hang on one macroblock, and add nothing to the choice.
_INNER_WEIGHT = 0.5  # of edges inside the macroblock: our reading of "1 -" in eq. 3
_NOISE = 64.0  # added to every cost, so that eq. 5 does not divide by nothing


class Search(Struct):
    target: Planes  # the lost frame, at first as the guess predicts it
    previous: Planes
    # Fields of packed vectors. `chosen` starts as the guess: the mean of the other two.
    chosen: Ptr[i32]
    before: Ptr[i32]
    after: Ptr[i32]
    done: Ptr[u8]  # by macroblock: received, or concealed already
    later: Ptr[Annotated[Later, BY_ADDRESS]]
    later_count: i64
    t_range: f32
    penalty: f32  # on the total cost of any group but the guess
    tolerance: i64  # in quarter samples: groups that differ by no more are tried once


class _Dependent(Struct):
    frame: i64
    index: i64
    base: Annotated[Ptr[i16], 64]  # twice its samples, less what the lost frame contributes


@inline
def _squares(difference: Vector) -> int:
    wide = convert(difference, i32)
    return int(total(wide * wide))


@inline
def _edge(first: Ptr[u8], first_stride: int, second: Ptr[u8], second_stride: int, is_level: int) -> int:
    """Eqs. 3 and 4 over eight pairs of samples, along a row or down a column."""
    if is_level:
        return _squares(convert(load(first, 8), i16) - convert(load(second, 8), i16))
    cost = 0
    for row in range(8):
        difference = first[row * first_stride] - second[row * second_stride]
        cost += difference * difference
    return cost


@inline
def _side_cost(block: Ptr[u8], block_stride: int, place: Ptr[u8], stride: int, side: int) -> int:
    """Between one side of an 8x8 block and the samples beside its place in a picture."""
    across, down = _STEPS[side][0], _STEPS[side][1]
    x, y = 7 * (across > 0), 7 * (down > 0)
    return _edge(block + y * block_stride + x, block_stride, place + (y + down) * stride + x + across, stride, down)


@inline
def _group_at(field: Ptr[i32], columns: int, x: int, y: int, out: Ptr[i32]) -> None:
    for quadrant in range(4):
        out[quadrant] = field[(2 * y + (quadrant >> 1)) * 2 * columns + 2 * x + (quadrant & 1)]


@inline
def _keep_if_new(groups: Ptr[i32], count: int, tolerance: int) -> int:
    fresh = load(view(groups + 4 * count, i16), 8)
    for index in range(count):
        if not mask_bits(absolute(fresh - load(view(groups + 4 * index, i16), 8)) > tolerance):
            return count
    return count + 1


@inline
def _is_done(search: Search, x: int, y: int) -> bool:
    columns, rows = search.target.width >> 4, search.target.height >> 4
    return 0 <= x < columns and 0 <= y < rows and search.done[y * columns + x] != 0


@kernel
def _gather_groups(search: Search, x: int, y: int, groups: Ptr[i32]) -> int:
    columns, count = search.target.width >> 4, 0
    for field in (search.chosen, search.before, search.after):
        _group_at(field, columns, x, y, groups + 4 * count)
        count = _keep_if_new(groups, count, search.tolerance)
    for side in range(4):
        column, row = x + _STEPS[side][0], y + _STEPS[side][1]
        if _is_done(search, column, row):
            _group_at(search.chosen, columns, column, row, groups + 4 * count)
            count = _keep_if_new(groups, count, search.tolerance)
    store(groups + 4 * count, splat(0, i32, 4))
    return _keep_if_new(groups, count, search.tolerance)


@kernel
def _predict(search: Search, x: int, y: int, group: Ptr[i32]) -> None:
    out, stride, right = luma_at(search.target, x, y), search.target.stride, local(u8, 128)
    for half in range(2):
        top, rows = 16 * y + 8 * half, out + 8 * half * stride
        interpolate_luma(search.previous, 16 * x, top, group[2 * half], 8, rows, stride)
        if group[2 * half] != group[2 * half + 1]:
            interpolate_luma(search.previous, 16 * x + 8, top, group[2 * half + 1], 8, right, 16)
            for row in range(8):
                store(rows + row * stride + 8, load(right + 16 * row, 8))


@kernel
def _own_cost(search: Search, x: int, y: int) -> float:
    """Eq. 1"""
    stride, cost = search.target.stride, _NOISE
    for quadrant in range(4):
        right, down = quadrant & 1, quadrant >> 1
        block = luma_at(search.target, x, y) + 8 * (down * stride + right)
        if _is_done(search, x, y + 2 * down - 1):
            cost += _side_cost(block, stride, block, stride, down)
        if _is_done(search, x + 2 * right - 1, y):
            cost += _side_cost(block, stride, block, stride, 2 + right)
        if down:
            cost += _INNER_WEIGHT * _side_cost(block, stride, block, stride, 0)
        if right:
            cost += _INNER_WEIGHT * _side_cost(block, stride, block, stride, 2)
    return cost


@inline
def _locate(later: Later, index: int) -> tuple[int, int, Ptr[u8]]:
    planes = later.pictures[0]
    column, row = index % (planes.width >> 3), index // (planes.width >> 3)
    return column, row, planes.luma + 8 * (row * planes.stride + column)


@inline
def _share(later: Later, index: int) -> int:
    """The lost frame's weight in a block, in halves."""
    return 1 if later.blocks[index].state == PROVISIONAL else 2


@kernel
def _gather_dependents(search: Search, address: int, dependents: Ptr[_Dependent]) -> int:
    count, built, stride = 0, local(u8, 128), search.target.stride
    for frame in range(search.later_count):
        later = search.later[frame]
        index = later.first[address]
        while index != END and count < _MAX_DEPENDENTS:
            block, dependent = later.blocks[index], dependents[count]
            column, row, place = _locate(later, index)
            dependent.frame, dependent.index = frame, index
            interpolate_luma(later.pictures[block.built_distance], 8 * column, 8 * row, block.built_mv, 8, built, 16)
            for line in range(0, 8, 2):
                samples = convert(two_rows(place + line * stride, stride), i16)
                taken = convert(two_rows(built + 16 * line, 16), i16) * _share(later, index)
                store(dependent.base + 8 * line, samples * 2 - taken)
            count, index = count + 1, block.next
    return count


@kernel
def _decode(search: Search, dependent: _Dependent, out: Ptr[u8], out_stride: int) -> None:
    """The block's samples, were the lost frame as it now stands."""
    later, predicted = search.later[dependent.frame], local(u8, 128)
    column, row, _ = _locate(later, dependent.index)
    interpolate_luma(search.target, 8 * column, 8 * row, later.blocks[dependent.index].mv, 8, predicted, 16)
    for line in range(0, 8, 2):
        given = convert(two_rows(predicted + 16 * line, 16), i16) * _share(later, dependent.index)
        store_two_rows(out + line * out_stride, out_stride, clip((load(dependent.base + 8 * line, 16) + given) >> 1))


@kernel
def _later_cost(search: Search, dependent: _Dependent) -> int:
    """One block's term of eq. 2. A provisional block is known inside too, so there the whole of it is compared."""
    later, samples, stride = search.later[dependent.frame], local(u8, 64), search.target.stride
    column, row, place = _locate(later, dependent.index)
    _decode(search, dependent, samples, 8)
    cost = 0
    if later.blocks[dependent.index].state == PROVISIONAL:
        for line in range(0, 8, 2):
            clean = convert(two_rows(place + line * stride, stride), i16)
            cost += _squares(convert(load(samples + 8 * line, 16), i16) - clean)
        return 4 * cost
    for side in range(4):
        if is_known(later, column + _STEPS[side][0], row + _STEPS[side][1]):
            cost += _side_cost(samples, 8, place, stride, side)
    return cost


@inline
def _best(search: Search, own: Ptr[f32], later: Ptr[f32], count: int) -> int:
    """Eqs. 5 to 7"""
    least_own, least_later, least, totals = own[0], later[0], 1e30, local(f32, _MAX_GROUPS)
    for index in range(count):
        least_own, least_later = min(least_own, own[index]), min(least_later, later[index])
    for index in range(count):
        totals[index] = (own[index] / least_own + later[index] / least_later) * (search.penalty if index else 1.0)
        least = min(least, totals[index])
    best = -1
    for index in range(count):
        if totals[index] <= least * search.t_range and (
            best < 0 or later[index] < later[best] or (later[index] == later[best] and totals[index] < totals[best])
        ):
            best = index
    return max(best, 0)


@inline
def _choose(search: Search, x: int, y: int, groups: Ptr[i32], count: int) -> None:
    columns, dependents = search.target.width >> 4, local(_Dependent, _MAX_DEPENDENTS)
    own, later = local(f32, _MAX_GROUPS), local(f32, _MAX_GROUPS)
    waiting = _gather_dependents(search, y * columns + x, dependents)
    for index in range(count):
        if index:
            _predict(search, x, y, groups + 4 * index)
        own[index], later[index] = _own_cost(search, x, y), _NOISE
        for one in range(waiting):
            later[index] += _later_cost(search, dependents[one])
    group = groups + 4 * _best(search, own, later, count)
    _predict(search, x, y, group)
    for quadrant in range(4):
        search.chosen[(2 * y + (quadrant >> 1)) * 2 * columns + 2 * x + (quadrant & 1)] = group[quadrant]
    for one in range(waiting):
        place = _locate(search.later[dependents[one].frame], dependents[one].index)[2]
        _decode(search, dependents[one], place, search.target.stride)


@kernel
def choose_groups(search: Search, order: Ptr[i32]) -> None:
    columns, groups = search.target.width >> 4, local(i32, _MAX_VECTORS)
    for turn in range(columns * (search.target.height >> 4)):
        address = order[turn]
        x, y = address % columns, address // columns
        count = 0 if search.done[address] else _gather_groups(search, x, y, groups)
        if count > 1:
            _choose(search, x, y, groups, count)
        search.done[address] = 1
        for frame in range(search.later_count):
            later = search.later[frame]
            index = later.first[address]
            while index != END:
                later.blocks[index].state = DECODED
                index = later.blocks[index].next
