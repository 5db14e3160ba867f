"""Missing macroblocks show what was there in the frame before."""

from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.scene import Scene


class Copy(Concealment):
    def conceal(self, scene: Scene) -> PaddedPicture:
        return scene.reconstruct()
