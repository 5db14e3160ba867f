"""The frame after, decoded with its vectors halved and its residual kept (a baseline of Zhang and Stevenson)."""

import numpy as np

from codec.decoder import reconstruct
from codec.pixels.picture import Picture
from receiver.concealment.between import Between
from receiver.scene import Scene


class InplaceMc(Between):
    def interpolate(self, scene: Scene, after: Picture) -> Picture | None:
        following = scene.ahead(1)
        if following is None:
            return None
        frame = following.copy()
        frame.set_motion(~frame.missing & ~frame.intra, 0, np.rint(frame.vectors(0) / 2), 1)
        return reconstruct(frame, [scene.previous])
