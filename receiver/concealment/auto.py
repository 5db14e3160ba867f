"""The best use of whatever the stream offers: its side information first, and `multiframe` where there is none."""

from twinref.core.codec.jit.loader import load
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.clean_hypothesis import CleanHypothesis
from twinref.core.receiver.concealment.correction import corrected
from twinref.core.receiver.concealment.multiframe import Multiframe
from twinref.core.receiver.concealment.mvpred import MvPred
from twinref.core.receiver.concealment.scene import Scene


class Auto(Concealment):
    revises = True

    def __init__(self) -> None:
        self._multiframe, self._clean, self._mvpred = Multiframe(), CleanHypothesis(), MvPred()

    def prepare(self) -> None:
        load([__name__])

    def lookahead(self, info: StreamInfo, wanted: int | None) -> int:
        # These streams have chosen their own delay.
        return 0 if info.adaptive or info.separated else self._multiframe.lookahead(info, wanted)

    def adjust(self, scene: Scene) -> None:
        if scene.info.separated:
            self._clean.adjust(scene)

    def conceal(self, scene: Scene) -> PaddedPicture:
        if scene.info.descriptions == 2 and scene.ahead(1):
            return self._mvpred.conceal(scene)
        # It takes a sketch as it does separated motion, and is `multiframe` with neither.
        return self._clean.conceal(scene)

    def correct(self, scene: Scene, picture: PaddedPicture) -> PaddedPicture:
        thumbnail = scene.thumbnail()
        return corrected(picture, thumbnail) if thumbnail else picture
