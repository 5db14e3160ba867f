"""The squared error that losses are expected to have left in each 8x8 block of the receiver's pictures.

Like ROPE, it is carried from picture to picture along the motion, but by block rather than by sample.
"""

from codec.cursor import Cursor
from codec.jit.kernel import inline, kernel
from codec.jit.layout import Lanes, Ptr, f32, i32, u8
from codec.jit.ops import local, shuffle, splat, total
from codec.macroblock import INTER, QUADRANT_START, Grid, Macroblock, clamp, vector_x, vector_y
from codec.pixels.interpolate import interpolate_luma
from codec.pixels.lanes import wide
from codec.pixels.picture import luma_at
from codec.search.distortion import squares
from codec.search.state import Job

# Two hypotheses share the errors of their common past, which interpolation has made this much alike.
_CORRELATION = 0.8
_LEFT_HALF, _RIGHT_HALF = Lanes(range(4)), Lanes(range(4, 8))


@inline
def _fetch(job: Job, grid: Grid, distance: int, x: int, y: int, mv: int) -> float:
    """The drift under block (x, y) displaced by a vector, from the four blocks that it overlaps."""
    width = 2 * grid.columns
    across = clamp(32 * x + vector_x(mv), 0, 32 * (width - 1))
    down = clamp(32 * y + vector_y(mv), 0, 32 * (2 * grid.rows - 1))
    right, lower = across & 31, down & 31
    above = job.drift + job.drift_planes[distance] + (down >> 5) * width + (across >> 5)
    below = above + width * (lower > 0)
    upper_mix = above[0] * (32 - right) + above[right > 0] * right
    return (upper_mix * (32 - lower) + (below[0] * (32 - right) + below[right > 0] * right) * lower) / 1024


@inline
def _inherited(job: Job, grid: Grid, mb: Macroblock, column: int, row: int, quadrant: int) -> float:
    x, y, block = 2 * column + (quadrant & 1), 2 * row + (quadrant >> 1), QUADRANT_START[quadrant]
    side = int(mb.distance[0][quadrant] == 0)
    first = _fetch(job, grid, mb.distance[side][quadrant], x, y, mb.mv[side][block])
    if side or mb.distance[1][quadrant] == 0:
        return first
    second = _fetch(job, grid, mb.distance[1][quadrant], x, y, mb.mv[1][block])
    return (first + second) / 4 + _CORRELATION * min(first, second) / 2


@kernel
def expected_drift(job: Job, at: Cursor) -> float:
    """What the current macroblock's motion would add to its cost."""
    if job.drift_weight == 0:
        return 0.0
    drift = 0.0
    for quadrant in range(4):
        drift += _inherited(job, at.grid, at.mb, at.x, at.y, quadrant)
    return job.drift_weight * drift


@kernel
def track_drift(job: Job, grid: Grid, loss: float, persistence: float, out: Ptr[f32]) -> None:
    """The finished frame's plane: what it inherits that is not yet repaired, and what its own loss would add.

    A lost macroblock is taken to be concealed with its best whole vector from the picture before.
    """
    picture, concealed, errors = job.pictures[0], local(u8, 256), local(f32, 4)
    for row in range(grid.rows):
        for column in range(grid.columns):
            address = row * grid.columns + column
            mb, samples = grid.macroblocks[address], luma_at(picture, column, row)
            interpolate_luma(job.pictures[1], 16 * column, 16 * row, job.motion[address], 16, concealed, 16)
            for half in range(2):
                sums = splat(0, i32, 8)
                for y in range(8 * half, 8 * half + 8):
                    sums += squares(wide(samples + y * picture.stride) - wide(concealed + 16 * y))
                errors[2 * half] = total(shuffle(sums, sums, _LEFT_HALF))
                errors[2 * half + 1] = total(shuffle(sums, sums, _RIGHT_HALF))
            for quadrant in range(4):
                inherited = _inherited(job, grid, mb, column, row, quadrant) if mb.kind == INTER else 0.0
                place = (2 * row + (quadrant >> 1)) * 2 * grid.columns + 2 * column + (quadrant & 1)
                out[place] = persistence * inherited + loss * errors[quadrant]
