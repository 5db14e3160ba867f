"""Multiframe concealment (Liu et al.): a lost frame is chosen so that the frames after it decode well too.

The first guess is that of `course`. Steps 1 and 2 of the paper are in `later_frame` and step 3 in `vector_groups`.
Step 4, the rest of the next frame, is the decoder's ordinary work.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.jit.loader import load
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.blur import blur
from twinref.core.receiver.concealment.course import next_move
from twinref.core.receiver.concealment.fields import Field, Mask, around, by_block, packed, unpacked
from twinref.core.receiver.concealment.guess import Move
from twinref.core.receiver.concealment.later_frame import PartlyDecoded, add_priorities
from twinref.core.receiver.concealment.mending import WITH_GUESSED_MOTION, note_concealed
from twinref.core.receiver.concealment.motion_copy import with_received
from twinref.core.receiver.concealment.overlap import mean_picture, move_smoothly
from twinref.core.receiver.concealment.scene import Scene
from twinref.core.receiver.concealment.vector_groups import Search, choose_groups

_REACH = 6  # frames; the boundaries of one further on say little about this one
_SAMPLES_PER_TOLERANCE = 256  # of height: a larger picture has more near-equal groups, and less time for them
_DOUBT = 0.4  # of the change in motion across the loss: two predictions this far either side are averaged
_BLUR_WITH_DOUBT = 0.3  # Their mean is a blur already, so it needs only this share of the variance.
_COARSE_ABOVE = 8  # quarter samples squared
Following = dict[int, CodedFrame]  # by how many frames later


@dataclass
class Multiframe(Concealment):
    t_range: float = 1.1
    penalty: float = 1.3
    """Boundary costs are noisy, so the mean of the motion before and after yields only to a group this much better."""
    own_floor: float = 500_000
    """The lost frame's own boundaries compare one guess with another, so only a large cost there counts."""
    later_floor: float = 1000
    blurs: bool = True
    """Whether to blur the picture where its motion is unsure, which the paper does not."""

    revises = True

    def prepare(self) -> None:
        load([__name__])

    def lookahead(self, info: StreamInfo, wanted: int | None) -> int:
        return 1 if wanted is None else wanted

    def conceal(self, scene: Scene) -> PaddedPicture:
        move, guess = next_move(scene)
        field, doubt = self._searched(scene, move)
        if doubt is None:
            picture = move_smoothly(scene.previous, field)
        else:
            picture = mean_picture(*(move_smoothly(scene.previous, field + way) for way in (doubt, -doubt)))
        if self.blurs:
            blur(picture, _by_macroblock(move.variance, picture) * (1 if doubt is None else _BLUR_WITH_DOUBT))
        note_concealed(scene, WITH_GUESSED_MOTION, guess)
        return scene.fill(field, picture)

    def estimate(self, scene: Scene) -> Field:
        """Each 8x8 block's motion towards the frame before."""
        field = self._searched(scene, next_move(scene)[0])[0]
        return field if len(field) > scene.frame.rows else field.repeat(2, axis=0).repeat(2, axis=1)

    def _searched(self, scene: Scene, move: Move) -> tuple[Field, Field | None]:
        """The motion, and how far either side of it to predict. Above standard definition the search gains nothing."""
        if len(move.velocity) == scene.frame.rows:
            # Where the blur hides the difference, whole samples do, and they are quicker to fetch.
            return np.where(move.variance > _COARSE_ABOVE, 4 * np.rint(move.velocity / 4), move.velocity), None
        guess = with_received(scene, move.velocity, np.ones(move.velocity.shape[:2], bool))
        if move.after is None:
            return guess, None
        # More frames than L are at hand only when a burst is concealed again for the sake of those after it.
        arrived = ((count, frame) for count in range(1, _REACH + 1) if (frame := scene.ahead(count)))
        chosen = self._search(scene, dict(islice(arrived, max(scene.lookahead, 1))), guess, move.before, move.after)
        changed: Mask = packed(guess) != chosen
        doubt = np.where(changed[..., None], (unpacked(chosen) - guess) / 2, _DOUBT * (move.after - move.before))
        return guess + doubt * changed[..., None], doubt * by_block(_far_from_received(scene))[..., None]

    def _search(self, scene: Scene, following: Following, guess: Field, before: Field, after: Field) -> np.ndarray:
        first, later = scene.reconstruct(move_smoothly(scene.previous, guess)), _decode_following(scene, following)
        priorities = np.zeros(scene.frame.macroblocks.size, np.int32)
        for one in later:
            add_priorities(one.later, priorities)
        chosen = packed(guess)
        search = Search(
            target=first.planes,
            previous=scene.previous.planes,
            chosen=chosen,
            before=packed(before),
            after=packed(after),
            missing=scene.frame.missing.view(np.uint8),
            later=np.array([one.later.location for one in later], np.uintp),
            later_count=len(later),
            t_range=self.t_range,
            own_floor=self.own_floor,
            later_floor=self.later_floor,
            penalty=self.penalty,
            tolerance=16 * first.rows // _SAMPLES_PER_TOLERANCE,
        )
        choose_groups(search, np.argsort(-priorities, kind="stable").astype(np.int32))
        return chosen


def _by_macroblock(variance: Field, picture: PaddedPicture) -> Field:
    """In samples squared. A macroblock is as sharp as its surest block."""
    if len(variance) > picture.rows:
        variance = np.minimum(variance[::2], variance[1::2])
        variance = np.minimum(variance[:, ::2], variance[:, 1::2])
    return variance / np.float32(16)


def _far_from_received(scene: Scene) -> Mask:
    return around((~scene.frame.missing).view(np.uint8)) == 0


def _decode_following(scene: Scene, following: Following) -> list[PartlyDecoded]:
    step, decoded = scene.info.descriptions, []
    for frames_on, frame in following.items():
        lost_distance = frames_on // step
        if frames_on % step == 0 and (frame.macroblocks["distance"] == lost_distance).any():
            # No sample is taken from the lost frame or after it, so any picture may stand in those places.
            references = [scene.previous] * lost_distance + scene.references
            decoded.append(PartlyDecoded(frame, references, lost_distance))
    return decoded
