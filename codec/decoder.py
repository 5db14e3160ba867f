"""Decoding in two steps: bytes to a coded frame, and a coded frame with its references to a picture."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.cursor import Cursor, aim, new_cursor
from twinref.core.codec.errors import StreamError
from twinref.core.codec.nal import Truncated
from twinref.core.codec.pixels.frame import reconstruct_frame
from twinref.core.codec.pixels.picture import PaddedPicture, picture_table
from twinref.core.codec.syntax.parameter_sets import ParameterSets
from twinref.core.codec.syntax.slice_header import CodedSlice, Lists, SliceHeader
from twinref.core.codec.syntax.slices import SliceReader

# The macroblocks of the reference picture at a distance, if they are known
Colocated = Callable[[int], NDArray[Any] | None]


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.reader = SliceReader()
        self.at: Cursor = new_cursor()


_scratch = _Scratch()


@dataclass
class Parsed:
    frame: CodedFrame | None  # None where no slice could be read
    headers: list[SliceHeader]  # of the slices that were read, in picture order
    corrupt: int  # slices that could not be
    is_whole: bool = False


def _reading_order(part: CodedSlice) -> tuple[int, bool, int]:
    """Of several copies of one slice, the first to be read is kept: the most complete."""
    return part.header.first, part.is_truncated, -len(part.payload)


def parse_frame(
    slices: Sequence[bytes],
    sets: ParameterSets,
    colocated: Colocated | None = None,
    true_lists: Callable[[SliceHeader], Lists] | None = None,
) -> Parsed:
    """Reads whichever of a frame's slices are given, in any order.

    `true_lists` is needed only where the references are not those of the sliding window.
    """
    parts, complete = [], 0
    for nal in slices:
        complete += not isinstance(nal, Truncated)
        try:
            parts.append(CodedSlice.from_nal(nal, sets))
        except StreamError:
            continue
    if not parts:
        return Parsed(None, [], complete)
    sequence = parts[0].header.sequence
    if len(parts) > 1:
        parts = sorted((part for part in parts if part.header.sequence is sequence), key=_reading_order)
        del parts[sequence.columns * sequence.rows :]
    if true_lists:
        parts = [part._replace(header=part.header._replace(lists=true_lists(part.header))) for part in parts]
    frame = CodedFrame(sequence.columns, sequence.rows, len(parts), cleared=False)
    headers: list[SliceHeader] = []
    macroblocks, corrupt, done = 0, complete, 0
    for part in parts:
        if (first := part.header.first) < done:
            continue
        second_list = part.header.lists[1]
        beside = colocated(second_list[0]) if colocated and second_list else None
        if beside is not None and beside.shape != frame.macroblocks.shape:
            beside = None
        if count := read_into(frame, part, len(headers), beside):
            headers.append(part.header)
            frame.clear(done, first)
            done = first + count
            if not part.is_truncated:
                macroblocks, corrupt = macroblocks + count, corrupt - 1
    frame.clear(done, frame.macroblocks.size)
    return Parsed(frame if headers else None, headers, corrupt, macroblocks == frame.macroblocks.size)


def read_into(frame: CodedFrame, part: CodedSlice, index: int = 0, colocated: NDArray[Any] | None = None) -> int:
    return _scratch.reader.read(part, frame, index, colocated)


def reconstruct(
    frame: CodedFrame, references: Sequence[PaddedPicture], background: PaddedPicture | None = None
) -> PaddedPicture:
    """`references[0]` is the picture at distance 1. Missing macroblocks show `background`, or else that picture."""
    size = frame.columns, frame.rows
    references = references or [PaddedPicture.grey(*size)]
    background = background or references[0]
    for other in (*references, background):
        if (other.columns, other.rows) != size:
            raise ValueError("a reference picture differs in size from the frame")
    picture = PaddedPicture(*size)
    aim(_scratch.at, frame.grid)
    reconstruct_frame(_scratch.at, picture_table(picture, references), background.planes)
    return picture
