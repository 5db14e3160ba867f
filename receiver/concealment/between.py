"""What the methods for two descriptions share: each rebuilds a frame from the one before it and the one after."""

from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.receiver.concealment.fields import earlier_motion, spread
from twinref.core.receiver.concealment.motion_copy import MotionCopy
from twinref.core.receiver.concealment.scene import Scene


class Between(MotionCopy):
    """Without the frame after, as in a burst or a stream of one description, this is `motion-copy`."""

    def interpolate(self, scene: Scene, after: PaddedPicture) -> PaddedPicture | None:
        """The whole frame, or None where the method lacks what it needs."""
        raise NotImplementedError

    def conceal(self, scene: Scene) -> PaddedPicture:
        after, following = scene.next_picture(), scene.ahead(1)
        if not (after and following):
            return super().conceal(scene)
        is_first = len(scene.past) == 1 and scene.past[0].lost.all()
        picture = after if is_first else self.interpolate(scene, after)
        if picture is None:
            return super().conceal(scene)
        field, known = scene.velocity(following.macroblocks)
        return scene.fill(spread(field, known) if known.any() else spread(*earlier_motion(scene)), picture)
