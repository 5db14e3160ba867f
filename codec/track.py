"""The encoder's reference pictures for one description."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.pixels.interpolate import half_plane_buffer
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.search.state import FREE_CHOICE, ONLY_INTRA


@dataclass
class _Reference:
    index: int
    picture: PaddedPicture
    macroblocks: NDArray[Any]
    half_planes: NDArray[np.uint8]
    is_lost: bool = False


def _only_intra(plan: Plan) -> NDArray[np.uint8] | None:
    """The plan's forced choices without those that name an entry of its lists."""
    return None if plan.forced is None else np.where(plan.forced == ONLY_INTRA, plan.forced, np.uint8(FREE_CHOICE))


class Track:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._kept: list[_Reference] = []  # newest first, and one more than may be predicted from
        self._spare: NDArray[np.uint8] | None = None
        self.age = 0  # frames since the keyframe
        self.keyframes = 0
        self.keyframe_index = -1
        self.wants_keyframe = True

    @property
    def pictures(self) -> list[PaddedPicture]:
        return [reference.picture for reference in self._kept[: self._capacity]]

    def colocated(self, plan: Plan) -> NDArray[Any] | None:
        return self._kept[plan.lists[1][0] - 1].macroblocks if plan.lists[1] else None

    def half_planes(self, like: PaddedPicture) -> NDArray[np.uint8]:
        """A buffer for the next picture's."""
        if self._spare is None:
            self._spare = half_plane_buffer(like)
        return self._spare

    def add(self, index: int, coded: CodedPicture) -> None:
        self._kept.insert(0, _Reference(index, coded.picture, coded.frame.macroblocks, self.half_planes(coded.picture)))
        self._spare = None
        if len(self._kept) > self._capacity + 1:
            dropped = self._kept.pop()
            dropped.picture.planes.half_plane_size = 0
            self._spare = dropped.half_planes
        if coded.plan.is_keyframe:
            self.age, self.keyframe_index, self.wants_keyframe = 0, index, False
            self.keyframes += 1
        self.age += 1

    def mark_lost(self, index: int) -> None:
        """The receiver lacks this frame, so it and all that were predicted after it are spoilt there."""
        if index >= self.keyframe_index:
            for reference in self._kept:
                reference.is_lost |= reference.index >= index

    def around_losses(self, plan: Plan) -> Plan | None:
        """The plan with only good pictures in its lists, or None where none is left."""
        usable = self._kept[: min(self.age, self._capacity)]
        if not any(usable[distance - 1].is_lost for one in plan.lists for distance in one):
            return plan
        good = next((back + 1 for back, reference in enumerate(usable) if not reference.is_lost), None)
        return (
            replace(plan, lists=((good,), ()), always_both=False, weight=Plan.weight, forced=_only_intra(plan))
            if good
            else None
        )
