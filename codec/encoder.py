"""Source frames in, access units out."""

from dataclasses import dataclass, replace

import numpy as np

from twinref.core.codec.announcer import Announcer
from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.jit.loader import load
from twinref.core.codec.nal import is_slice
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.rate_control import FixedQp, TargetBitrate
from twinref.core.codec.refresh import refresh_policy
from twinref.core.codec.schemes.base import LinkForecast
from twinref.core.codec.schemes.registry import SCHEMES
from twinref.core.codec.schemes.sweep import recovery_point
from twinref.core.codec.search.state import ONLY_INTRA
from twinref.core.codec.settings import DEFAULT_QP, PACKET_OVERHEAD, CodingSettings, Effort
from twinref.core.codec.side.messages import Message, side_nal
from twinref.core.codec.side.separation import first_motion, without_first_motion
from twinref.core.codec.syntax.parameter_sets import PictureSet, SequenceSet, fits_limits
from twinref.core.codec.syntax.slice_header import SliceHeader, Weights
from twinref.core.codec.track import Track
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat

_SCENE_CUT_INTRA_SHARE = 0.6
_LEAST_SCENE_FRAMES = 8
_EARLY_REPEAT = 4  # Parameter sets go out again after this many frames, in case the first packet is lost.
_START_CODE_BYTES = 3


@dataclass
class AccessUnit:
    index: int  # of the source frame
    nals: list[bytes]  # everything that is sent for it
    description: int
    keyframe: bool
    qp: int
    recon: Frame  # what a decoder shows when nothing is lost


