"""What concealment made of a damaged frame, for the frames after it to build on."""

from dataclasses import dataclass
from typing import NamedTuple

from twinref.core.receiver.concealment.cells import Cells


class Trend(NamedTuple):
    """The motion before a loss, carried on to the latest frame. Speeds are in quarter samples a frame."""

    lasting: Cells  # the part that recent frames had in common
    passing: Cells  # the rest, which soon dies away
    unrest: Cells  # about how far a frame's motion strays from the trend
    weights: Cells  # how much each cell's vector can be believed, by its texture
    age: Cells  # for how many frames the motion has been guessed
    history: list[Cells]  # the motion of the frames before the loss, nearest first


class Move(NamedTuple):
    """How one lost frame follows from the frame before it."""

    velocity: Cells
    variance: Cells  # what it adds to that of the position, in quarter samples squared
    before: Cells  # the velocity by the frames before the loss alone
    after: Cells | None = None  # and by the frame after it


@dataclass(frozen=True, eq=False)
class Guess:
    trend: Trend | None = None
    planned: tuple[Move, ...] = ()  # for the rest of a burst whose end is known
    errors: Cells | None = None  # by 8x8 block, see `mending`
