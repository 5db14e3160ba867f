"""Each frame's quantiser: fixed, or steered to a bitrate."""

import math
from typing import NamedTuple

from twinref.core.codec.frame_sizes import (
    KEYFRAME_QP_PER_HALVING,
    QP_PER_HALVING,
    REFRESHING,
    SUDDEN_QP_PER_HALVING,
    BusiestSecond,
    Ceiling,
    LeakyBucket,
    SizeModel,
)
from twinref.core.codec.macroblock import MAX_QP
from twinref.core.codec.plan import Plan
from twinref.core.video.frame import VideoFormat

_TOLERANCE = 0.009  # of all bytes so far, at each whole second
_MOST_CORRECTION = 6  # quantiser steps from the steady choice, to stay within that tolerance
_MOST_KEYFRAME_CORRECTION = 4
_LEAST_PAYING_FRAME = 0.5  # of the mean size
_MOST_SAVING_SECONDS = 3  # Keyframes that come at least this often are saved up for.
_MOST_CREDIT_SECONDS = 1.0  # Bits that an easy scene could not use are not all made up for later.
_PAYBACK_BUCKETS = 4  # With a leaky bucket, the frames that are planned for
_FIRST_KEYFRAME_FRAMES = (3.5, 9)  # The guess at a first quantiser is mended if it gives a size outside these.
_MOST_FIRST_REFINEMENT = 9  # quantiser steps; a blank first picture is small at any
_SETTLING_FRAMES = 8
_LEAST_DESCENT, _REGAINED = 0.1, 1.05
_PARAMETER_SET_BYTES = 80
_QCIF_PIXELS = 176 * 144


class Overhead(NamedTuple):
    """What a scheme spends on protection, and how it will spend the rest."""

    share: float = 0  # of parity, which follows the frames that it protects
    owed: float = 0  # bytes of it
    keyframe_interval: int = 0
    cascade: tuple[float, ...] = (0,)  # quantiser offsets of a group, which starts at each keyframe
    keyframe_offset: float = 0
    is_refreshing: bool = False  # whether the next frame has a band of an intra sweep
    promptness: float = 1  # the share of what is owed that goes with each frame


class FixedQp:
    def __init__(self, qp: int) -> None:
        self._qp = qp

    def choose(self, plan: Plan) -> float:
        return min(max(self._qp + plan.qp_offset, 0), MAX_QP)

    def retry(self, qp: float, size: int) -> float | None:
        """Another quantiser to code the frame again with, where its slices came out at a size that will not do."""
        return None

    def record(self, plan: Plan, qp: float, size: int, total: int, overhead: Overhead) -> None:
        """`size` counts the frame's slices, and `total` everything that is sent for it."""

    def charge(self, size: int) -> None:
        """Counts bytes that were sent outside any frame."""

    def retarget(self, bitrate: int) -> None:
        """Aims at another rate from the next frame."""