class Encoder:
    """The stream depends only on the frames, the settings and the calls made. One thread at a time may use it."""

    def __init__(self, format: VideoFormat, settings: CodingSettings, first_index: int = 0) -> None:
        columns, rows = -(-format.width // 16), -(-format.height // 16)
        if min(format.width, format.height) < 2 or (format.width | format.height) & 1:
            raise InputError(f"{format.width}x{format.height} cannot be coded: 4:2:0 needs an even width and height")
        if not fits_limits(columns, rows):
            raise InputError(f"{format.width}x{format.height} is above the limit of 4096x2304 samples")
        load([__name__])
        self.format, self.settings = format, settings
        self._coder = FrameCoder(columns, rows, settings)
        bitrate = settings.bitrate or settings.max_bitrate or 0
        self._forecast = LinkForecast(float(format.fps), settings.expect_loss, settings.expect_burst, bitrate=bitrate)
        self._scheme = scheme = SCHEMES[settings.scheme](settings, self._coder, self._forecast)
        self._info = replace(scheme.info, separated=settings.separation != "off", moved=settings.separation == "move")
        self.lag = int(self._info.separated)
        described = replace(format, fps=format.fps / self._info.descriptions)
        self._sequence = SequenceSet(described, columns, rows, scheme.references, profile=settings.profile)
        if scheme.suits_openh264:
            self._sequence = self._sequence.for_openh264()
        self._picture_set = PictureSet(
            settings.entropy == "cabac" and settings.profile != "baseline",
            scheme.constrained_intra,
            scheme.is_weighted,
            transform_8x8=settings.profile == "high",
        )
        highest = settings.max_bitrate or bitrate
        self._announcer = Announcer(self._sequence, self._picture_set, float(format.fps), highest)
        self._tracks = [Track(scheme.references) for _ in range(self._info.descriptions)]
        self._refresh = refresh_policy(settings, columns * rows)
        fixed = FixedQp(DEFAULT_QP if settings.qp is None else settings.qp)
        bucket = settings.budget(float(format.fps)).bucket
        self._rate = TargetBitrate(bitrate, format, scheme.gop, scheme.overhead, bucket) if bitrate else fixed
        self._index = first_index
        self._last_source: PaddedPicture | None = None
        self._held: list[AccessUnit] = []

    @property
    def effort(self) -> Effort:
        return self._coder.effort

    @effort.setter
    def effort(self, effort: Effort) -> None:
        self._coder.effort = effort

    def encode(self, frame: Frame) -> list[AccessUnit]:
        """The units that are now ready. With separation, each waits for the next frame's motion."""
        if (frame.width, frame.height) != (self.format.width, self.format.height):
            raise InputError(
                f"a {frame.width}x{frame.height} frame in a {self.format.width}x{self.format.height} stream"
            )
        self._last_source = PaddedPicture.of(frame)
        return self._code(self._last_source, repeats=False)

    def repeat(self) -> list[AccessUnit]:
        """Stands in for a source frame that there is no time to code, so that the frames keep their numbers."""
        return self._code(self._last_source or PaddedPicture.grey(self._coder.columns, self._coder.rows), repeats=True)

    def flush(self) -> list[AccessUnit]:
        held, self._held = self._held, []
        return held

    def request_keyframe(self) -> None:
        for track in self._tracks:
            track.wants_keyframe = True

    def expect(self, loss: float, burst: float) -> None:
        self._forecast.loss, self._forecast.burst = min(max(loss, 0), 1), max(burst, 1)

    def set_bitrate(self, bitrate: int) -> None:
        """The payload rate from the next frame on, parity and charged bytes included. A fixed quantiser ignores it."""
        if self._forecast.bitrate:
            self._forecast.bitrate = bitrate
            self._rate.retarget(bitrate)

    def set_feedback(self, alive: bool, resends: int = 2) -> None:
        """Whether the receiver asks for what it lacks, and how many resends of a packet fit before its deadline."""
        self._forecast.has_feedback, self._forecast.resends = alive, resends * alive

    def avoid(self, index: int) -> None:
        """Frame `index` is lost for good: predict from older pictures, or else send a keyframe."""
        self._tracks[index % len(self._tracks)].mark_lost(index)

    def charge(self, size: int) -> None:
        """Counts bytes sent outside the access units, such as resends, against the bitrate."""
        self._rate.charge(size)

    def _plan(self, track: Track, repeats: bool) -> Plan:
        if repeats and track.age:
            return Plan(((1,), ()), repeats=True)
        is_due = 0 < self._scheme.gop <= track.age * len(self._tracks) or self._scheme.wants_keyframe(track.age)
        plan = None if track.wants_keyframe or is_due else track.around_losses(self._scheme.plan(track.age))
        return plan or self._scheme.keyframe_plan()

    def _code(self, source: PaddedPicture, repeats: bool) -> list[AccessUnit]:
        track = self._tracks[self._index % len(self._tracks)]
        plan = self._plan(track, repeats)
        coded, qp = self._code_within_rate(source, track, plan)
        if self._is_scene_cut(track, coded):
            coded, qp = self._code_within_rate(source, track, self._scheme.keyframe_plan())
        if self._refresh:
            self._refresh.observe(coded)
        unit, sent_earlier = self._assemble(track, coded)
        total = 1 + sum(_START_CODE_BYTES + len(nal) for nal in unit.nals) + sent_earlier
        self._rate.record(coded.plan, qp, coded.size, total, self._scheme.overhead)
        track.add(self._index, coded)
        if self._announcer.record(total):
            self.request_keyframe()
        self._index += 1
        if not self.lag:
            return [unit]
        ready, self._held = self._held, [unit]
        return ready

    def _is_scene_cut(self, track: Track, coded: CodedPicture) -> bool:
        if not self._scheme.cuts_scenes or coded.plan.is_keyframe or track.age < _LEAST_SCENE_FRAMES:
            return False
        share = int(np.count_nonzero(coded.frame.intra)) / self._coder.count
        return self.settings.gop > 0 and share - self.settings.refresh > _SCENE_CUT_INTRA_SHARE

    def _code_within_rate(self, source: PaddedPicture, track: Track, plan: Plan) -> tuple[CodedPicture, float]:
        refreshed = self._refresh.choose() if self._refresh and not (plan.is_keyframe or plan.repeats) else None
        qp = self._rate.choose(plan)

        def code_frame(final: Plan) -> CodedPicture:
            if refreshed is not None:
                forced = np.zeros(self._coder.count, np.uint8) if final.forced is None else final.forced.copy()
                forced[refreshed] = ONLY_INTRA
                final = replace(final, forced=forced)
            header, buffer = self._header(track, final, round(qp)), track.half_planes(source)
            return self._coder.code(source, track.pictures, final, header, qp, buffer, track.colocated(final))

        while True:
            coded = self._scheme.code(plan, code_frame)
            other = None if plan.repeats else self._rate.retry(qp, coded.size)
            if other is None:
                return coded, qp
            qp = other

    def _header(self, track: Track, plan: Plan, qp: int) -> SliceHeader:
        if plan.is_keyframe:
            return SliceHeader(self._sequence, self._picture_set, qp, idr_id=track.keyframes % 256)
        weights = Weights.eighths(plan.weight, plan.lists) if self._scheme.is_weighted and plan.lists[1] else None
        frame_num = track.age % (1 << self._sequence.frame_num_bits)
        return SliceHeader(self._sequence, self._picture_set, qp, plan.lists, frame_num=frame_num, weights=weights)

    def _assemble(self, track: Track, coded: CodedPicture) -> tuple[AccessUnit, int]:
        """The frame's unit, and how many of its bytes went into the unit before."""
        sent_earlier = 0
        if self._held and not coded.plan.is_keyframe:
            nals = self._held[0].nals
            motion = side_nal([first_motion(self._coder.writer, coded)])
            nals.insert(next(place for place, nal in enumerate(nals) if is_slice(nal)), motion)
            sent_earlier = _START_CODE_BYTES + len(motion)
            if self._info.moved:
                coded.slices = without_first_motion(self._coder.writer, coded)
        messages = self._scheme.side_messages(self._index, coded)
        second = max(round(self._sequence.format.fps), 1)
        sweep = 0 if coded.plan.is_keyframe else self._scheme.sweep_ahead
        announces = coded.plan.is_keyframe or sweep or track.age % second == 0 or track.age == _EARLY_REPEAT
        sets = self._announcer.parameter_sets(coded.size if coded.plan.is_keyframe else 0)
        nals = [*sets, side_nal([self._info.message()])] if announces else []
        nals += [recovery_point(sweep - 1)] if sweep else []
        nals = self._scheme.finish(self._index, coded, nals + self._side_nals(messages) + coded.slices)
        recon = coded.picture.frame(self.format.width, self.format.height)
        description = self._index % len(self._tracks)
        return AccessUnit(
            self._index, nals, description, coded.plan.is_keyframe, coded.headers[0].qp, recon
        ), sent_earlier

    def _side_nals(self, messages: list[Message]) -> list[bytes]:
        if not messages:
            return []
        together = side_nal(messages)
        fits = not self.settings.mtu or len(together) <= self.settings.mtu - PACKET_OVERHEAD
        return [together] if fits else [side_nal([message]) for message in messages]
