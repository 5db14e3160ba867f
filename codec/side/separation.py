"""Hypothesis parameter separation (Tsai et al., 3.1.1): a frame's first motion field rides in the packet before."""

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.macroblock import BLOCKS, INTER, UNUSED
from twinref.core.codec.plan import CodedPicture
from twinref.core.codec.side.messages import Kind, Message
from twinref.core.codec.side.patch import patch_header, write_patch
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
    header = patch_header(coded.headers[0].sequence, (first_list, ()), coded.headers[0].qp)
    return Message(Kind.NEXT_MOTION, write_patch(writer, field, header))


def without_first_motion(writer: SliceWriter, coded: CodedPicture) -> list[bytes]:
    """The frame's slices with every first-hypothesis vector zero, which costs next to nothing."""
    frame = coded.frame.copy()
    frame.set_motion(~frame.intra, 0, (0, 0), frame.distances(0))
    writer.aim(frame)
    return writer.write(frame, coded.headers)


def restore_first_motion(frame: CodedFrame, field: CodedFrame) -> None:
    _set_first_vectors(frame, field.vectors(0))


def guess_first_motion(frame: CodedFrame, earlier: np.ndarray) -> None:
    """For a frame whose field was lost: the second hypothesis scaled, or failing that the `earlier` vectors."""
    first, second = (frame.distances(side).repeat(2, axis=0).repeat(2, axis=1)[..., None] for side in (0, 1))
    _set_first_vectors(frame, np.rint(first * np.where(second > 0, frame.vectors(1) / np.maximum(second, 1), earlier)))


def _set_first_vectors(frame: CodedFrame, vectors: np.ndarray) -> None:
    frame.set_motion(frame.macroblocks["kind"] == INTER, 0, vectors, frame.distances(0))
