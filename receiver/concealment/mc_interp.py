"""Interpolation along motion that the receiver finds by phase correlation (a baseline of Zhang and Stevenson)."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.between import Between
from twinref.core.receiver.concealment.fields import around
from twinref.core.receiver.concealment.phase_correlation import TILE, strongest_motions
from twinref.core.receiver.concealment.scene import Scene

_CANDIDATES = 3
_LINES_PER_STEP = 288  # Larger pictures are correlated at every n-th sample, so that tiles span as much motion.
_CELL = 4  # samples; the finest motion that a coded frame holds


def _moved(picture: PaddedPicture, vectors: NDArray[Any]) -> PaddedPicture:
    frame = CodedFrame(picture.columns, picture.rows)
    frame.invent(frame.missing, (vectors, 1))
    return reconstruct(frame, [picture])


def _mismatch(first: PaddedPicture, second: PaddedPicture) -> NDArray[np.uint16]:
    """The absolute difference in each cell and its four neighbours."""
    difference = np.maximum(first.luma, second.luma) - np.minimum(first.luma, second.luma)
    rows = difference.reshape(-1, _CELL, difference.shape[1]).sum(axis=1, dtype=np.uint16)
    cells = reduce(np.add, (rows[:, column::_CELL] for column in range(_CELL)))
    return cells + around(cells)


@dataclass
class McInterp(Between):
    tile: int = TILE
    """Samples along the side of each area whose strongest motions are found."""
    uses_coded_motion: bool = False
    """Whether each block may also take half of the vector that the frame after has there, which the paper's may not."""

    def interpolate(self, scene: Scene, after: PaddedPicture) -> PaddedPicture:
        before = scene.previous
        step = max(16 * before.rows // _LINES_PER_STEP, 1)
        motions = strongest_motions(before.luma[::step, ::step], after.luma[::step, ::step], _CANDIDATES, self.tile)
        halves = np.rint(2 * step * motions).astype(np.int16)  # half of each, in quarter samples
        cells = step * self.tile // _CELL
        fields = halves.repeat(cells, axis=1).repeat(cells, axis=2)[:, : 4 * before.rows, : 4 * before.columns]
        if self.uses_coded_motion and (following := scene.ahead(1)):
            fields = np.concatenate([fields, -following.vectors(0)[None] // 2])
        best = np.argmin([_mismatch(_moved(before, -field), _moved(after, field)) for field in fields], axis=0)
        chosen = np.take_along_axis(fields, best[None, ..., None], axis=0)[0]
        frame = CodedFrame(before.columns, before.rows)
        frame.invent(frame.missing, (-chosen, 1), (chosen, 2))
        return reconstruct(frame, [before, after])
