"""What a concealment method may look at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.coded_frame import CodedFrame, across_picture
from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.jit.kernel import kernel
from twinref.core.codec.jit.layout import Ptr, i32
from twinref.core.codec.macroblock import (
    INTER,
    MISSING,
    QUADRANT_START,
    QUADRANTS,
    WHOLE,
    Grid,
    clear_motion,
    clear_residual,
    fill_vectors,
)
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.codec.side.thumbnail import Thumbnail
from twinref.core.receiver.concealment.guess import Guess

MAX_VECTOR = 8191  # quarter samples


@dataclass(frozen=True, eq=False)
class Past:
    """A frame that has been decoded or concealed."""

    picture: PaddedPicture
    macroblocks: NDArray[Any]  # with any motion that concealment invented
    lost: NDArray[np.bool_]  # the macroblocks that did not arrive
    had_side_motion: bool = False
    damaged_since: float | None = None  # the oldest loss that it inherits; None where it equals the encoder's
    guess: Guess | None = None


def motion_per_frame(macroblocks: NDArray[Any]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Each 8x8 block's (x, y) towards the picture before, from its nearer hypothesis, and where it has one."""
    distances = across_picture(macroblocks["distance"].swapaxes(2, 3))
    corners = np.ascontiguousarray(across_picture(macroblocks["mv"][..., [0, 2, 8, 10]].swapaxes(2, 3)))
    vectors = corners.view(np.int16).reshape(*distances.shape, 2)
    # As a byte, an unused list's 0 - 1 is further than any distance.
    second = distances[..., 1] - np.uint8(1) < distances[..., 0] - np.uint8(1)
    distance = np.where(second, distances[..., 1], distances[..., 0])
    nearer = np.where(second[..., None], vectors[..., 1, :], vectors[..., 0, :])
    return np.divide(nearer, np.maximum(distance, 1)[..., None], dtype=np.float32), distance > 0


@dataclass
class Scene:
    index: int
    frame: CodedFrame  # what arrived of this frame; a method may edit it
    past: Sequence[Past]  # the frame before first; never empty
    info: StreamInfo
    lookahead: int
    ahead: Callable[[int], CodedFrame | None]  # what has arrived of the frame n after, within the lookahead
    side_motion: Callable[[], CodedFrame | None]  # this frame's motion, where side information brought it
    recovery: Callable[[], CodedFrame | None]  # mdc: motion to the frame before (distance 1) and after (2)
    guess: Guess | None = None  # a method may leave one here; later frames find it in their `past`
    thumbnail: Callable[[], Thumbnail | None] = lambda: None  # of this frame, where side information brought one

    @property
    def previous(self) -> PaddedPicture:
        return self.past[0].picture

    def referenced(self, distance: int) -> Past:
        """What a distance in this frame names. In an mdc stream, distances count frames of one description."""
        return self.past[min(distance * self.info.descriptions, len(self.past)) - 1]

    @property
    def references(self) -> list[PaddedPicture]:
        step = self.info.descriptions
        return [one.picture for one in self.past[step - 1 :: step] or self.past]

    def reconstruct(self, background: PaddedPicture | None = None) -> PaddedPicture:
        """The frame as it now stands. Macroblocks that are still missing show `background`, or the frame before."""
        if self.frame.missing.all():
            return background or self.previous
        return reconstruct(self.frame, self.references, background or self.previous)

    def predict(self, vectors: NDArray[Any]) -> PaddedPicture:
        """The whole frame before, moved by a field of quarter-sample vectors as `CodedFrame.invent` takes it."""
        guess = CodedFrame(self.frame.columns, self.frame.rows)
        guess.invent(guess.missing, (np.rint(vectors), 1))
        return reconstruct(guess, [self.previous])

    def next_picture(self) -> PaddedPicture | None:
        """mdc: the frame after this one, which the other description decodes without it."""
        following = self.ahead(1) if self.info.descriptions == 2 else None
        return reconstruct(following, [one.picture for one in self.past[::2]]) if following else None

    def velocity(self, macroblocks: NDArray[Any]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """`motion_per_frame` in source frames, which in an mdc stream are half as far apart as its references."""
        vectors, known = motion_per_frame(macroblocks)
        return vectors / np.float32(self.info.descriptions), known

    def fill(self, vectors: NDArray[Any], moved: PaddedPicture | None = None) -> PaddedPicture:
        """Conceals what is missing by moving the frame before, and leaves the motion for later frames to use.

        `vectors` is a field as for `predict`. `moved` is shown in place of that prediction, if it is given.
        """
        frame = self.frame
        picture = self.reconstruct(moved or (self.predict(vectors) if vectors.any() else self.previous))
        rounded = np.clip(np.rint(vectors * self.info.descriptions), -MAX_VECTOR, MAX_VECTOR)
        if rounded.shape in ((frame.rows, frame.columns, 2), (2 * frame.rows, 2 * frame.columns, 2)):
            field = np.ascontiguousarray(rounded, np.int16).view(np.int32)
            _give_motion(frame.grid, field, len(field) > frame.rows)
        else:
            frame.invent(frame.missing, (rounded, 1))
        return picture


@kernel
def _give_motion(grid: Grid, field: Ptr[i32], fine: int) -> None:
    """`CodedFrame.invent` for the usual fields, in a tenth of its time."""
    for address in range(grid.columns * grid.rows):
        mb, x, y = grid.macroblocks[address], address % grid.columns, address // grid.columns
        if mb.kind != MISSING:
            continue
        clear_motion(mb)
        clear_residual(mb)
        mb.kind = INTER
        for quadrant in range(4):
            cell = (2 * y + (quadrant >> 1)) * 2 * grid.columns + 2 * x + (quadrant & 1) if fine else address
            fill_vectors(mb, 0, QUADRANT_START[quadrant], 2, 2, field[cell])
            mb.distance[0][quadrant] = 1
        mb.shape = QUADRANTS if fine else WHOLE
