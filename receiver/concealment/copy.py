"""Missing macroblocks show what was there in the frame before."""

from codec.pixels.picture import Picture
from receiver.concealment.base import Concealment
from receiver.scene import Scene


class Copy(Concealment):
    def conceal(self, scene: Scene) -> Picture:
        return scene.reconstruct()
