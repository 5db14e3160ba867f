"""The adaptive scheme's references and quantisers. The first frame of each group, its anchor, is the finest."""

from enum import Enum, auto
from typing import NamedTuple

from twinref.core.codec.plan import Plan

_KEYFRAME_OFFSET, _KEYFRAME_SPREAD = -3, 3  # A still scene's keyframe is finer, or the next anchor would recode it.
_USUAL_LASTING = 1 / 3  # from a moving camera
_MOST_MACROBLOCKS_FOR_SIX = 1350  # In larger pictures, six references would raise the stream's level.


class Prediction(Enum):
    PREVIOUS = auto()  # a P frame from the frame before
    EITHER = auto()  # a P frame from that or the anchor
    BOTH = auto()  # a B frame from either, or from their average


class Group(NamedTuple):
    offsets: tuple[float, ...]  # of each frame's quantiser
    spreads: tuple[float, ...]  # how much finer it is for a macroblock that later frames will all inherit
    anchor_lambda: float  # Bits buy more where later frames inherit them.
    other_lambda: float

    def cascade(self, lasting: float) -> tuple[float, ...]:
        """Each frame's mean offset, where this share of the picture lasts."""
        return tuple(offset - spread * lasting for offset, spread in zip(self.offsets, self.spreads, strict=True))

    def keyframe_plan(self, extra: int, lasting: float) -> Plan:
        offset = _KEYFRAME_OFFSET - _KEYFRAME_SPREAD * max(lasting - _USUAL_LASTING, 0) + extra
        return Plan(qp_offset=offset, lambda_scale=self.anchor_lambda, qp_spread=self.spreads[0])

    def plan(self, age: int, prediction: Prediction, lasting: float, is_chained: bool) -> Plan:
        """With `is_chained`, an anchor skips the frames before it, and so is spared their losses."""
        size = len(self.offsets)
        phase = age % size
        anchor = phase or size
        first = size if is_chained and not phase else 1
        other = anchor if anchor > 1 else 2
        is_single = prediction is not Prediction.EITHER or other == first or other > age or (is_chained and phase == 1)
        return Plan(
            ((first,) if is_single else (first, other), (anchor,) if prediction is Prediction.BOTH else ()),
            qp_offset=self.cascade(lasting)[phase],
            qp_spread=self.spreads[phase],
            lambda_scale=self.other_lambda if phase else self.anchor_lambda,
        )


# Tuned on the clips that docs/results/ablation.md names.
_SIX = Group((1, 3, 3.5, 3, 3.5, 3.5), (7, 1, 1, 2, 1, 1), 0.55, 0.75)
_FOUR = Group((3, 3, 3, 3), (12, 1, 3, 1), 0.6, 0.7)
_EVEN = Group((0, 0, 0, 0), (3, 3, 3, 3), 0.65, 0.65)


def group_for(macroblocks: int, *, loses_whole_frames: bool, needs_even_sizes: bool) -> Group:
    if needs_even_sizes:
        return _EVEN
    return _SIX if loses_whole_frames and macroblocks <= _MOST_MACROBLOCKS_FOR_SIX else _FOUR
