"""The mean of the frames before and after (a baseline of Zhang and Stevenson)."""

from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.between import Between
from twinref.core.receiver.concealment.overlap import mean_picture
from twinref.core.receiver.concealment.scene import Scene


class Average(Between):
    def interpolate(self, scene: Scene, after: PaddedPicture) -> PaddedPicture:
        return mean_picture(scene.previous, after)
