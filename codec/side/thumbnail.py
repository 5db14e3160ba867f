"""A thumbnail is a small intra picture in side information. It needs no other frame, so it outlasts any outage."""

import math
from typing import NamedTuple

from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.macroblock import MAX_QP
from twinref.core.codec.pixels.shrink import MOST_SHIFT, Shrunk
from twinref.core.codec.side.patch import read_data
from twinref.core.codec.syntax.parameter_sets import PictureSet, SequenceSet
from twinref.core.codec.syntax.slice_header import SliceHeader

HEAD_BYTES = 4
_STEPS_PER_DOUBLING = 8  # of the noise
_PICTURE_SET = PictureSet(cabac=True, constrained_intra=False, transform_8x8=True)


class Thumbnail(NamedTuple):
    shift: int  # how many times each side was halved
    means: Shrunk
    noise: tuple[float, float]  # the mean squared error of coding its luma and its chroma


def thumbnail_header(sequence: SequenceSet, shift: int, qp: int) -> SliceHeader:
    columns, rows = (-(-count >> shift) for count in (sequence.columns, sequence.rows))
    return SliceHeader(SequenceSet(sequence.format, columns, rows, 1, profile="high"), _PICTURE_SET, qp)


def thumbnail_head(shift: int, qp: int, noise: tuple[float, float]) -> bytes:
    """What goes before the slice data."""
    return bytes([shift, qp, *(round(_STEPS_PER_DOUBLING * math.log2(max(one, 1))) for one in noise)])


def read_thumbnail(data: bytes, sequence: SequenceSet) -> Thumbnail | None:
    """None where it is corrupt, or of a later version."""
    if len(data) <= HEAD_BYTES or not 0 < data[0] <= MOST_SHIFT or data[1] > MAX_QP:
        return None
    shift, qp, luma_noise, chroma_noise = data[:HEAD_BYTES]
    if not (frame := read_data(data[HEAD_BYTES:], thumbnail_header(sequence, shift, qp))):
        return None
    picture = reconstruct(frame, []).frame(16 * sequence.columns >> shift, 16 * sequence.rows >> shift)
    noise = 2 ** (luma_noise / _STEPS_PER_DOUBLING), 2 ** (chroma_noise / _STEPS_PER_DOUBLING)
    return Thumbnail(shift, Shrunk.of(picture), noise)
