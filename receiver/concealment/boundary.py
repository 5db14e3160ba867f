"""Chooses motion for missing macroblocks by how well it predicts the samples just outside them."""

from codec.jit.kernel import inline, kernel
from codec.jit.layout import Ptr, Table, i8, i16, i32, u8
from codec.jit.ops import absolute, convert, load, local, total
from codec.pixels.interpolate import interpolate_luma
from codec.pixels.picture import Planes

_STEPS = Table(i8, [(0, -1), (0, 1), (-1, 0), (1, 0)])
_TOUCHING = Table(i8, [[(0, -1), (1, -1)], [(0, 2), (1, 2)], [(-1, 0), (-1, 1)], [(2, 0), (2, 1)]])  # 8x8 blocks
_RING = 4  # samples
_MAX_CANDIDATES = 10


@inline
def _ring_error(current: Planes, previous: Planes, x: int, y: int, side: int, mv: int) -> int:
    across, down = _STEPS[side][0], _STEPS[side][1]
    left = 16 * x + (16 if across > 0 else _RING * across)
    top = 16 * y + (16 if down > 0 else _RING * down)
    rows, predicted = _RING if down else 16, local(u8, 256)
    interpolate_luma(previous, left, top, mv, rows, predicted, 16)
    error = 0
    for row in range(rows):
        real, guess = current.luma + (top + row) * current.stride + left, predicted + 16 * row
        if down:
            error += total(absolute(convert(load(real, 16), i16) - convert(load(guess, 16), i16)))
        else:
            error += total(absolute(convert(load(real, 4), i16) - convert(load(guess, 4), i16)))
    return error


@inline
def _received_sides(missing: Ptr[u8], columns: int, rows: int, x: int, y: int) -> int:
    sides = 0
    for side in range(4):
        column, row = x + _STEPS[side][0], y + _STEPS[side][1]
        if 0 <= column < columns and 0 <= row < rows and not missing[row * columns + column]:
            sides |= 1 << side
    return sides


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
    columns, rows = current.width >> 4, current.height >> 4
    candidates = local(i32, _MAX_CANDIDATES)
    for address in range(columns * rows):
        x, y = address % columns, address // columns
        sides = _received_sides(missing, columns, rows, x, y) if missing[address] else 0
        if not sides:
            continue
        own = field + 4 * y * columns + 2 * x
        count = _offer(candidates, _offer(candidates, 0, own[0]), 0)
        for index in range(8):
            if sides >> (index >> 1) & 1:
                block = _TOUCHING[index >> 1][index & 1]
                count = _offer(candidates, count, own[2 * columns * block[1] + block[0]])
        best, least = 0, 1 << 30
        for index in range(count):
            error = 0
            for side in range(4):
                if sides >> side & 1 and count > 1:
                    error += _ring_error(current, previous, x, y, side, candidates[index])
            if error < least:
                best, least = candidates[index], error
        own[0] = own[1] = own[2 * columns] = own[2 * columns + 1] = best
