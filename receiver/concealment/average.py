"""The mean of the frames before and after (a baseline of Zhang and Stevenson)."""

from codec.pixels.picture import Picture
from receiver.concealment.between import Between
from receiver.concealment.overlap import mean_picture
from receiver.scene import Scene


class Average(Between):
    def interpolate(self, scene: Scene, after: Picture) -> Picture:
        return mean_picture(scene.previous, after)
