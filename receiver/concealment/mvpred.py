"""Rebuilds a frame with the recovery vectors that the other description carries (Zhang and Stevenson)."""

from codec.decoder import reconstruct
from codec.pixels.picture import Picture
from receiver.concealment.between import Between
from receiver.scene import Scene


class MvPred(Between):
    def interpolate(self, scene: Scene, after: Picture) -> Picture | None:
        vectors = scene.recovery()
        return reconstruct(vectors, [scene.previous, after]) if vectors else None
