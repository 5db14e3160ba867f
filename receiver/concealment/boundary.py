"""Judges a vector by how well it predicts the known samples just outside its block."""

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, Table, i8, i32, u8
from twinref.core.codec.jit.ops import convert, local, total
from twinref.core.codec.pixels.interpolate import interpolate_luma
from twinref.core.codec.pixels.lanes import load_block
from twinref.core.codec.pixels.picture import Planes

STEPS = Table(i8, [(0, -1), (0, 1), (-1, 0), (1, 0)])  # by side
QUADRANTS_AT = Table(i8, [(0, 1), (2, 3), (0, 2), (1, 3)])  # by side of a macroblock
_MAX_CANDIDATES = 10


@kernel
def strip_error(current: Planes, source: Planes, x: int, y: int, is_level: int, mv: int) -> int:
    """The squared error of predicting the 8x4 samples at (x, y), or the 4x8."""
    predicted, real = local(u8, 128), current.luma + y * current.stride + x
    interpolate_luma(source, x, y, mv, 4 if is_level else 8, predicted, 16)
    real_rest, predicted_rest = real + (4 if is_level else 4 * current.stride), predicted + (4 if is_level else 64)
    first = convert(load_block(real, current.stride) - load_block(predicted, 16), i32)
    second = convert(load_block(real_rest, current.stride) - load_block(predicted_rest, 16), i32)
    return int(total(first * first + second * second))


@inline
def outer_error(current: Planes, source: Planes, column: int, row: int, side: int, mv: int) -> int:
    """Of the strip beside one side of an 8x8 block."""
    across, down = STEPS[side][0], STEPS[side][1]
    x, y = 8 * column + (8 if across > 0 else 4 * across), 8 * row + (8 if down > 0 else 4 * down)
    return strip_error(current, source, x, y, down, mv)


@inline
def known_sides(missing: Ptr[u8], planes: Planes, x: int, y: int) -> int:
    """A bit for each side of a macroblock that has a neighbour which is not missing."""
    columns, rows, sides = planes.width >> 4, planes.height >> 4, 0
    for side in range(4):
        column, row = x + STEPS[side][0], y + STEPS[side][1]
        if 0 <= column < columns and 0 <= row < rows and not missing[row * columns + column]:
            sides |= 1 << side
    return sides


@kernel
def macroblock_error(current: Planes, source: Planes, x: int, y: int, sides: int, group: Ptr[i32]) -> int:
    """Around a macroblock with a vector for each quadrant."""
    error = 0
    for index in range(8):
        side, quadrant = index >> 1, QUADRANTS_AT[index >> 1][index & 1]
        if sides >> side & 1:
            error += outer_error(
                current, source, 2 * x + (quadrant & 1), 2 * y + (quadrant >> 1), side, group[quadrant]
            )
    return error


@inline
def _offer(candidates: Ptr[i32], count: int, mv: int) -> int:
    for index in range(count):
        if candidates[index] == mv:
            return count
    candidates[count] = mv
    return count + 1


@kernel
def match_boundaries(current: Planes, previous: Planes, missing: Ptr[u8], field: Ptr[i32]) -> None:
    """Gives each missing macroblock beside a received one the best of its own, its neighbours' and no motion."""
    columns, candidates, group = current.width >> 4, local(i32, _MAX_CANDIDATES), local(i32, 4)
    for address in range(columns * (current.height >> 4)):
        x, y = address % columns, address // columns
        sides = known_sides(missing, current, x, y) if missing[address] else 0
        if not sides:
            continue
        own = field + 4 * y * columns + 2 * x
        count = _offer(candidates, _offer(candidates, 0, own[0]), 0)
        for index in range(8):
            side, quadrant = index >> 1, QUADRANTS_AT[index >> 1][index & 1]
            if sides >> side & 1:
                beside = ((quadrant >> 1) + STEPS[side][1]) * 2 * columns + (quadrant & 1) + STEPS[side][0]
                count = _offer(candidates, count, own[beside])
        best, least = 0, 1 << 30
        for index in range(count):
            group[0] = group[1] = group[2] = group[3] = candidates[index]
            error = macroblock_error(current, previous, x, y, sides, group) if count > 1 else 0
            if error < least:
                best, least = candidates[index], error
        own[0] = own[1] = own[2 * columns] = own[2 * columns + 1] = best
