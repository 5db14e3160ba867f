"""The default scheme: parity, keyframes and references as a simulation of the link says they are worth."""

import math
from dataclasses import replace

from twinref.core.codec.fec.layout import packet_span
from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.frame_sizes import KEYFRAME_QP_PER_HALVING
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.rate_control import Overhead
from twinref.core.codec.schemes.base import CodeFrame, LinkForecast, Scheme
from twinref.core.codec.schemes.groups import Prediction, group_for
from twinref.core.codec.schemes.planner import ParitySchedule, ProtectionPlanner
from twinref.core.codec.schemes.protection import THUMBNAIL_SHARE
from twinref.core.codec.schemes.sweep import IntraSweep
from twinref.core.codec.schemes.thumbnails import Thumbnails
from twinref.core.codec.search.drift import DriftTracker
from twinref.core.codec.settings import DEFAULT_GOP, CodingSettings
from twinref.core.codec.side.messages import Message, StreamInfo
from twinref.core.codec.side.sketch import Sketches

_FIRST_KEYFRAME_RATIO = 2  # a guess at what a keyframe takes more than an anchor, in mean frames
_FIRST_PICTURE_SHARE = 0.75  # and at the pictures' share of the bitrate
_KEYFRAME_FRAMES = 10  # With a fixed quantiser, a guess at a keyframe's size over a predicted frame's
_GUESSED_MACROBLOCK_BYTES = 6  # and at a predicted frame's size
_MEMORY_FRAMES = 18
# Of a keyframe's extra bytes, this many mean frames come back as quality, but this share is always spent. Measured
# on the 720p tuning clips.
_KEYFRAME_RETURN, _LEAST_KEYFRAME_COST = 2, 0.65
_LEAST_KEYFRAME_RATIO = 1.4  # No clip measured less, and the estimate is noisy.
_REVISION_FRAMES = 6
_DRIFT_WEIGHT = 1.5
_BITS_FOR_TWO = 22  # a macroblock. Below it, B slices cost more than a second hypothesis saves.
_DAMAGED_FOR_SLICES = 0.12  # of the frames
_SLICE_MARGIN = 4  # bytes, for its length and for emulation prevention
_BAND_SHARE = 0.4  # of a mean frame's bytes, for a band of an intra sweep
_SWEEP_SHARE = 1 / 3  # of the recovery time, at most
_UNEVEN_BUCKET = 4  # In a bucket of fewer mean frames, anchors are no finer than the rest.


