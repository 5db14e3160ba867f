"""How a frame is to be predicted, and what coding it gave."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.coded_frame import CodedFrame
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.syntax.slice_header import Lists, SliceHeader


@dataclass(frozen=True)
class Plan:
    """With no list it is a keyframe, with one a P frame, and with two a B frame whose lists both point back."""

    lists: Lists = ((), ())
    always_both: bool = False
    weight: int = 4  # of the first hypothesis, in eighths
    qp_offset: float = 0
    lambda_scale: float = 0.65  # of the usual lambda, which is too high for a quantiser that weighs every level
    forced: NDArray[np.uint8] | None = None  # by macroblock, as SearchJob.forced
    drift_weight: float = 0
    repeats: bool = False  # every macroblock is skipped
    qp_spread: float = 0  # how much finer the quantiser is for a block that lasts than for one that does not
    slices: int = 1  # the least number, where that is more than the settings ask for

    @property
    def is_keyframe(self) -> bool:
        return not self.lists[0]


@dataclass
class CodedPicture:
    plan: Plan
    source: PaddedPicture
    references: list[PaddedPicture]
    frame: CodedFrame
    picture: PaddedPicture
    motion: NDArray[np.int32]  # as Job.motion
    headers: list[SliceHeader]
    slices: list[bytes]

    @property
    def size(self) -> int:
        return sum(map(len, self.slices))
