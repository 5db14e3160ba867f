"""Missing macroblocks move like their received neighbours, or else as they did in the frame before."""

import numpy as np

from twinref.core.codec.jit.loader import load
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.boundary import match_boundaries
from twinref.core.receiver.concealment.fields import Field, Mask, by_block, earlier_motion, packed, spread, unpacked
from twinref.core.receiver.concealment.overlap import move_smoothly
from twinref.core.receiver.concealment.scene import Scene


def with_received(scene: Scene, guess: Field, known: Mask) -> Field:
    """The guess, corrected by whatever part of the frame arrived."""
    missing = scene.frame.missing
    if missing.all():
        return spread(guess, known)
    own, has_own = scene.velocity(scene.frame.macroblocks)
    vectors = packed(spread(np.where(has_own[..., None], own, guess), has_own | (known & by_block(missing))))
    match_boundaries(scene.reconstruct().planes, scene.previous.planes, missing.view(np.uint8), vectors)
    return unpacked(vectors)


class MotionCopy(Concealment):
    def prepare(self) -> None:
        load([__name__])

    def conceal(self, scene: Scene) -> PaddedPicture:
        field = with_received(scene, *earlier_motion(scene))
        return scene.fill(field, move_smoothly(scene.previous, field))
