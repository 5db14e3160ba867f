"""A patch is a whole coded frame in side information: motion alone, or motion and levels for a few macroblocks.

It is one CABAC slice behind a header of a few bytes, so the codec's own vector prediction keeps it small.
"""

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.decoder import read_into
from twinref.core.codec.macroblock import MAX_QP, MAX_REFERENCES
from twinref.core.codec.syntax.header_bits import BitWriter
from twinref.core.codec.syntax.parameter_sets import PictureSet, SequenceSet
from twinref.core.codec.syntax.slice_data import write_slice
from twinref.core.codec.syntax.slice_header import CodedSlice, Lists, SliceHeader
from twinref.core.codec.syntax.slices import SliceWriter


def patch_header(sequence: SequenceSet, lists: Lists, qp: int) -> SliceHeader:
    pictures = PictureSet(cabac=True, constrained_intra=True, transform_8x8=sequence.profile == "high")
    return SliceHeader(sequence, pictures, qp, lists)


def write_patch(writer: SliceWriter, frame: CodedFrame, header: SliceHeader) -> bytes:
    """The frame must have no macroblock missing. It becomes one slice."""
    first, second = header.lists
    header.describe(frame.slices, 0)
    frame.macroblocks["slice"], frame.macroblocks["qp"] = 0, header.qp
    writer.aim(frame)
    writer.begin(header, BitWriter())
    write_slice(writer.coder, writer.at, 0, frame.macroblocks.size)
    return bytes([header.qp, len(first) | len(second) << 4, *first, *second]) + writer.payload()


def read_patch(data: bytes, sequence: SequenceSet) -> CodedFrame | None:
    """None where it is corrupt."""
    if len(data) < 4:
        return None
    middle = 2 + (data[1] & 15)
    end = middle + (data[1] >> 4)
    lists = tuple(data[2:middle]), tuple(data[middle:end])
    if data[0] > MAX_QP or not lists[0] or not all(1 <= distance <= MAX_REFERENCES for distance in data[2:end]):
        return None
    frame = CodedFrame(sequence.columns, sequence.rows)
    count = read_into(frame, CodedSlice(patch_header(sequence, lists, data[0]), data[end:], 0))
    return frame if count == frame.macroblocks.size else None