class TargetBitrate(FixedQp):
    """Chooses the one base quantiser at which the coming frames, keyframes included, would use up their bytes.

    `bucket` is the seconds of the bitrate that the stream may run ahead by.
    """

    def __init__(
        self, bitrate: int, video: VideoFormat, gop: int, overhead: Overhead, bucket: float | None = None
    ) -> None:
        self._gop, self._overhead = gop, overhead
        self._fps = float(video.fps)
        self._frame_bytes = bitrate / 8 / self._fps
        self._second = max(round(self._fps), 1)
        self._bucket = bucket * self._fps if bucket else 0.0  # in mean frames
        self._ceiling: Ceiling = LeakyBucket(self._bucket) if bucket else BusiestSecond(self._second)
        self._sizes = SizeModel()
        self._debt = self._unbilled = self._side_bytes = 0.0
        self._frames = self._age = self._tries = 0
        self._is_keyframe, self._is_falling = True, False
        self._descent = 1.0  # the share of the usual step by which the quantiser may fall
        pixels = video.width * video.height
        # Larger pictures need fewer bits for each pixel.
        density = 8 * self._frame_bytes / (1 + overhead.share) / pixels * (pixels / _QCIF_PIXELS) ** 0.3
        self._base = _clamp(23 - 4 * math.log2(density / 0.4), 10, 45)

    def choose(self, plan: Plan) -> float:
        self._is_keyframe, self._tries = plan.is_keyframe, 0
        if self._sizes.is_ready:
            reach = 3 if self._frames < _SETTLING_FRAMES or self._bucket else 1.5
            step = _clamp(self._step_in_bucket() if self._bucket else self._step(), -reach * self._descent, 2 * reach)
            self._is_falling = step < 0
            self._base = _clamp(self._base + step, -6, MAX_QP + 6)
        qp = self._base + plan.qp_offset
        if plan.is_keyframe:
            qp += self._unplanned_step(self._sizes.keyframe(qp))
            qp += KEYFRAME_QP_PER_HALVING * math.log2(max(self._sizes.keyframe(qp) / (0.9 * self._room()), 1))
        else:
            size = self._sizes.predicted(self._kind(0), self._base, plan.qp_offset) * self._sizes.surge(self._base)
            qp += SUDDEN_QP_PER_HALVING * math.log2(max(size / (0.85 * self._room()), 1))
        return _clamp(qp, 0, MAX_QP)

    def retry(self, qp: float, size: int) -> float | None:
        self._tries += 1
        if not self._frames and self._tries == 1 and (step := self._first_step(size)):
            # A large keyframe may be a detailed scene that hardly moves, so the frames after it follow only in part.
            self._base += step / 2 if step > 0 else step
            return _clamp(qp + step, 0, MAX_QP)
        # Coding a frame twice also delays it, so a bucket may overflow a little.
        excess = size / (self._room() + 0.2 * self._frame_bytes * bool(self._bucket))
        if excess <= 1 or qp >= MAX_QP:
            return None
        slope = KEYFRAME_QP_PER_HALVING if self._is_keyframe or self._tries > 1 else SUDDEN_QP_PER_HALVING
        return min(qp + 1 + slope * math.log2(size / self._room()), MAX_QP)

    def record(self, plan: Plan, qp: float, size: int, total: int, overhead: Overhead) -> None:
        sent = total + self._unbilled
        cost = sent + overhead.owed - self._overhead.owed
        self._ceiling.add(sent / self._frame_bytes)
        credit = (_PAYBACK_BUCKETS / 2 * self._bucket or _MOST_CREDIT_SECONDS * self._fps) * self._frame_bytes
        self._debt = _clamp(self._debt + cost - self._frame_bytes, -credit, 2 * credit)
        if plan.is_keyframe:
            self._sizes.learn_keyframe(qp, plan.qp_offset, size)
        if self._bucket and not plan.repeats:
            # A frame that had to be coarser is a poor reference, which the next cannot afford to mend at once.
            self._base = max(self._base, qp - max(plan.qp_offset, 0))
            # In a still scene a frame a little finer than its reference is many times larger. If the next tried the
            # same step, it too would be coded again, and the quantiser would never fall.
            factor = 0.5 if self._is_falling and self._tries > 1 else _REGAINED
            self._descent = _clamp(self._descent * factor, _LEAST_DESCENT, 1)
        if not plan.repeats and (self._interval == 1 or not plan.is_keyframe):
            self._sizes.learn(self._kind(0), qp, plan.qp_offset, size)
            side_bytes = cost - size * (1 + overhead.share)
            self._side_bytes += (side_bytes - self._side_bytes) / _clamp(self._frames, 1, 8)
        self._overhead, self._unbilled = overhead, 0
        self._frames += 1
        self._age = 1 if plan.is_keyframe else self._age + 1

    def charge(self, size: int) -> None:
        self._unbilled += size

    def retarget(self, bitrate: int) -> None:
        ratio = bitrate / 8 / self._fps / self._frame_bytes
        self._frame_bytes *= ratio
        self._debt *= ratio
        self._side_bytes *= min(ratio, 1)
        self._base = _clamp(self._base - QP_PER_HALVING * math.log2(ratio), -6, MAX_QP + 6)

    @property
    def _interval(self) -> int:
        return min(filter(None, (self._overhead.keyframe_interval, self._gop)), default=0)

    def _kind(self, ahead: int) -> int:
        return REFRESHING if self._overhead.is_refreshing else (self._age + ahead) % len(self._overhead.cascade)

    def _room(self) -> float:
        """The most that this frame's slices may take."""
        room = self._ceiling.room(self._is_keyframe) * self._frame_bytes - self._unbilled
        due = self._overhead.promptness if self._bucket else 1.5
        room -= due * self._overhead.owed + 1.5 * max(self._side_bytes, 0)
        room -= _PARAMETER_SET_BYTES * (self._is_keyframe or not self._bucket)
        return max(room / (1 + due * self._overhead.share), self._frame_bytes / 8)

    def _first_step(self, size: int) -> float:
        picture_bytes = self._frame_bytes / (1 + self._overhead.share)
        most = min(_FIRST_KEYFRAME_FRAMES[1], (self._interval or math.inf) ** 0.8, 0.9 * self._room() / picture_bytes)
        wanted = picture_bytes * _clamp(size / picture_bytes, min(_FIRST_KEYFRAME_FRAMES[0], most / 2), most)
        step = max(KEYFRAME_QP_PER_HALVING * math.log2(size / wanted), -_MOST_FIRST_REFINEMENT)
        return step if abs(step) > 1 else 0

    def _coming_sizes(self, frames: int) -> list[float]:
        """Of this frame and those after it, at the present base quantiser."""
        cascade, interval = self._overhead.cascade, self._interval
        kinds = [REFRESHING] * len(cascade) if self._overhead.is_refreshing else range(len(cascade))
        group = [self._sizes.predicted(kind, self._base, offset) for kind, offset in zip(kinds, cascade, strict=True)]
        keyframe = self._sizes.keyframe(self._base + self._overhead.keyframe_offset)
        age, sizes = 0 if self._is_keyframe else self._age, []
        for _ in range(frames):
            sizes.append(group[age % len(group)] if age else keyframe)
            age = 0 if age + 1 >= interval > 0 else age + 1
        return sizes

    def _step_to(self, sizes: list[float], debt: float) -> float:
        """The change of quantiser with which these frames leave this debt."""
        allowed = len(sizes) * (self._frame_bytes - self._side_bytes) - self._debt + debt
        allowed = max(allowed, 0.2 * len(sizes) * self._frame_bytes)
        return QP_PER_HALVING * math.log2(sum(sizes) * (1 + self._overhead.share) / allowed)

    def _step_in_bucket(self) -> float:
        """There is no time to let the references settle, so this counts what they add to the next frames."""
        sizes = self._coming_sizes(min(round(_PAYBACK_BUCKETS * self._bucket), self._second))
        surge = self._sizes.surge(self._base)
        return SUDDEN_QP_PER_HALVING / QP_PER_HALVING * self._step_to([size * surge for size in sizes], 0)

    def _rest_of_second(self) -> tuple[int, float]:
        """Its frames, and the debt that may be left after them. Most clips end on a whole second."""
        left = self._second - self._frames % self._second
        return left, _TOLERANCE * (self._frames + left) * self._frame_bytes

    def _unplanned_step(self, keyframe_bytes: float) -> float:
        """Makes a keyframe coarser where too little was saved for it, and too few frames are left to pay."""
        left, slack = self._rest_of_second()
        allowed = max((left - _LEAST_PAYING_FRAME * (left - 1)) * self._frame_bytes - self._debt + slack, 1)
        excess = max(keyframe_bytes * (1 + self._overhead.share) / allowed, 1)
        return 0 if self._bucket else min(KEYFRAME_QP_PER_HALVING * math.log2(excess), _MOST_KEYFRAME_CORRECTION)

    def _step(self) -> float:
        frames, interval = self._second, self._interval
        if 0 < interval <= _MOST_SAVING_SECONDS * self._fps:
            frames = interval * math.ceil(frames / interval)  # always with the same number of keyframes
        sizes = self._coming_sizes(frames)
        steady = self._step_to(sizes, 0)
        left, slack = self._rest_of_second()
        step = _clamp(steady, self._step_to(sizes[:left], slack), self._step_to(sizes[:left], -slack))
        return _clamp(step, steady - _MOST_CORRECTION, steady + _MOST_CORRECTION)


def _clamp(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
