"""The adaptive scheme's references and quantisers. The first frame of each group, its anchor, is the finest."""

from typing import NamedTuple

from twinref.core.codec.plan import Plan

_KEYFRAME_OFFSET = -3
_MOST_MACROBLOCKS_FOR_SIX = 1350  # In larger pictures, six references would raise the stream's level.


class Group(NamedTuple):
    offsets: tuple[float, ...]  # of each frame's quantiser
    anchor_lambda: float  # Bits buy more where later frames inherit them.
    other_lambda: float
    leans_on_anchor: bool  # whether the second hypothesis comes from the anchor, or from two frames back

    def keyframe_plan(self, offset: int) -> Plan:
        return Plan(qp_offset=_KEYFRAME_OFFSET + offset, lambda_scale=self.anchor_lambda)

    def plan(self, age: int, *, is_chained: bool, has_two: bool) -> Plan:
        """With `is_chained`, an anchor skips the frames before it, and so is spared their losses."""
        size = len(self.offsets)
        phase = age % size
        first = size if is_chained and not phase else 1
        if self.leans_on_anchor or is_chained:
            lists = (first,), (phase or size,) * has_two
        else:
            lists = (1, 2)[:age], ()
        return Plan(lists, qp_offset=self.offsets[phase], lambda_scale=self.other_lambda if phase else self.anchor_lambda)


_SIX = Group((-1, 2, 3, 2, 3, 3), 0.55, 0.75, True)
_FOUR = Group((-1, 3, 2, 3), 0.55, 0.75, True)
_MILD = Group((-1, 1, 0.5, 1), 0.55, 0.65, False)
_EVEN = Group((0, 0, 0, 0), 0.6, 0.6, False)


def group_for(macroblocks: int, *, loses_whole_frames: bool, needs_even_sizes: bool) -> Group:
    if needs_even_sizes:
        return _EVEN
    if loses_whole_frames:
        return _SIX if macroblocks <= _MOST_MACROBLOCKS_FOR_SIX else _FOUR
    return _MILD
