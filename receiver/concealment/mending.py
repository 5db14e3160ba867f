"""In a frame that arrived, leans each block that has two hypotheses on the one with less error from earlier losses.

Errors are estimates for each 8x8 block, as multiples of the squared difference between two sound hypotheses. Leaning
has an error of its own, since the encoder took their mean, so a hypothesis is dropped only where it is far worse.
"""

from dataclasses import replace

import numpy as np

from twinref.core.codec.jit.kernel import inline, kernel
from twinref.core.codec.jit.layout import Ptr, f32
from twinref.core.codec.macroblock import (
    INTER,
    MAX_REFERENCES,
    QUADRANT_START,
    QUADRANTS,
    UNUSED,
    Grid,
    Macroblock,
    clamp,
    vector_x,
    vector_y,
)
from twinref.core.receiver.concealment.cells import Cells
from twinref.core.receiver.concealment.fields import by_block
from twinref.core.receiver.concealment.guess import Guess
from twinref.core.receiver.concealment.scene import Past, Scene

_SHIFT = 2
_PARTS = 2 << _SHIFT  # Weights are in eighths.
WITH_TRUE_MOTION, WITH_GUESSED_MOTION = 0.8, 20.0  # what concealing a frame adds; tuned on Tsai's three clips


@inline
def _error_at(errors: Ptr[f32], grid: Grid, mb: Macroblock, side: int, quadrant: int, column: int, row: int) -> float:
    mv, columns, rows = mb.mv[side][QUADRANT_START[quadrant]], 2 * grid.columns, 2 * grid.rows
    x, y = column + ((vector_x(mv) + 16) >> 5), row + ((vector_y(mv) + 16) >> 5)
    return errors[
        ((mb.distance[side][quadrant] - 1) * rows + clamp(y, 0, rows - 1)) * columns + clamp(x, 0, columns - 1)
    ]


@kernel
def _lean(grid: Grid, earlier: Ptr[f32], errors: Ptr[f32]) -> int:
    """Sets each quadrant's reference indices to its first hypothesis's weight. Returns how many are uneven."""
    uneven = 0
    for address in range(grid.columns * grid.rows):
        mb = grid.macroblocks[address]
        for quadrant in range(4 * (mb.kind == INTER)):
            column, row = 2 * (address % grid.columns) + (quadrant & 1), 2 * (address // grid.columns) + (quadrant >> 1)
            first_side, second_side = int(mb.distance[0][quadrant] == 0), int(mb.distance[1][quadrant] != 0)
            first = _error_at(earlier, grid, mb, first_side, quadrant, column, row)
            second = _error_at(earlier, grid, mb, second_side, quadrant, column, row)
            # The lesser error is taken to be in both, as it is where one was predicted from the other.
            common = min(first, second)
            first, second = first - common, second - common
            parts = int(_PARTS * (0.5 + second) / (1 + first + second) + 0.5)
            weight = parts / _PARTS
            errors[row * 2 * grid.columns + column] = (
                common + weight**2 * first + (1 - weight) ** 2 * second + (weight - 0.5) ** 2
            )
            is_uneven = 2 * parts != _PARTS
            mb.ref[0][quadrant] = mb.ref[1][quadrant] = parts if is_uneven else UNUSED
            uneven += is_uneven
        if mb.kind == INTER and not mb.ref[0][0] == mb.ref[0][1] == mb.ref[0][2] == mb.ref[0][3]:
            mb.shape = max(mb.shape, QUADRANTS)
    return uneven


def _errors_of(frame: Past) -> Cells | float:
    return 0 if frame.damaged_since is None or frame.guess is None or frame.guess.errors is None else frame.guess.errors


def mend(scene: Scene) -> None:
    """For streams with evenly weighted hypotheses. It turns the frame's reference indices into weights."""
    frame = scene.frame
    errors = np.zeros((2 * frame.rows, 2 * frame.columns), np.float32)
    if not frame.missing.all():
        deepest = int(frame.slices["distance"].max())
        earlier = np.empty((max(deepest, 1), *errors.shape), np.float32)
        for distance, plane in enumerate(earlier, 1):
            plane[:] = _errors_of(scene.referenced(distance))
        if _lean(frame.grid, earlier, errors):
            parts = np.arange(MAX_REFERENCES)[:, None]
            slices = frame.slices
            slices["weighted"], slices["weight_shift"], slices["offsets"] = 1, _SHIFT, 0
            slices["weights"][:, 0], slices["weights"][:, 1] = parts, _PARTS - parts
    scene.guess = Guess(errors=errors)


def note_concealed(scene: Scene, added: float, guess: Guess | None = None) -> None:
    """Call before the missing macroblocks are filled."""
    errors = scene.guess.errors if scene.guess else None
    if errors is not None:
        errors = np.where(by_block(scene.frame.missing), _errors_of(scene.past[0]) + np.float32(added), errors)
    scene.guess = replace(guess or Guess(), errors=errors)
