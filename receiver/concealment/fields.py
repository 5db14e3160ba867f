"""Motion fields: an (x, y) in quarter samples for each 8x8 block, from a frame to the one before it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.receiver.concealment.scene import MAX_VECTOR, Scene

Field = NDArray[np.float32]
Mask = NDArray[np.bool_]

_FADE = 0.8  # Motion that was itself a guess dies away, so that an outage freezes the picture rather than smears it.
_SPREAD_STEPS = 4


def by_block(by_macroblock: Mask) -> Mask:
    return by_macroblock.repeat(2, axis=0).repeat(2, axis=1)


def packed(field: NDArray[Any]) -> NDArray[np.int32]:
    """Rounded, as kernels take vectors."""
    rounded = np.ascontiguousarray(np.clip(np.rint(field), -MAX_VECTOR, MAX_VECTOR), np.int16)
    return rounded.view(np.int32).reshape(field.shape[:-1])


def unpacked(vectors: NDArray[np.int32]) -> Field:
    return vectors.view(np.int16).reshape(*vectors.shape, 2).astype(np.float32)


def around(values: NDArray[Any]) -> NDArray[Any]:
    """The sum of the four neighbours of each element."""
    sums = np.zeros_like(values)
    sums[1:] += values[:-1]
    sums[:-1] += values[1:]
    sums[:, 1:] += values[:, :-1]
    sums[:, :-1] += values[:, 1:]
    return sums


def spread(field: Field, known: Mask) -> Field:
    """Fills holes from their edges inwards with the mean of known neighbours. The middle of a wide hole is still."""
    field = field * known[..., None]
    for _ in range(_SPREAD_STEPS):
        counts = around(known.astype(np.uint8))
        edge = ~known & (counts > 0)
        if not edge.any():
            break
        field[edge] = around(field)[edge] / counts[edge][:, None]
        known = known | edge
    return field


def earlier_motion(scene: Scene, fades: bool = True) -> tuple[Field, Mask]:
    """The motion of the frame before, or of the one before that where it has none, and where either has any."""
    field, known = scene.velocity(scene.past[0].macroblocks)
    if len(scene.past) > 1 and not known.all():
        older, was_known = scene.velocity(scene.past[1].macroblocks)
        field, known = np.where(known[..., None], field, older), known | was_known
    guessed = by_block(scene.past[0].lost)
    if fades and guessed.any():
        field = np.where(guessed[..., None], np.trunc(_FADE * field), field)
    return field, known
