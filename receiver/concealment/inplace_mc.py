"""The frame after, decoded with its vectors halved and its residual kept (a baseline of Zhang and Stevenson)."""

import numpy as np

from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.between import Between
from twinref.core.receiver.concealment.scene import Scene


class InplaceMc(Between):
    def interpolate(self, scene: Scene, after: PaddedPicture) -> PaddedPicture | None:
        following = scene.ahead(1)
        if following is None:
            return None
        frame = following.copy()
        frame.set_motion(~frame.missing & ~frame.intra, 0, np.rint(frame.vectors(0) / 2), 1)
        return reconstruct(frame, [scene.previous])
