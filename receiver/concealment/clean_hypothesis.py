"""Clean hypothesis formation (Tsai et al., 3.2 and 3.3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.fields import Mask, by_block
from twinref.core.receiver.concealment.multiframe import Multiframe
from twinref.core.receiver.concealment.scene import Scene

Rule = Literal["guessed", "burst", "next", "always", "never"]


@dataclass
class CleanHypothesis(Concealment):
    """A lost frame is rebuilt from its separated motion, and later frames drop a hypothesis that points into it."""

    rule: Rule = "guessed"
    """The reading of the combination rule: which lost frames are not predicted from.

    `guessed`: those whose true motion was lost too. `burst`: every frame of a burst. `next`: any, but only by
    the frame right after it, as eqs. 5 to 7 have it.
    """
    estimates: bool = True
    """Whether to estimate motion that was lost, as `multiframe` does but with no delay. The paper takes it as zero."""

    def __post_init__(self) -> None:
        self.revises = self.estimates

    def prepare(self) -> None:
        Multiframe().prepare()

    def adjust(self, scene: Scene) -> None:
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
        if self.rule == "burst":
            return is_guessed or (back > 0 and bool(scene.past[back - 1].lost.any()))
        return {"guessed": is_guessed, "next": back == 0, "always": True, "never": False}[self.rule]

    def conceal(self, scene: Scene) -> PaddedPicture:
        if field := scene.side_motion():
            scene.frame.invent(scene.frame.missing, (field.vectors(0), field.distances(0)))
        elif self.estimates:
            return Multiframe().conceal(scene)
        return scene.reconstruct()