class Adaptive(Scheme):
    def __init__(self, settings: CodingSettings, coder: FrameCoder, forecast: LinkForecast) -> None:
        super().__init__(settings, coder, forecast)
        budget, expects_loss = settings.budget(forecast.fps), settings.expect_loss > 0
        self._bucket = budget.bucket * forecast.fps if budget.bucket and forecast.bitrate else math.inf  # mean frames
        # Frames that are one packet each are lost whole, and little parity can arrive while the receiver waits.
        usual_bytes = forecast.bitrate / 8 / forecast.fps or _GUESSED_MACROBLOCK_BYTES * coder.count
        self._is_one_packet = usual_bytes <= (settings.mtu or math.inf)
        whole_frames = expects_loss and self._is_one_packet
        self._group = group_for(
            coder.count, loses_whole_frames=whole_frames, needs_even_sizes=self._bucket < _UNEVEN_BUCKET
        )
        self.references = size = len(self._group.offsets)
        self._has_two = settings.hypotheses > 1 and settings.profile != "baseline"
        self.suits_openh264 = self._has_two
        self.constrained_intra = whole_frames
        self.cuts_scenes = self._bucket == math.inf
        self.info = StreamInfo(lookahead=budget.lookahead if expects_loss or settings.parity else 0, adaptive=True)
        wait = self.info.lookahead
        self._parity = ParitySchedule(settings, wait)
        self._sketches = Sketches(coder, wait if settings.sketches else 0) if self._is_one_packet else None
        self._thumbnails = Thumbnails(settings.mtu or 0, wait)
        self._drift = DriftTracker(coder.job, coder.count, size)
        self._sweep = IntraSweep(coder, size)
        self._planner = ProtectionPlanner(
            settings, forecast, wait, size, chain=whole_frames and self._bucket == math.inf
        )
        self._frame_bytes = _FIRST_PICTURE_SHARE * forecast.bitrate / 8 / forecast.fps
        self._keyframe_bytes = self._base_qp = 0.0  # at the present base quantiser
        self._frames = self._since_refresh = 0  # coded in all, and from the last keyframe or start of a sweep
        self._needed = 0  # frames that the next depends on: back to the last keyframe or start of a finished sweep
        self._revised_for: tuple[object, ...] = ()
        self._revise()

    @property
    def overhead(self) -> Overhead:
        return Overhead(
            self._protection.share,
            self._parity.owed,
            self._protection.interval if self._keyframe_fits else 0,
            self._group.cascade(self.coder.lasting),
            self.keyframe_plan().qp_offset,
            self._sweep.is_running,
            self._parity.promptness,
        )

    @property
    def gop(self) -> int:
        # A keyframe that has to fit a small bucket is coarse, so by default a sweep stands in for it.
        return 0 if self.settings.gop == DEFAULT_GOP and self._bucket < math.inf else self.settings.gop

    def wants_keyframe(self, age: int) -> bool:
        return self._keyframe_fits and self._is_refresh_due

    def keyframe_plan(self) -> Plan:
        return self._group.keyframe_plan(self.settings.keyframe_qp_offset, self.coder.lasting)

    def plan(self, age: int) -> Plan:
        plan = self._group.plan(age, self._prediction(), self.coder.lasting, self._protection.is_chained)
        # Drift counts by the share of the time that the receiver is expected to have any.
        weight = min(_DRIFT_WEIGHT * self._protection.damaged, 1) * self.settings.drift_tracking
        return replace(plan, drift_weight=weight if self._sketches else 0, forced=self._sweep.prepare())

    def code(self, plan: Plan, code_frame: CodeFrame) -> CodedPicture:
        # A keyframe in slices of one packet mends most of the picture even while the link is bad.
        is_exposed = self._protection.damaged > (_DAMAGED_FOR_SLICES if self._frames else 0)
        is_cut = self.constrained_intra or (plan.is_keyframe and is_exposed)
        mtu = self.settings.mtu
        self.coder.slice_bytes = packet_span(mtu) - _SLICE_MARGIN if mtu and is_cut else None
        return code_frame(plan)

    def side_messages(self, index: int, coded: CodedPicture) -> list[Message]:
        self._measure(coded)
        forecast = self.forecast
        conditions = self._frames // _REVISION_FRAMES, coded.plan.is_keyframe, forecast.has_feedback, forecast.resends
        if conditions != self._revised_for:
            self._revised_for = conditions
            self._revise()
        thumbnail_bytes = THUMBNAIL_SHARE * self._frame_bytes * self._protection.has_thumbnails
        messages = self._thumbnails.messages(coded, thumbnail_bytes)
        if not self._sketches:
            return messages
        loss = self.forecast.loss
        messages += self._parity.messages(index, coded, self._protection.share, self._frame_bytes)
        messages += self._sketches.messages(coded, loss, self._frame_bytes)
        if loss:
            self._drift.add(coded.frame.grid, self._sketches.errors, loss)
        return messages

    def finish(self, index: int, coded: CodedPicture, nals: list[bytes]) -> list[bytes]:
        nals = self._parity.added_to(nals, index, coded.plan.is_keyframe, self._protection.share, self._needed + 1)
        self._advance(coded)
        return nals

    @property
    def _keyframe_fits(self) -> bool:
        return self._keyframe_bytes <= self._bucket * self._frame_bytes or not self._keyframe_bytes

    @property
    def _is_refresh_due(self) -> bool:
        return 0 < self._protection.interval <= self._since_refresh and not self._sweep.is_running

    @property
    def _keyframe_ratio(self) -> float:
        """What a keyframe costs more than an anchor, in mean frames."""
        if not self._keyframe_bytes:
            return _FIRST_KEYFRAME_RATIO
        offsets = self._group.cascade(self.coder.lasting)
        anchor = 1 + (sum(offsets) / len(offsets) - offsets[0]) / 3  # about its size over the mean
        extra = max(self._keyframe_bytes / self._frame_bytes - anchor, 0)
        return max(extra - _KEYFRAME_RETURN, _LEAST_KEYFRAME_COST * extra, _LEAST_KEYFRAME_RATIO)

    def _prediction(self) -> Prediction:
        is_detailed = 8 * self._frame_bytes > _BITS_FOR_TWO * self.coder.count
        # Direct prediction reads the motion of a reference, which a decoder that starts at a sweep may lack.
        if self._has_two and (is_detailed or self.constrained_intra) and not self._sweep.is_limiting:
            return Prediction.BOTH
        return Prediction.PREVIOUS if self.coder.effort == "fast" else Prediction.EITHER

    def _sweep_frames(self, interval: int) -> int:
        wanted = math.ceil(self._keyframe_bytes / (_BAND_SHARE * self._frame_bytes))
        recovery = self.settings.recovery_time * self.forecast.fps or math.inf
        return max(int(min(wanted, self.coder.rows, _SWEEP_SHARE * recovery, interval - self.references)), 1)

    @property
    def _recovery_frames(self) -> int | None:
        """An outage may end just after a refresh began. The next must be over this many frames later, to be shown."""
        if self.forecast.has_feedback or not self.settings.recovery_time:
            return None
        return int(self.settings.recovery_time * self.forecast.fps) - self.info.lookahead - 1

    def _longest_interval(self) -> int:
        limits = [self.settings.gop] if self.settings.gop else []
        if (frames := self._recovery_frames) is not None:
            limits.append(max(frames - (0 if self._keyframe_fits else self._sweep_frames(frames)), 1))
        longest = min(limits, default=0)
        return longest if longest == self.settings.gop else longest - longest % self.references or longest

    def _measure(self, coded: CodedPicture) -> None:
        if coded.plan.repeats:
            return
        base_qp = coded.headers[0].qp - coded.plan.qp_offset
        if coded.plan.is_keyframe:
            self._keyframe_bytes, self._base_qp = coded.size, base_qp
            self._frame_bytes = self._frame_bytes or coded.size / _KEYFRAME_FRAMES
            return
        self._frame_bytes += (coded.size - self._frame_bytes) / _MEMORY_FRAMES
        step = (base_qp - self._base_qp) / _MEMORY_FRAMES
        self._base_qp += step
        self._keyframe_bytes *= 2 ** (-step / KEYFRAME_QP_PER_HALVING)

    def _advance(self, coded: CodedPicture) -> None:
        """Readies the next frame."""
        plan = coded.plan
        self._frames += 1
        self._since_refresh = 1 if plan.is_keyframe else self._since_refresh + 1
        self.sweep_ahead = 0
        if plan.is_keyframe:
            self._sweep.cancel()
        else:
            self._sweep.advance(was_repeated=(plan.forced is None and self._sweep.is_running) or plan.repeats)
        self._needed = self._needed + 1 if self._sweep.is_running else self._since_refresh
        if self._is_refresh_due and not self._keyframe_fits:
            self._start_sweep(coded.source)

    def _start_sweep(self, source: PaddedPicture) -> None:
        self.sweep_ahead = self._sweep_frames(self._protection.interval)
        if (frames := self._recovery_frames) is not None:  # The interval may have been chosen for a shorter sweep.
            self.sweep_ahead = max(min(self.sweep_ahead, frames + 1 - self._since_refresh), 1)
        self._sweep.start(self.sweep_ahead, source.frame(16 * self.coder.columns, 16 * self.coder.rows).planes[0])
        self._since_refresh = 0

    def _revise(self) -> None:
        sent = self.forecast.bitrate / 8 / self.forecast.fps or self._frame_bytes / _FIRST_PICTURE_SHARE
        shortest = 0 if self._keyframe_fits else self._sweep_frames(DEFAULT_GOP) + self.references
        self._protection = self._planner.revise(sent, self._keyframe_ratio, shortest, self._longest_interval())
