"""Rebuilds a frame with the recovery vectors that the other description carries (Zhang and Stevenson)."""

from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.between import Between
from twinref.core.receiver.concealment.scene import Scene


class MvPred(Between):
    def interpolate(self, scene: Scene, after: PaddedPicture) -> PaddedPicture | None:
        vectors = scene.recovery()
        return reconstruct(vectors, [scene.previous, after]) if vectors else None
