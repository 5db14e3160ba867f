"""The default scheme: each block is predicted by what the receiver is expected to see, and parity repairs the rest."""

import math

import numpy as np

from codec.frame_coder import FrameCoder
from codec.macroblock import MAX_REFERENCES
from codec.plan import CodedPicture, Plan
from codec.rate_control import Overhead
from codec.schemes.base import Outlook, Scheme
from codec.search.drift import track_drift
from codec.settings import CodingSettings
from codec.side.messages import Message, StreamInfo
from codec.side.parity_budget import ParityBudget
from codec.side.repair_model import Protection, protection
from codec.side.sketch import Sketches

# The first frame of each group, its anchor, is finer than the rest, which all take their second hypothesis from it.
_QP_OFFSETS = (-1, 2, 3, 2, 3, 3)
_GROUP = len(_QP_OFFSETS)
_FIRST_KEYFRAME_OFFSET, _KEYFRAME_OFFSET = -3, -2
_ANCHOR_LAMBDA, _OTHER_LAMBDA = 0.55, 0.75  # Bits buy more where later frames inherit them.

_KEYFRAME_BUDGET = 0.05  # of the picture bytes
_LEAST_KEYFRAME_SECONDS = 2
_KEYFRAME_RATIO = 10  # a first guess at a keyframe's size over a predicted frame's
_PICTURE_SHARE = 0.7  # and at the pictures' share of the bitrate
_RESEND_FRAMES = 4  # about how long a resend takes
_DRIFT_PERSISTENCE = 0.99
_PACKET_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # Coarse steps keep the simulations of the channel few.


class Adaptive(Scheme):
    references = _GROUP
    cuts_scenes = True

    def __init__(self, settings: CodingSettings, coder: FrameCoder, outlook: Outlook) -> None:
        super().__init__(settings, coder, outlook)
        self.constrained_intra = settings.expect_loss > 0
        waits = settings.expect_loss > 0 or bool(settings.parity)
        self.info = StreamInfo(lookahead=settings.delay if waits else 0, adaptive=True)
        self._parity = ParityBudget(settings)
        self._sketches = Sketches(coder, self.info.lookahead if settings.sketches else 0)
        self._frame_bytes = _PICTURE_SHARE * (settings.bitrate or 0) / 8 / outlook.fps
        self._keyframe_bytes = self._bytes_since_keyframe = 0
        self._protection = self._choose_protection()
        self._drift = np.zeros((_GROUP + 1, coder.count), np.float32)
        coder.job.update(drift=self._drift)

    @property
    def overhead(self) -> Overhead:
        return Overhead(self._protection.share, self._parity.owed)

    def wants_keyframe(self, age: int) -> bool:
        """An outage can outlast any parity. Without feedback only a keyframe ends its damage, so one is saved for."""
        if self.outlook.has_feedback or not (self.outlook.loss and self.settings.gop) or age % _GROUP:
            return False
        extra = self._keyframe_bytes - 2 * self._frame_bytes  # over the anchor that it replaces
        is_affordable = extra < _KEYFRAME_BUDGET * self._bytes_since_keyframe
        return is_affordable and age >= _LEAST_KEYFRAME_SECONDS * self.outlook.fps

    def keyframe_plan(self) -> Plan:
        offset = _KEYFRAME_OFFSET if self._keyframe_bytes else _FIRST_KEYFRAME_OFFSET
        return Plan(qp_offset=offset + self.settings.keyframe_qp_offset, lambda_scale=_ANCHOR_LAMBDA)

    def plan(self, age: int) -> Plan:
        phase = age % _GROUP
        return Plan(
            ((1,), (phase or _GROUP,)),
            qp_offset=_QP_OFFSETS[phase],
            lambda_scale=_OTHER_LAMBDA if phase else _ANCHOR_LAMBDA,
            # Drift counts for the share of the time that the receiver is expected to have any.
            drift_weight=self._protection.damaged * self.settings.drift_tracking,
        )

    def side_messages(self, index: int, coded: CodedPicture) -> list[Message]:
        self._measure(coded)
        self._protection = self._choose_protection()
        messages = self._parity.messages(index, coded, self._protection.share, self._frame_bytes)
        loss = self.outlook.loss
        messages += self._sketches.messages(coded, loss, self._frame_bytes)
        if loss:
            job, slots = self.coder.job, len(self._drift)
            plane = self._drift[index % slots]
            track_drift(job, coded.frame.grid, self._sketches.errors, loss, _DRIFT_PERSISTENCE, plane)
            job.update(drift_planes=[(index + 1 - back) % slots * len(plane) for back in range(MAX_REFERENCES + 1)])
        return messages

    def _measure(self, coded: CodedPicture) -> None:
        self._bytes_since_keyframe += coded.size
        if coded.plan.is_keyframe:
            self._keyframe_bytes, self._bytes_since_keyframe = coded.size, 0
            self._frame_bytes = self._frame_bytes or coded.size / _KEYFRAME_RATIO
        elif not coded.plan.repeats:
            self._frame_bytes += (coded.size - self._frame_bytes) / (3 * _GROUP)

    def _choose_protection(self) -> Protection:
        settings, outlook = self.settings, self.outlook
        if outlook.has_feedback and settings.parity is None:
            return Protection(0, min(outlook.loss * _RESEND_FRAMES / outlook.burst, 1), _RESEND_FRAMES)
        packets = 1
        if settings.mtu:
            filled = math.ceil(self._frame_bytes / _PICTURE_SHARE / settings.mtu)
            packets = min(_PACKET_COUNTS, key=lambda count: abs(count - filled))
        loss, burst = float(f"{outlook.loss:.2g}"), round(outlook.burst * 4) / 4
        return protection(loss, burst, packets, self.info.lookahead, settings.parity)
