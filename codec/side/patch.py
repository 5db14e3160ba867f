"""A patch is a whole coded frame in side information: motion alone, or motion and levels for a few macroblocks.

It is one CABAC slice behind a header of a few bytes, so the codec's own vector prediction keeps it small. That
is version 1. Version 2 holds only vectors of one list, as `vector_field` codes them.
"""

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.decoder import read_into
from twinref.core.codec.macroblock import MAX_QP, MAX_REFERENCES
from twinref.core.codec.side.vector_field import read_field, write_field
from twinref.core.codec.syntax.header_bits import BitWriter
from twinref.core.codec.syntax.parameter_sets import PictureSet, SequenceSet
from twinref.core.codec.syntax.slice_data import write_slice
from twinref.core.codec.syntax.slice_header import CodedSlice, Lists, SliceHeader
from twinref.core.codec.syntax.slices import SliceWriter

# The first byte of version 2, where version 1 has its quantiser: one of these plus a distance, or plus a list's length
_ONE_DISTANCE, _DISTANCES = 0x80, 0xC0


def patch_header(sequence: SequenceSet, lists: Lists, qp: int) -> SliceHeader:
    pictures = PictureSet(cabac=True, constrained_intra=True, transform_8x8=sequence.profile == "high")
    return SliceHeader(sequence, pictures, qp, lists)


def write_data(writer: SliceWriter, frame: CodedFrame, header: SliceHeader) -> bytes:
    """The frame as one slice with no header. It must have no macroblock missing."""
    header.describe(frame.slices, 0)
    frame.macroblocks["slice"], frame.macroblocks["qp"] = 0, header.qp
    writer.aim(frame)
    writer.begin(header, BitWriter())
    write_slice(writer.coder, writer.at, 0, frame.macroblocks.size)
    return writer.payload()


def read_data(data: bytes, header: SliceHeader) -> CodedFrame | None:
    frame = CodedFrame(header.sequence.columns, header.sequence.rows)
    return frame if read_into(frame, CodedSlice(header, data, 0)) == frame.macroblocks.size else None


def write_patch(writer: SliceWriter, frame: CodedFrame, header: SliceHeader) -> bytes:
    first, second = header.lists
    return bytes([header.qp, len(first) | len(second) << 4, *first, *second]) + write_data(writer, frame, header)


def write_motion_patch(
    writer: SliceWriter, frame: CodedFrame, sequence: SequenceSet, distances: tuple[int, ...]
) -> bytes:
    """Every macroblock must predict from the first list alone, with no residual."""
    patch_header(sequence, (distances, ()), 0).describe(frame.slices, 0)
    head = [_ONE_DISTANCE + distances[0]] if len(distances) == 1 else [_DISTANCES + len(distances), *distances]
    return bytes(head) + write_field(writer, frame)


def _read_motion_patch(data: bytes, sequence: SequenceSet) -> CodedFrame | None:
    end = 1 + max(data[0] - _DISTANCES, 0)
    distances = tuple(data[1:end]) or (data[0] - _ONE_DISTANCE,)
    if len(distances) > MAX_REFERENCES or not all(1 <= distance <= MAX_REFERENCES for distance in distances):
        return None
    frame = CodedFrame(sequence.columns, sequence.rows)
    patch_header(sequence, (distances, ()), 0).describe(frame.slices, 0)
    return frame if read_field(data[end:], frame) else None


def read_patch(data: bytes, sequence: SequenceSet) -> CodedFrame | None:
    """None where it is corrupt."""
    if data and data[0] >= _ONE_DISTANCE:
        return _read_motion_patch(data, sequence)
    if len(data) < 4:
        return None
    middle = 2 + (data[1] & 15)
    end = middle + (data[1] >> 4)
    lists = tuple(data[2:middle]), tuple(data[middle:end])
    if data[0] > MAX_QP or not lists[0] or not all(1 <= distance <= MAX_REFERENCES for distance in data[2:end]):
        return None
    return read_data(data[end:], patch_header(sequence, lists, data[0]))
