"""The squared error that losses are expected to have left in each macroblock of the receiver's pictures.

Like ROPE, it is carried from picture to picture along the motion, but by macroblock rather than by sample.
"""

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.cursor import Cursor
from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, f32, i32
from twinref.core.codec.macroblock import (
    INTER,
    MAX_REFERENCES,
    QUADRANT_START,
    WHOLE,
    Grid,
    Macroblock,
    clamp,
    vector_x,
    vector_y,
)
from twinref.core.codec.search.state import SearchJob

# Two hypotheses share the errors of their common past, which interpolation has made this much alike.
_CORRELATION = 0.8
_SIDE = 64  # a macroblock's, in quarter samples
_PERSISTENCE = 0.99  # the share of the drift that a frame hands on
_FORBIDDEN = 1e12
_FILTER_REACH = 3  # rows of samples below a block that interpolation reads


@inline
def _fetch(job: SearchJob, grid: Grid, distance: int, column: int, row: int, mv: int) -> float:
    """The drift under a macroblock displaced by a vector, from the four that it overlaps."""
    across = clamp(_SIDE * column + vector_x(mv), 0, _SIDE * (grid.columns - 1))
    down = clamp(_SIDE * row + vector_y(mv), 0, _SIDE * (grid.rows - 1))
    right, lower = across & (_SIDE - 1), down & (_SIDE - 1)
    above = job.drift + job.drift_planes[distance] + (down >> 6) * grid.columns + (across >> 6)
    below = above + grid.columns * (lower > 0)
    upper_mix = above[0] * (_SIDE - right) + above[right > 0] * right
    lower_mix = below[0] * (_SIDE - right) + below[right > 0] * right
    return (upper_mix * (_SIDE - lower) + lower_mix * lower) / (_SIDE * _SIDE)


@kernel
def _inherited(job: SearchJob, grid: Grid, mb: Macroblock, column: int, row: int) -> float:
    quadrants = 1 if mb.shape == WHOLE else 4
    drift = 0.0
    for quadrant in range(quadrants):
        block, side = QUADRANT_START[quadrant], int(mb.distance[0][quadrant] == 0)
        first = _fetch(job, grid, mb.distance[side][quadrant], column, row, mb.mv[side][block])
        if side == 0 and mb.distance[1][quadrant]:
            second = _fetch(job, grid, mb.distance[1][quadrant], column, row, mb.mv[1][block])
            first = (first + second) / 4 + _CORRELATION * min(first, second) / 2
        drift += first
    return drift if quadrants == 1 else drift / 4


@kernel
def _leaves_swept_part(job: SearchJob, mb: Macroblock, row: int) -> int:
    """Whether the motion reads samples that an intra sweep has not yet refreshed. See codec.schemes.sweep."""
    for quadrant in range(4):
        bottom = 16 * row + 8 * (quadrant // 2 + 1) + _FILTER_REACH
        for side in range(2):
            distance = mb.distance[side][quadrant]
            reach = max(bottom + (vector_y(mb.mv[side][QUADRANT_START[quadrant]]) >> 2), 1)
            if distance and reach > job.clean_height[distance]:
                return 1
    return 0


@inline
def expected_drift(job: SearchJob, at: Cursor, mb: Macroblock) -> float:
    """What this motion would add to the current macroblock's cost."""
    if 16 * at.y < job.clean_height[0] and _leaves_swept_part(job, mb, at.y):
        return _FORBIDDEN
    return job.drift_weight * _inherited(job, at.grid, mb, at.x, at.y) if job.drift_weight else 0.0


@kernel
def track_drift(job: SearchJob, grid: Grid, errors: Ptr[i32], loss: float, persistence: float, out: Ptr[f32]) -> None:
    """A finished frame's plane: what it inherits and is not yet repaired, and the `errors` of concealing it."""
    for row in range(grid.rows):
        for column in range(grid.columns):
            address = row * grid.columns + column
            mb = grid.macroblocks[address]
            inherited = _inherited(job, grid, mb, column, row) if mb.kind == INTER else 0.0
            out[address] = persistence * inherited + loss * errors[address]


class DriftTracker:
    """Keeps a plane of drift for each reference picture, where the search finds it."""

    def __init__(self, job: SearchJob, macroblocks: int, references: int) -> None:
        self._job, self._frames = job, 0
        self._planes = np.zeros((references + 1, macroblocks), np.float32)
        job.update(drift=self._planes)

    def add(self, grid: Grid, errors: NDArray[np.int32], loss: float) -> None:
        slots, size = self._planes.shape
        track_drift(self._job, grid, errors, loss, _PERSISTENCE, self._planes[self._frames % slots])
        self._frames += 1
        self._job.update(drift_planes=[(self._frames - back) % slots * size for back in range(MAX_REFERENCES + 1)])
