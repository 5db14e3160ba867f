"""The default scheme: each block is predicted by what the receiver is expected to see.

The damage that a loss does all the same is ended by parity or by keyframes, whichever suits the video and the link.
"""

import math

import numpy as np

from twinref.core.codec.fec.budget import ParityBudget
from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.macroblock import MAX_REFERENCES
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.rate_control import KEYFRAME_QP_PER_HALVING, Overhead
from twinref.core.codec.schemes.base import LinkForecast, Scheme
from twinref.core.codec.schemes.protection import GROUP, KEYFRAME_BUDGET, Protection, simulated_channel
from twinref.core.codec.search.drift import track_drift
from twinref.core.codec.settings import CodingSettings
from twinref.core.codec.side.messages import Message, StreamInfo
from twinref.core.codec.side.sketch import Sketches

# The first frame of each group, its anchor, is finer than the rest, which all take their second hypothesis from it.
_QP_OFFSETS = (-1, 2, 3, 2, 3, 3)
_KEYFRAME_OFFSET = -3
_ANCHOR_LAMBDA, _OTHER_LAMBDA = 0.55, 0.75  # Bits buy more where later frames inherit them.

_LEAST_KEYFRAME_SECONDS = 2
_KEYFRAME_RATIO = 10  # a first guess at a keyframe's size over a predicted frame's
_PICTURE_SHARE = 0.75  # and at the pictures' share of the bitrate
_ANCHOR_RATIO = 2  # about an anchor's size over the mean
_SWITCHING_COST = 0.02
_MEMORY_FRAMES = 3 * GROUP
_DRIFT_PERSISTENCE, _DRIFT_WEIGHT = 0.99, 1.5
_PACKET_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # Coarse steps keep the simulations of the channel few.


class Adaptive(Scheme):
    references = GROUP
    cuts_scenes = True

    def __init__(self, settings: CodingSettings, coder: FrameCoder, forecast: LinkForecast) -> None:
        super().__init__(settings, coder, forecast)
        self.constrained_intra = settings.expect_loss > 0
        waits = settings.expect_loss > 0 or bool(settings.parity)
        self.info = StreamInfo(lookahead=settings.budget(forecast.fps).lookahead if waits else 0, adaptive=True)
        self._parity = ParityBudget(settings)
        self._sketches = Sketches(coder, self.info.lookahead if settings.sketches else 0)
        self._frame_bytes = _PICTURE_SHARE * (settings.bitrate or 0) / 8 / forecast.fps
        self._keyframe_bytes = 0.0  # at the present quantiser
        self._base_qp = 0.0
        self._protection = Protection()
        self._revised_for: tuple[object, ...] = ()
        self._revise()
        self._drift = np.zeros((GROUP + 1, coder.count), np.float32)
        coder.job.update(drift=self._drift)

    @property
    def overhead(self) -> Overhead:
        return Overhead(self._protection.share, self._parity.owed, self._protection.interval)

    @property
    def _keyframe_ratio(self) -> float:
        return max(self._keyframe_bytes / self._frame_bytes - _ANCHOR_RATIO, 0) if self._keyframe_bytes else 0

    def wants_keyframe(self, age: int) -> bool:
        if self.forecast.has_feedback or not (self.forecast.loss and self.settings.gop) or age % GROUP:
            return False
        if self._protection.interval:
            return age >= self._protection.interval
        # An outage can outlast any parity, and then only a keyframe ends its damage.
        return age >= max(self._keyframe_ratio / KEYFRAME_BUDGET, _LEAST_KEYFRAME_SECONDS * self.forecast.fps)

    def keyframe_plan(self) -> Plan:
        return Plan(qp_offset=_KEYFRAME_OFFSET + self.settings.keyframe_qp_offset, lambda_scale=_ANCHOR_LAMBDA)

    def plan(self, age: int) -> Plan:
        phase = age % GROUP
        # An anchor that skips the frames before it is spared their losses.
        nearest = GROUP if self._protection.interval and not phase else 1
        return Plan(
            ((nearest,), () if self.settings.profile == "baseline" else (phase or GROUP,)),
            qp_offset=_QP_OFFSETS[phase],
            lambda_scale=_OTHER_LAMBDA if phase else _ANCHOR_LAMBDA,
            # Drift counts by the share of the time that the receiver is expected to have any.
            drift_weight=min(_DRIFT_WEIGHT * self._protection.damaged, 1) * self.settings.drift_tracking,
        )

    def side_messages(self, index: int, coded: CodedPicture) -> list[Message]:
        self._measure(coded)
        conditions = index // GROUP, coded.plan.is_keyframe, self.forecast.has_feedback
        if conditions != self._revised_for:
            self._revised_for = conditions
            self._revise()
        messages = self._parity.messages(index, coded, self._protection.share, self._frame_bytes)
        loss = self.forecast.loss
        messages += self._sketches.messages(coded, loss, self._frame_bytes)
        if loss:
            job, slots = self.coder.job, len(self._drift)
            plane = self._drift[index % slots]
            track_drift(job, coded.frame.grid, self._sketches.errors, loss, _DRIFT_PERSISTENCE, plane)
            job.update(drift_planes=[(index + 1 - back) % slots * len(plane) for back in range(MAX_REFERENCES + 1)])
        return messages

    def _measure(self, coded: CodedPicture) -> None:
        if coded.plan.repeats:
            return
        base_qp = coded.headers[0].qp - coded.plan.qp_offset
        if coded.plan.is_keyframe:
            self._keyframe_bytes, self._base_qp = coded.size, base_qp
            self._frame_bytes = self._frame_bytes or coded.size / _KEYFRAME_RATIO
            return
        self._frame_bytes += (coded.size - self._frame_bytes) / _MEMORY_FRAMES
        step = (base_qp - self._base_qp) / _MEMORY_FRAMES
        self._base_qp += step
        self._keyframe_bytes *= 2 ** (-step / KEYFRAME_QP_PER_HALVING)

    def _options(self) -> list[Protection]:
        settings, forecast = self.settings, self.forecast
        if not forecast.loss:
            return [Protection(settings.parity or 0)]
        if forecast.has_feedback and not settings.parity:
            return [Protection(damaged=forecast.loss)]
        filled = math.ceil(self._frame_bytes / _PICTURE_SHARE / settings.mtu) if settings.mtu else 1
        packets = min(_PACKET_COUNTS, key=lambda count: abs(count - filled))
        loss, burst = float(f"{forecast.loss:.2g}"), round(forecast.burst * 4) / 4
        channel = simulated_channel(loss, burst, packets, self.info.lookahead)
        if settings.parity:
            return [channel.with_parity(settings.parity)]
        options = [option for option in channel.keyframe_options if option.interval <= settings.gop]
        if settings.parity is None:
            options.append(channel.best_parity)
        return options or [Protection(damaged=1)]

    def _revise(self) -> None:
        ratio, had_parity = self._keyframe_ratio, bool(self._protection.share)
        self._protection = min(
            self._options(), key=lambda one: one.cost(ratio) + _SWITCHING_COST * (bool(one.share) != had_parity)
        )
