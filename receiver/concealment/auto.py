"""The best use of whatever the stream offers: its side information first, and `multiframe` where there is none."""

import numpy as np

from twinref.core.codec.decoder import reconstruct
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.clean_hypothesis import CleanHypothesis
from twinref.core.receiver.concealment.multiframe import Multiframe
from twinref.core.receiver.concealment.mvpred import MvPred
from twinref.core.receiver.concealment.overlap import move_smoothly
from twinref.core.receiver.concealment.scene import Scene


class Auto(Concealment):
    revises = True

    def __init__(self) -> None:
        self._multiframe, self._clean, self._mvpred = Multiframe(), CleanHypothesis(), MvPred()

    def prepare(self) -> None:
        for method in (self._multiframe, self._clean, self._mvpred):
            method.prepare()

    def lookahead(self, info: StreamInfo, wanted: int | None) -> int:
        # These streams have chosen their own delay.
        return 0 if info.adaptive or info.separated else self._multiframe.lookahead(info, wanted)

    def adjust(self, scene: Scene) -> None:
        if scene.info.separated:
            self._clean.adjust(scene)

    def conceal(self, scene: Scene) -> PaddedPicture:
        if scene.info.descriptions == 2 and scene.ahead(1):
            return self._mvpred.conceal(scene)
        field = scene.side_motion()
        if field is None:
            return self._multiframe.conceal(scene)
        distances = field.distances(0)
        vectors = (field.vectors(0)[::2, ::2] / np.maximum(distances, 1)[..., None]).astype(np.float32)
        if (distances != 1).any() or field.macroblocks["cbp"].any():
            return scene.fill(vectors, reconstruct(field, scene.references))
        return scene.fill(vectors, move_smoothly(scene.previous, vectors))
