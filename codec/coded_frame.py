"""A frame between parsing and reconstruction: modes, vectors and levels, which concealment may edit or invent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twinref.core.codec.buffers import recycled
from twinref.core.codec.macroblock import (
    BLOCKS,
    INTER,
    LEVELS,
    MAX_REFERENCES,
    MISSING,
    UNUSED,
    Grid,
    Macroblock,
    Slice,
)
from twinref.core.codec.syntax.motion import update_shapes


def across_picture(values: NDArray[Any]) -> NDArray[Any]:
    """(rows, columns, n * n, ...) by macroblock to (rows * n, columns * n, ...) across the picture."""
    rows, columns, count, *rest = values.shape
    side = round(count**0.5)
    return values.reshape(rows, columns, side, side, *rest).swapaxes(1, 2).reshape(rows * side, columns * side, *rest)


class CodedFrame:
    """A new one has every macroblock MISSING. `macroblocks` is a (rows, columns) array of `Macroblock` records."""

    def __init__(self, columns: int, rows: int, slices: int = 1, *, cleared: bool = True) -> None:
        """Unless it is `cleared`, the macroblocks are undefined, for a caller that sets them all."""
        self.columns, self.rows = columns, rows
        self.macroblocks = (np.zeros if cleared else np.empty)((rows, columns), Macroblock.dtype)
        self.levels = np.ndarray((rows, columns, LEVELS), np.int16, recycled(2 * LEVELS * rows * columns))
        self.slices = np.zeros(slices, Slice.dtype)
        self.grid = Grid(
            columns=columns, rows=rows, macroblocks=self.macroblocks, levels=self.levels, slices=self.slices
        )

    def clear(self, start: int, end: int) -> None:
        """Makes the macroblocks from one address up to another MISSING."""
        if start < end:
            self.macroblocks.reshape(-1)[start:end].view(np.uint8).fill(0)

    def copy(self) -> "CodedFrame":
        twin = CodedFrame(self.columns, self.rows, len(self.slices), cleared=False)
        twin.macroblocks.view(np.uint8)[:] = self.macroblocks.view(np.uint8)
        twin.levels[:], twin.slices[:] = self.levels, self.slices
        return twin

    @property
    def missing(self) -> NDArray[np.bool_]:
        mask: NDArray[np.bool_] = self.macroblocks["kind"] == MISSING
        return mask

    @property
    def intra(self) -> NDArray[np.bool_]:
        mask: NDArray[np.bool_] = self.macroblocks["kind"] > INTER
        return mask

    def vectors(self, side: int) -> NDArray[np.int16]:
        """A list's (x, y) in quarter samples for each 4x4 block: shape (4 * rows, 4 * columns, 2)."""
        packed = np.ascontiguousarray(across_picture(self.macroblocks["mv"][:, :, side]))
        return packed.view(np.int16).reshape(4 * self.rows, 4 * self.columns, 2)

    def distances(self, side: int) -> NDArray[np.uint8]:
        """How many pictures back a list points, 0 where it is unused: shape (2 * rows, 2 * columns)."""
        return across_picture(self.macroblocks["distance"][:, :, side])

    def invent(self, where: NDArray[np.bool_], *hypotheses: tuple[ArrayLike, ArrayLike]) -> None:
        """Makes these macroblocks the mean of one or two (vectors, distance) predictions, with no residual.

        Vectors are one (x, y), or a field with 1, 2 or 4 of them along each side of a macroblock. A distance is a
        number or a field with 1 or 2 along each side.
        """
        fresh = np.zeros((), Macroblock.dtype)
        fresh["kind"], fresh["ref"] = INTER, UNUSED
        self.macroblocks[where] = fresh
        for side, (vectors, distance) in enumerate(hypotheses):
            self.set_motion(where, side, vectors, distance)

    def set_motion(self, where: NDArray[np.bool_], side: int, vectors: ArrayLike, distance: ArrayLike) -> None:
        """Replaces one list's motion in these macroblocks. Fields are shaped as for `invent`."""
        packed = np.ascontiguousarray(vectors, np.int16).view(np.int32)[..., 0]
        self.macroblocks["mv"][:, :, side][where] = self._by_macroblock(packed, 4)[where]
        distances = np.clip(distance, 0, MAX_REFERENCES)
        self.macroblocks["distance"][:, :, side][where] = self._by_macroblock(distances, 2)[where]
        self.macroblocks["shape"][where] = BLOCKS
        update_shapes(self.grid)

    def drop_hypothesis(self, side: int, where: NDArray[np.bool_]) -> None:
        """Leaves two-hypothesis quadrants only their other hypothesis. `where` is shaped like `distances`."""
        records = self.macroblocks
        chosen = self._by_macroblock(where, 2) & (records["distance"] > 0).all(axis=2)
        records["distance"][:, :, side][chosen] = 0
        records["ref"][:, :, 0][chosen] = records["ref"][:, :, 1][chosen] = UNUSED
        records["mv"][:, :, side][self._by_macroblock(across_picture(chosen), 4)] = 0
        records["shape"][chosen.any(axis=2)] = BLOCKS
        update_shapes(self.grid)

    def _by_macroblock(self, field: NDArray[Any], side: int) -> NDArray[Any]:
        if field.ndim == 0:
            return np.broadcast_to(field, (self.rows, self.columns, side * side))
        scale = side * self.rows // field.shape[0]
        full = field.repeat(scale, axis=0).repeat(scale, axis=1)
        return full.reshape(self.rows, side, self.columns, side).swapaxes(1, 2).reshape(self.rows, self.columns, -1)
