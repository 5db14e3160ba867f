"""Clean hypothesis formation (Tsai et al., 3.2 and 3.3)."""

import numpy as np
from numpy.typing import NDArray

from codec.pixels.picture import Picture
from receiver.concealment.base import Concealment
from receiver.scene import Scene


class CleanHypothesis(Concealment):
    """A lost frame is rebuilt from its separated motion, and later frames drop a hypothesis that points into it.

    The combination rule: a reference that was rebuilt from its true motion is good enough to keep.
    """

    def adjust(self, scene: Scene) -> None:
        corrupt = [self._corrupt(scene, side) for side in (0, 1)]
        for side in (0, 1):
            only_this = corrupt[side] & ~corrupt[1 - side]
            if only_this.any():
                scene.frame.drop_hypothesis(side, only_this)

    def _corrupt(self, scene: Scene, side: int) -> NDArray[np.bool_]:
        distances = scene.frame.distances(side)
        corrupt = np.zeros(distances.shape, bool)
        for distance in np.unique(distances[distances > 0]).tolist():
            reference = scene.referenced(distance)
            if not reference.had_side_motion:
                corrupt |= (distances == distance) & reference.lost.repeat(2, axis=0).repeat(2, axis=1)
        return corrupt

    def conceal(self, scene: Scene) -> Picture:
        if field := scene.side_motion():
            scene.frame.invent(scene.frame.missing, (field.vectors(0), field.distances(0)))
        return scene.reconstruct()
