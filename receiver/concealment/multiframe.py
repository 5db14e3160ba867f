"""Multiframe concealment (Liu et al.): a lost frame is chosen so that the frames after it decode well too.

Steps 1 and 2 are in `later_frame` and step 3 in `vector_groups`. Step 4, the rest of the next frame, is the
decoder's ordinary work.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from codec.coded_frame import CodedFrame
from codec.jit.loader import load
from codec.macroblock import MAX_REFERENCES
from codec.pixels.picture import Picture
from codec.side.messages import StreamInfo
from receiver.concealment.base import Concealment
from receiver.concealment.fields import Field, earlier_motion, packed, spread, unpacked
from receiver.concealment.later_frame import Later, add_priorities, later_frame
from receiver.concealment.motion_copy import with_received
from receiver.concealment.overlap import move_smoothly
from receiver.concealment.vector_groups import Search, choose_groups
from receiver.scene import Scene

_REACH = 6  # frames; the motion of one further on says little about this one
_SAMPLES_PER_TOLERANCE = 256  # of height: a larger picture has more near-equal groups, and less time for them


@dataclass
class Multiframe(Concealment):
    t_range: float = 1.1
    penalty: float = 1.2
    """Boundary costs are noisy, so the mean of the motion before and after yields only to a group this much better."""

    revises = True

    def prepare(self) -> None:
        load([__name__])

    def lookahead(self, info: StreamInfo, wanted: int | None) -> int:
        return 1 if wanted is None else wanted

    def conceal(self, scene: Scene) -> Picture:
        field = self.estimate(scene)
        return scene.fill(field, move_smoothly(scene.previous, field))

    def estimate(self, scene: Scene) -> Field:
        """The frame's motion towards the one before."""
        # More frames than L are at hand only when a burst is concealed again for the sake of those after it.
        arrived = ((count, frame) for count in range(1, _REACH + 1) if (frame := scene.ahead(count)))
        following = dict(islice(arrived, max(scene.lookahead, 1)))
        before, known = earlier_motion(scene)
        after = before
        if following:
            gap = min(following)
            after, known_after = scene.velocity(following[gap].macroblocks)
            before, after = np.where(known[..., None], before, after), np.where(known_after[..., None], after, before)
            guess, known = before + (after - before) / np.float32(gap + 1), known | known_after
        else:
            guess = before
        guess = with_received(scene, guess, known)
        if not following and scene.past[0].lost.all():
            return guess
        return self._search(scene, following, guess, spread(before, known), spread(after, known))

    def _search(
        self, scene: Scene, following: dict[int, CodedFrame], guess: Field, before: Field, after: Field
    ) -> Field:
        first = scene.reconstruct(scene.predict(guess))
        pictures, later = _decode_following(scene, following, first)
        priorities = np.zeros(scene.frame.macroblocks.size, np.int32)
        for one in later:
            add_priorities(one, priorities)
        target = Picture(first.columns, first.rows)
        target.samples[:] = first.samples
        chosen = packed(guess)
        search = Search(
            target=target.planes,
            previous=scene.previous.planes,
            chosen=chosen,
            before=packed(before),
            after=packed(after),
            done=(~scene.frame.missing).view(np.uint8),
            later=np.array([one.location for one in later], np.uintp),
            later_count=len(later),
            t_range=self.t_range,
            penalty=self.penalty,
            tolerance=16 * first.rows // _SAMPLES_PER_TOLERANCE,
        )
        choose_groups(search, np.argsort(-priorities, kind="stable").astype(np.int32))
        del pictures  # Kernels hold only their addresses, so they had to live until here.
        return unpacked(chosen)


def _decode_following(
    scene: Scene, following: dict[int, CodedFrame], first: Picture
) -> tuple[list[Picture], list[Later]]:
    step, pictures, later = scene.info.descriptions, [], []
    history = [first, *(one.picture for one in scene.past)]
    for frames_on, frame in following.items():
        if frames_on % step or not (frame.macroblocks["distance"] == frames_on // step).any():
            continue
        backs = (step * distance - frames_on for distance in range(1, MAX_REFERENCES + 1))
        references = [history[min(max(back, 0), len(history) - 1)] for back in backs]
        one, picture = later_frame(frame, references, frames_on // step)
        later.append(one)
        pictures.append(picture)
    return pictures, later
