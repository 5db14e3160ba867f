"""What the player asks of a concealment method."""

from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.receiver.concealment.scene import Scene


class Concealment:
    """A method keeps no state between frames, because a frame is concealed again when late data arrives."""

    name = "custom"
    revises = False  # whether to conceal a burst again, for the frames that follow, once the first of them arrives

    def prepare(self) -> None:
        """Loads any kernels, so that the first loss does not wait for them."""

    def lookahead(self, info: StreamInfo, wanted: int | None) -> int:
        """How many later frames to wait for. `wanted` is the user's setting."""
        return 0

    def adjust(self, scene: Scene) -> None:
        """May edit `scene.frame` before it is reconstructed. It is called while any damage remains."""

    def conceal(self, scene: Scene) -> PaddedPicture:
        """The picture of a frame with missing macroblocks."""
        raise NotImplementedError

    def correct(self, scene: Scene, picture: PaddedPicture) -> PaddedPicture:
        """The last word on a picture that lacks something or inherits damage. It must not change `picture`."""
        return picture
