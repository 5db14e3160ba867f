"""Multiframe concealment (Liu et al.): a lost frame is chosen so that the frames after it decode well too.

Steps 1 and 2 are in `later_frame` and step 3 in `vector_groups`. Step 4, the rest of the next frame, is the
decoder's ordinary work.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame, across_picture
from twinref.core.codec.jit.loader import load
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.fields import (
    Field,
    Mask,
    around,
    by_block,
    earlier_motion,
    packed,
    spread,
    unpacked,
)
from twinref.core.receiver.concealment.later_frame import PartlyDecoded, add_priorities
from twinref.core.receiver.concealment.motion_copy import with_received
from twinref.core.receiver.concealment.overlap import mean_picture, move_smoothly
from twinref.core.receiver.concealment.refine import refine_motion
from twinref.core.receiver.concealment.scene import Scene
from twinref.core.receiver.concealment.steadiness import steadiness
from twinref.core.receiver.concealment.vector_groups import Search, choose_groups

_REACH = 6  # frames; the motion of one further on says little about this one
_SAMPLES_PER_TOLERANCE = 256  # of height: a larger picture has more near-equal groups, and less time for them
_MOST_MEASURED = 1620  # macroblocks; in a larger picture, measuring motion would not fit into a frame's time
_DOUBT = 0.4  # of the change in motion across the loss: two predictions this far either side are averaged
_TRUST = 0.7  # in motion measured between two hypotheses, against the guess
_MOMENTUM = 0.3  # of the last change in motion, which is taken to go on
Following = dict[int, CodedFrame]  # by how many frames later


@dataclass
class Multiframe(Concealment):
    t_range: float = 1.1
    penalty: float = 1.3
    """Boundary costs are noisy, so the mean of the motion before and after yields only to a group this much better."""
    own_floor: float = 500_000
    """The lost frame's own boundaries compare one guess with another, so only a large cost there counts."""
    later_floor: float = 1000

    revises = True

    def prepare(self) -> None:
        load([__name__])

    def lookahead(self, info: StreamInfo, wanted: int | None) -> int:
        return 1 if wanted is None else wanted

    def conceal(self, scene: Scene) -> PaddedPicture:
        field, doubt = self._estimate(scene)
        if not doubt.any():
            return scene.fill(field, move_smoothly(scene.previous, field))
        return scene.fill(field, mean_picture(*(move_smoothly(scene.previous, field + way) for way in (doubt, -doubt))))

    def estimate(self, scene: Scene) -> Field:
        """The frame's motion towards the one before."""
        return self._estimate(scene)[0]

    def _estimate(self, scene: Scene) -> tuple[Field, Field]:
        # More frames than L are at hand only when a burst is concealed again for the sake of those after it.
        arrived = ((count, frame) for count in range(1, _REACH + 1) if (frame := scene.ahead(count)))
        following = dict(islice(arrived, max(scene.lookahead, 1)))
        before, known, span = _motion_before(scene, fades=not following)
        was_guessed = scene.past[0].lost.all()  # and so has been scaled by its steadiness already
        if not following:
            guess = before if was_guessed else before * steadiness(scene)
            return with_received(scene, guess, known), np.zeros_like(before)
        gap = min(following)
        after, known_after = scene.velocity(following[gap].macroblocks)
        before, after = np.where(known[..., None], before, after), np.where(known_after[..., None], after, before)
        known = known | known_after
        span_after = following[gap].distances(0) * np.float32(scene.info.descriptions)
        trust, nearness = steadiness(scene, after if known_after.any() else None), _nearness(span, span_after, gap)
        guess = (1 - nearness) * (before if was_guessed else before * trust) + nearness * after * trust
        guess = with_received(scene, _with_both_hypotheses(guess, following[gap], gap), known)
        chosen = self._search(scene, following, guess, spread(before, known), spread(after, known))
        changed: Mask = packed(guess) != chosen
        doubt = np.where(changed[..., None], (unpacked(chosen) - guess) / 2, _DOUBT * trust * (after - before))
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


def _far_from_received(scene: Scene) -> Mask:
    return around((~scene.frame.missing).view(np.uint8)) == 0


def _motion_before(scene: Scene, fades: bool) -> tuple[Field, Mask, Field]:
    """That of the frame before, where it is known, and how many frames each block's vector spanned."""
    field, known = earlier_motion(scene, fades)
    last = scene.past[0]
    if len(scene.past) < 2 or last.lost.any() or last.lost.size > _MOST_MEASURED:
        distances = np.maximum(across_picture(last.macroblocks["distance"][:, :, 0]), 1)
        return field, known, distances * np.float32(scene.info.descriptions)
    vectors = packed(spread(field, known))
    refine_motion(last.picture.planes, scene.past[1].picture.planes, vectors)
    return unpacked(vectors) + _MOMENTUM * _acceleration(scene), known, np.ones(known.shape, np.float32)


def _acceleration(scene: Scene) -> Field:
    """Between the last two frames. It is smoothed, because the difference of two coarse fields is mostly noise."""
    (newer, has_newer), (older, has_older) = (scene.velocity(one.macroblocks) for one in scene.past[:2])
    change = (newer - older) * (has_newer & has_older & ~by_block(scene.past[1].lost))[..., None]
    for _ in range(3):
        change = (change + around(change)) / np.float32(5)
    return change


def _nearness(span_before: Field, span_after: Field, gap: int) -> Field:
    """The weight of the later motion. A vector over several frames gives the velocity at the middle of its span."""
    since, until = (span_before + 1) / 2, np.maximum(gap - (span_after - 1) / 2, 0.5)
    return (since / (since + until)).astype(np.float32)[..., None]


def _with_both_hypotheses(guess: Field, following: CodedFrame, gap: int) -> Field:
    """Where a block's two hypotheses lie either side of the lost motion, their difference measures it."""
    near, far = following.distances(0), following.distances(1)
    spans = (near > 0) & (near <= gap) & (far > gap)
    if not spans.any():
        return guess
    frames = np.maximum(far.astype(np.float32) - near, 1)[..., None]
    measured = (following.vectors(1)[::2, ::2].astype(np.float32) - following.vectors(0)[::2, ::2]) / frames
    return guess + spans[..., None] * _TRUST * (measured - guess)


def _decode_following(scene: Scene, following: Following) -> list[PartlyDecoded]:
    step, decoded = scene.info.descriptions, []
    for frames_on, frame in following.items():
        lost_distance = frames_on // step
        if frames_on % step == 0 and (frame.macroblocks["distance"] == lost_distance).any():
            # No sample is taken from the lost frame or after it, so any picture may stand in those places.
            references = [scene.previous] * lost_distance + scene.references
            decoded.append(PartlyDecoded(frame, references, lost_distance))
    return decoded
