"""Predicts a frame's size from its quantiser and the recent frames, and limits it."""

from collections import deque
from itertools import accumulate
from typing import Protocol

PEAK_RATIO = 1.3  # Without a leaky bucket, no second of the stream holds more than this times the bitrate.
QP_PER_HALVING, KEYFRAME_QP_PER_HALVING = 6.0, 8.5  # of a frame's size
SUDDEN_QP_PER_HALVING = 3.5  # of one predicted frame, whose references stay as they are

REFRESHING = -1  # the kind of a frame with a band of an intra sweep; other kinds are places in the group

_REFRESHING_RATIO = 1.5
_OFFSET_PER_HALVING = 8  # A frame finer than its references also has their errors to mend, so it grows faster.
_SETTLING_SPEED, _MOST_UNSETTLED = 0.4, 4  # how fast the references take on a new quantiser, and steps that count
_LEVEL_SPEED, _RATIO_SPEED = 0.35, 0.15
_PEAK_SAFETY = 0.95  # Even the coarsest frames take some bytes.
_LEAST_LATER_FRAME = 0.6
_DRAIN = 1.06  # times the bitrate. A bucket that drained no faster could not make up for frames that came out small.
_KEYFRAME_BUCKETS = 2


class SizeModel:
    """A predicted frame's size is the video's complexity, times a ratio for its kind, halved every six quantisers."""

    def __init__(self) -> None:
        self._complexity = self._settled = 0.0  # The second is the base quantiser of the references.
        self._ratios: dict[int, float] = {REFRESHING: _REFRESHING_RATIO}
        self._keyframe_complexity = self._complexity_at_keyframe = 0.0

    @property
    def is_ready(self) -> bool:
        return self._complexity > 0

    def _ratio(self, kind: int, offset: float) -> float:
        return self._ratios.get(kind, 2 ** (-offset / _OFFSET_PER_HALVING))

    def predicted(self, kind: int, base: float, offset: float) -> float:
        return float(self._complexity * self._ratio(kind, offset) * 2 ** (-(base + offset) / QP_PER_HALVING))

    def surge(self, base: float) -> float:
        """The factor by which the next frame exceeds its prediction while its references are of another quality."""
        return float(2 ** (min(max(self._settled - base, -_MOST_UNSETTLED), _MOST_UNSETTLED) / QP_PER_HALVING))

    def keyframe(self, qp: float) -> float:
        # Of a change in the predicted frames, about half is detail, which a keyframe has to code too.
        change = self._complexity / self._complexity_at_keyframe if self._complexity_at_keyframe else 1
        return float(self._keyframe_complexity * change**0.5 * 2 ** (-qp / KEYFRAME_QP_PER_HALVING))

    def learn(self, kind: int, qp: float, offset: float, size: int) -> None:
        seen, ratio = size * 2 ** (qp / QP_PER_HALVING) / self.surge(qp - offset), self._ratio(kind, offset)
        self._settled += _SETTLING_SPEED * (qp - offset - self._settled)
        self._complexity += (seen / ratio - self._complexity) * (_LEVEL_SPEED if self.is_ready else 1)
        self._ratios[kind] = ratio + _RATIO_SPEED * (seen / self._complexity - ratio)

    def learn_keyframe(self, qp: float, offset: float, size: int) -> None:
        self._settled = qp - offset
        self._keyframe_complexity = size * 2 ** (qp / KEYFRAME_QP_PER_HALVING)
        self._complexity_at_keyframe = self._complexity


class Ceiling(Protocol):
    """Sizes are in mean frames, so that they hold when the bitrate changes."""

    def room(self, is_keyframe: bool) -> float:
        """The most that the next frame may take."""

    def add(self, size: float) -> None: ...


class BusiestSecond:
    def __init__(self, frames: int) -> None:
        self._frames = frames
        self._recent = deque([0.0] * (frames - 1), frames - 1)

    def room(self, is_keyframe: bool) -> float:
        """Every second that holds this frame must leave something for the frames after it."""
        earlier = accumulate(reversed(self._recent), initial=0.0)
        taken = max(size + _LEAST_LATER_FRAME * (self._frames - 1 - count) for count, size in enumerate(earlier))
        return PEAK_RATIO * _PEAK_SAFETY * self._frames - taken

    def add(self, size: float) -> None:
        self._recent.append(size)


class LeakyBucket:
    def __init__(self, frames: float) -> None:
        self._size, self._level = frames, 0.0

    def room(self, is_keyframe: bool) -> float:
        return self._size * (_KEYFRAME_BUCKETS if is_keyframe else 1) - self._level

    def add(self, size: float) -> None:
        self._level = min(max(self._level + size - _DRAIN, 0), _KEYFRAME_BUCKETS * self._size)
