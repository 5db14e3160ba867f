"""Each frame's quantiser: fixed, or steered to a bitrate."""

import math
from collections import deque
from typing import NamedTuple

from twinref.core.codec.macroblock import MAX_QP
from twinref.core.codec.plan import Plan
from twinref.core.video.frame import VideoFormat

PEAK_RATIO = 1.3  # No second of the stream holds more than this times the bitrate.

_PEAK_SAFETY = 0.96  # Even the coarsest frames take some bytes.
_QP_PER_HALVING, KEYFRAME_QP_PER_HALVING = 6.0, 8.5  # of a frame's size
_FIRST_KEYFRAME_SECONDS = 0.5
# A debt is paid back fast while the stream is short, so that a clip of any length ends near its bitrate.
_LEAST_PAYBACK_SECONDS, _MOST_PAYBACK_SECONDS, _PAYBACK_SHARE = 0.7, 1.2, 0.25
_MOST_SAVING_SECONDS = 3  # Keyframes that come at least this often are saved up for.
_MOST_CREDIT_SECONDS = 1.0  # Bits that an easy scene could not use are not all made up for later.
_PARAMETER_SET_BYTES = 80
_QCIF_PIXELS = 176 * 144


class Overhead(NamedTuple):
    """What a scheme spends on protection."""

    share: float = 0  # of parity, which follows the frames that it protects
    owed: float = 0  # bytes of it
    keyframe_interval: int = 0


class FixedQp:
    def __init__(self, qp: int) -> None:
        self._qp = qp

    def choose(self, plan: Plan) -> float:
        return min(max(self._qp + plan.qp_offset, 0), MAX_QP)

    def retry(self, qp: float, size: int) -> float | None:
        """A coarser quantiser to code the frame again with, where its slices came out too large."""
        return None

    def record(self, plan: Plan, qp: float, size: int, total: int, overhead: Overhead) -> None:
        """`size` counts the frame's slices, and `total` everything that is sent for it."""

    def charge(self, size: int) -> None:
        """Counts bytes that were sent outside any frame."""

    def retarget(self, bitrate: int) -> None:
        """Aims at another rate from the next frame."""


class TargetBitrate(FixedQp):
    """Frame sizes halve for every six steps of the quantiser, from a complexity that follows the recent frames."""

    def __init__(self, bitrate: int, video: VideoFormat, gop: int, overhead: Overhead) -> None:
        self._gop, self._overhead = gop, overhead
        self._fps = float(video.fps)
        self._frame_bytes = bitrate / 8 / self._fps
        self._second = max(round(self._fps), 1)
        self._recent: deque[int] = deque(maxlen=self._second - 1)
        self._debt = self._unbilled = 0.0
        self._side_bytes = 0.0
        self._frames = 0
        self._complexity: dict[float, float] = {}  # by the plan's offset: the size at quantiser 0
        self._keyframe_complexity = 0.0
        self._offsets: deque[float] = deque(maxlen=12)
        pixels = video.width * video.height
        # Larger pictures need fewer bits for each pixel.
        density = 8 * self._frame_bytes / (1 + overhead.share) / pixels * (pixels / _QCIF_PIXELS) ** 0.3
        self._base = min(max(23 - 4 * math.log2(density / 0.4), 10), 45)

    def _room(self) -> float:
        """The most that this frame's slices may take."""
        room = PEAK_RATIO * _PEAK_SAFETY * self._frame_bytes * self._second - sum(self._recent) - self._unbilled
        # While the first second fills, its later frames need their share too.
        room -= (self._second - 1 - len(self._recent)) * self._frame_bytes * (PEAK_RATIO - _FIRST_KEYFRAME_SECONDS)
        fixed = max(self._side_bytes - self._overhead.share * self._frame_bytes / (1 + self._overhead.share), 0)
        room -= self._overhead.owed + 1.5 * fixed + _PARAMETER_SET_BYTES
        return max(room / (1 + self._overhead.share), self._frame_bytes / 8)

    def _predicted(self, offset: float, base: float) -> float:
        return float(self._complexity[offset] * 2 ** (-(base + offset) / _QP_PER_HALVING))

    def _predicted_keyframe(self) -> float:
        return float(self._keyframe_complexity * 2 ** (-self._base / KEYFRAME_QP_PER_HALVING))

    def choose(self, plan: Plan) -> float:
        if self._offsets:
            seconds = min(max(_PAYBACK_SHARE * self._frames / self._fps, _LEAST_PAYBACK_SECONDS), _MOST_PAYBACK_SECONDS)
            wanted = self._frame_bytes - self._side_bytes - self._debt / (seconds * self._fps)
            expected = sum(self._predicted(offset, self._base) for offset in self._offsets) / len(self._offsets)
            interval = self._overhead.keyframe_interval or self._gop
            if 0 < interval <= _MOST_SAVING_SECONDS * self._fps:
                expected += (self._predicted_keyframe() - expected) / interval
            step = _QP_PER_HALVING * math.log2(expected / max(wanted, 0.2 * self._frame_bytes))
            reach = 3 if self._frames < 12 else 1
            self._base = min(max(self._base + min(max(step, -reach), 2 * reach), -6), MAX_QP + 6)
        qp = self._base + plan.qp_offset
        if plan.is_keyframe:
            qp += KEYFRAME_QP_PER_HALVING * math.log2(max(self._predicted_keyframe() / (0.9 * self._room()), 1))
        elif plan.qp_offset in self._complexity:
            excess = self._predicted(plan.qp_offset, self._base) / (0.7 * self._room())
            qp += _QP_PER_HALVING * math.log2(max(excess, 1))
        return min(max(qp, 0), MAX_QP)

    def retry(self, qp: float, size: int) -> float | None:
        excess = size / self._room()
        if excess <= 1 or qp >= MAX_QP:
            return None
        return min(qp + 1 + 1.4 * _QP_PER_HALVING * math.log2(excess), MAX_QP)

    def record(self, plan: Plan, qp: float, size: int, total: int, overhead: Overhead) -> None:
        sent = total + self._unbilled
        cost = sent + overhead.owed - self._overhead.owed
        self._overhead, self._unbilled = overhead, 0
        self._frames += 1
        self._recent.append(round(sent))
        least = -_MOST_CREDIT_SECONDS * self._fps * self._frame_bytes
        self._debt = min(max(self._debt + cost - self._frame_bytes, least), -2 * least)
        if plan.is_keyframe:
            self._keyframe_complexity = size * 2 ** ((qp - plan.qp_offset) / KEYFRAME_QP_PER_HALVING)
            if self._gop != 1:
                return
        if plan.repeats:
            return
        self._side_bytes += (cost - size - self._side_bytes) / min(len(self._offsets) + 1, 8)
        seen = size * 2 ** (qp / _QP_PER_HALVING)
        known = self._complexity.get(plan.qp_offset, seen)
        self._complexity[plan.qp_offset] = known + 0.3 * (seen - known)
        self._offsets.append(plan.qp_offset)

    def charge(self, size: int) -> None:
        self._unbilled += size

    def retarget(self, bitrate: int) -> None:
        ratio = bitrate / 8 / self._fps / self._frame_bytes
        self._frame_bytes *= ratio
        self._base -= _QP_PER_HALVING * math.log2(ratio)
        self._recent = deque((round(size * ratio) for size in self._recent), self._recent.maxlen)
