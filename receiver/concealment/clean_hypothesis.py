"""Clean hypothesis formation (Tsai et al., 3.2 and 3.3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.jit.loader import load
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.fields import Mask, by_block
from twinref.core.receiver.concealment.mending import WITH_TRUE_MOTION, mend, note_concealed
from twinref.core.receiver.concealment.multiframe import Multiframe
from twinref.core.receiver.concealment.overlap import move_smoothly
from twinref.core.receiver.concealment.scene import Scene

Rule = Literal["weighed", "guessed", "burst", "next", "always", "never"]


@dataclass
class CleanHypothesis(Concealment):
    """A lost frame is rebuilt from its separated motion, and later frames drop a hypothesis that points into it."""

    rule: Rule = "weighed"
    """The reading of the combination rule: which lost frames are not predicted from.

    `weighed`: each by how much error it is expected to have, as `mending` does; with unequal weights, this is
    `guessed`. `guessed`: those whose true motion was lost too. `burst`: every frame of a burst. `next`: any,
    but only by the frame right after it, as eqs. 5 to 7 have it.
    """
    estimates: bool = True
    """Whether to estimate motion that was lost, as `multiframe` does but with no delay. The paper takes it as zero."""

    def __post_init__(self) -> None:
        self.revises = self.estimates

    def prepare(self) -> None:
        load([__name__])

    def adjust(self, scene: Scene) -> None:
        if self.rule == "weighed" and not scene.frame.slices["weighted"].any():
            mend(scene)
            return
        corrupt = [self._corrupt(scene, side) for side in (0, 1)]
        for side in (0, 1):
            only_this = corrupt[side] & ~corrupt[1 - side]
            if only_this.any():
                scene.frame.drop_hypothesis(side, only_this)

    def _corrupt(self, scene: Scene, side: int) -> Mask:
        step = scene.info.descriptions
        corrupt = np.zeros((2 * scene.frame.rows, 2 * scene.frame.columns), bool)
        for distance, reference in enumerate(scene.past[step - 1 :: step], 1):
            if reference.lost.any() and self._distrusts(scene, distance * step - 1):
                corrupt |= (scene.frame.distances(side) == distance) & by_block(reference.lost)
        return corrupt

    def _distrusts(self, scene: Scene, back: int) -> bool:
        is_guessed = not scene.past[back].had_side_motion
        if self.rule in ("weighed", "guessed"):
            return is_guessed
        if self.rule == "burst":
            return is_guessed or (back > 0 and bool(scene.past[back - 1].lost.any()))
        return {"next": back == 0, "always": True, "never": False}[self.rule]

    def conceal(self, scene: Scene) -> PaddedPicture:
        field = scene.side_motion()
        if field and self.estimates:
            return _rebuilt(scene, field)
        if field:
            scene.frame.invent(scene.frame.missing, (field.vectors(0), field.distances(0)))
        elif self.estimates:
            return Multiframe().conceal(scene)
        return scene.reconstruct()


def _rebuilt(scene: Scene, field: CodedFrame) -> PaddedPicture:
    note_concealed(scene, WITH_TRUE_MOTION)
    distances = field.distances(0)
    vectors = (field.vectors(0)[::2, ::2] / np.maximum(distances, 1)[..., None]).astype(np.float32)
    if (distances != 1).any() or field.macroblocks["cbp"].any():
        return scene.fill(vectors, reconstruct(field, scene.references))
    return scene.fill(vectors, move_smoothly(scene.previous, vectors))
