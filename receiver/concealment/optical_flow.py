"""Optical flow concealment, after Belfiore et al. as Ma et al. describe it, on a field of 8x8 blocks."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twinref.core.codec.jit.loader import load
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.fields import Field, Mask, earlier_motion, spread
from twinref.core.receiver.concealment.overlap import move_smoothly
from twinref.core.receiver.concealment.scene import Scene

_BLOCK = 32  # quarter samples
_LEAST_COVER = 0.25  # of a block: with less projected onto it, it is a hole


def median_filtered(field: Field) -> Field:
    windows = sliding_window_view(np.pad(field, ((1, 1), (1, 1), (0, 0)), "edge"), (3, 3), axis=(0, 1))
    return np.sort(windows.reshape(*field.shape, 9))[..., 4]


def projected(field: Field) -> tuple[Field, Mask]:
    """Carries each block one frame on at its own velocity. Gives the mean of what lands on each, and where any does."""
    rows, columns, _ = field.shape
    # A vector points back in time, so its block travels the other way.
    y, x = np.indices((rows, columns)) - np.moveaxis(field[..., ::-1], -1, 0) / _BLOCK
    top, left = np.floor(y).astype(int), np.floor(x).astype(int)
    sums = np.zeros((3, rows * columns))
    for row, column in ((top, left), (top, left + 1), (top + 1, left), (top + 1, left + 1)):
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        cover = (1 - abs(y - row)) * (1 - abs(x - column)) * inside
        places = ((row * columns + column) * inside).ravel()
        for total, values in zip(sums, (cover * field[..., 0], cover * field[..., 1], cover), strict=True):
            total += np.bincount(places, values.ravel(), rows * columns)
    means = (sums[:2] / np.maximum(sums[2], _LEAST_COVER)).T.reshape(field.shape)
    return means.astype(np.float32), sums[2].reshape(rows, columns) >= _LEAST_COVER


class OpticalFlow(Concealment):
    def prepare(self) -> None:
        load([__name__])

    def conceal(self, scene: Scene) -> PaddedPicture:
        field = median_filtered(spread(*earlier_motion(scene)))
        # What lands on the border may come from outside the picture, so the border keeps its own motion.
        field[1:-1, 1:-1] = spread(*projected(field))[1:-1, 1:-1]
        return scene.fill(field, move_smoothly(scene.previous, field))
