"""A picture's means over squares of samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.jit.kernel import kernel
from twinref.core.codec.jit.layout import Ptr, f32, i16
from twinref.core.codec.jit.ops import load, splat, store
from twinref.core.codec.pixels.lanes import wide
from twinref.core.codec.pixels.picture import PaddedPicture, Planes
from twinref.core.video.frame import Frame

MOST_SHIFT = 3  # A macroblock's chroma is then one sample.

Means = NDArray[np.float32]  # by row, column and channel


class Shrunk(NamedTuple):
    luma: Means
    chroma: Means

    @classmethod
    def of(cls, frame: Frame) -> "Shrunk":
        luma, *chroma = frame.planes
        return cls(luma[..., None].astype(np.float32), np.stack(chroma, axis=-1).astype(np.float32))

    def rounded(self) -> Frame:
        luma, chroma = (np.rint(means).astype(np.uint8) for means in self)
        return Frame(luma[..., 0], chroma[..., 0], chroma[..., 1])


@kernel
def _shrink(planes: Planes, chroma: int, shift: int, sums: Ptr[i16], out: Ptr[f32]) -> None:
    samples, width, side = planes.chroma if chroma else planes.luma, planes.width, 1 << shift
    share = 1 / (side * side)
    for y in range(planes.height >> chroma >> shift):
        for x in range(0, width, 16):
            column = splat(0, i16, 16)
            for row in range(side * y, side * (y + 1)):
                column += wide(samples + row * planes.stride + x)
            store(sums + x, column)
        for halving in range(shift):  # Each sum then starts a run that is twice as long.
            for x in range(0, width, 16):
                store(sums + x, load(sums + x, 16) + load(sums + x + (1 << halving << chroma), 16))
        for x in range(width >> shift):
            out[y * (width >> shift) + x] = sums[((x & ~chroma) << shift) + (x & chroma)] * share


def shrink(picture: PaddedPicture, shift: int) -> Shrunk:
    """Each side is halved `shift` times."""
    if not 0 < shift <= MOST_SHIFT:
        raise ValueError(f"a picture can be halved 1 to {MOST_SHIFT} times")
    height, width = 16 * picture.rows >> shift, 16 * picture.columns >> shift
    result = Shrunk(np.empty((height, width, 1), np.float32), np.empty((height // 2, width // 2, 2), np.float32))
    sums = np.zeros(16 * picture.columns + 16, np.int16)
    for chroma, means in enumerate(result):
        _shrink(picture.planes, chroma, shift, sums, means)
    return result
