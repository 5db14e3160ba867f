"""Hypothesis parameter separation (Tsai et al., 3.1.1): a frame's first motion field rides in the packet before."""

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.macroblock import BLOCKS, INTER, UNUSED
from twinref.core.codec.plan import CodedPicture
from twinref.core.codec.side.messages import Kind, Message
from twinref.core.codec.side.patch import write_motion_patch
from twinref.core.codec.syntax.motion import update_shapes
from twinref.core.codec.syntax.slices import SliceWriter


def first_motion(writer: SliceWriter, coded: CodedPicture) -> Message:
    """An intra macroblock gets the vector that the search found for it, so that it too can be concealed."""
    field = CodedFrame(coded.frame.columns, coded.frame.rows)
    records, own, intra = field.macroblocks, coded.frame.macroblocks, coded.frame.intra
    first_list = coded.plan.lists[0]
    records["kind"], records["shape"], records["ref"] = INTER, BLOCKS, UNUSED
    for name, searched in (("mv", coded.motion.reshape(*intra.shape, 1)), ("ref", 0), ("distance", first_list[0])):
        records[name][:, :, 0] = np.where(intra[..., None], searched, own[name][:, :, 0])
    update_shapes(field.grid)
    return Message(Kind.NEXT_MOTION, write_motion_patch(writer, field, coded.headers[0].sequence, first_list))


def without_first_motion(writer: SliceWriter, coded: CodedPicture) -> list[bytes]:
    """The frame's slices without their first hypothesis or, where it is the only one, with its vectors zero."""
    frame = coded.frame.copy()
    has_second = bool(coded.plan.lists[1])
    if has_second:
        frame.macroblocks["ref"][:, :, 0] = UNUSED
    frame.set_motion(~frame.intra, 0, (0, 0), 0 if has_second else frame.distances(0))
    writer.aim(frame)
    return writer.write(frame, coded.headers)


def restore_first_motion(frame: CodedFrame, field: CodedFrame) -> None:
    _give_first_hypothesis(frame)
    _set_first_vectors(frame, field.vectors(0))


def guess_first_motion(frame: CodedFrame, earlier: np.ndarray) -> None:
    """For a frame whose field was lost: the second hypothesis scaled, or failing that the `earlier` vectors."""
    _give_first_hypothesis(frame)
    first, second = (frame.distances(side).repeat(2, axis=0).repeat(2, axis=1)[..., None] for side in (0, 1))
    _set_first_vectors(frame, np.rint(first * np.where(second > 0, frame.vectors(1) / np.maximum(second, 1), earlier)))


def _give_first_hypothesis(frame: CodedFrame) -> None:
    """To the blocks that were written without it. Its list has one entry."""
    records = frame.macroblocks
    lacking = (records["kind"] == INTER)[..., None] & (records["distance"][:, :, 0] == 0)
    np.copyto(records["distance"][:, :, 0], max(frame.slices["distance"][0, 0, 0], 1), where=lacking)
    np.copyto(records["ref"][:, :, 0], 0, where=lacking)


def _set_first_vectors(frame: CodedFrame, vectors: np.ndarray) -> None:
    frame.set_motion(frame.macroblocks["kind"] == INTER, 0, vectors, frame.distances(0))
