"""The sender without I/O: given frames, feedback and the time, it returns packets."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from twinref.core.channel.meter import Meter
from twinref.core.channel.rtp.announcement import Announcement
from twinref.core.channel.rtp.rtcp import PlayoutHint
from twinref.core.channel.rtp.samples import SAMPLE_LAG, is_sampled, take_samples, with_samples
from twinref.core.codec.encoder import AccessUnit, Encoder
from twinref.core.codec.latency import SENDER_PROCESSING
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.congestion import RateLimits
from twinref.core.sender.feedback import Feedback
from twinref.core.sender.governor import Governor
from twinref.core.sender.metrics import SenderMetrics
from twinref.core.sender.pacer import Pacer
from twinref.core.sender.passthrough import CopiedUnit
from twinref.core.sender.steerable import EncoderFactory, SteerableEncoder
from twinref.core.sender.targets import BitrateCheck, LatencyCheck
from twinref.core.sender.transmitter import Datagram, Transmitter
from twinref.core.video.frame import Frame, VideoFormat

_RATE_WINDOW = 2.0
_WARNING_INTERVAL = 5.0
_STARTING_FRAMES = 20
_SKIP_WARNINGS = {
    "skipped": "the sender cannot keep up and is skipping frames (%d so far)",
    "starved": "the source is behind, so the last picture is repeated (%d times so far)",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SentFrame:
    index: int
    time: float
    size: int
    """Payload bytes."""
    packets: int
    keyframe: bool
    qp: int
    skipped: bool
    encode_seconds: float
    recon: Frame
    """What a receiver shows without loss."""
    delay: float = 0.0
    """Seconds from its capture until its last packet leaves."""
    target: int | None = None
    """The bitrate that it was coded for."""
    copied: bool = False
    """It came already coded, so `qp` and `recon` mean nothing."""


class SenderCore:
    """Source frame n is due at `start + n / fps`, unless its source is live and it comes with a `captured` time.

    The datagrams that the methods return go through `pacer` on their way out.

    `stopwatch` times the encoder; the default stands still, as a virtual clock does. With `shed` the sender lowers
    its effort and skips frames when it is behind. `overhead` is what a later layer adds to each packet.
    `may_pause` tells the receiver that no repeats stand in for frames that a live source is late with.
    """

    def __init__(
        self,
        format: VideoFormat,
        coding: CodingSettings,
        start: float,
        *,
        feedback: bool = False,
        samples: bool = False,
        shed: bool = False,
        overhead: int = 0,
        seed: int | None = None,
        stopwatch: Callable[[], float] = lambda: 0.0,
        on_frame: Callable[[SentFrame], None] | None = None,
        new_encoder: EncoderFactory = Encoder,
        may_pause: bool = False,
        metrics: SenderMetrics | None = None,
    ) -> None:
        self.format = format
        self.metrics = metrics or SenderMetrics()
        self.transmitter = Transmitter(format.fps, start, seed=seed)
        self.transmitter.announcement = Announcement(0, format, feedback, may_pause)
        self.pacer = Pacer(self.transmitter.note_departure)
        self.frames = self._encoded = 0
        self.target: int | None = None
        """The bitrate that frames are coded for."""
        self._make_encoder = new_encoder
        self._captured: dict[int, float] = {}  # of live frames inside the encoder
        self._bitrate_check = BitrateCheck(float(format.fps))
        self._latest = Frame.grey(format.width, format.height)
        self._sampling, self._shed, self._overhead = samples, shed, overhead
        self._stopwatch, self._on_frame = stopwatch, on_frame
        self._rate = Meter(_RATE_WINDOW)
        self._samples: dict[int, bytes] = {}  # by the frame that will carry them
        self._encode_seconds: dict[int, float] = {}  # of frames inside the encoder; skipped ones have none
        self._skips = dict.fromkeys(_SKIP_WARNINGS, 0)
        self._next_warning = dict.fromkeys(_SKIP_WARNINGS, -math.inf)
        self._use(coding, self._new_encoder(coding))
        self._feedback = Feedback(self.transmitter, self.metrics, self._encoder, coding) if feedback else None

    def due(self) -> float:
        return self.transmitter.capture_time(self.frames)

    def send(self, frame: Frame, now: float, captured: float | None = None) -> list[Datagram]:
        backlog = max(now - (self.due() if captured is None else captured), 0.0)
        self.metrics.backlog.set(backlog)
        self._sample(frame)
        self._latest = frame
        if self._shed and self.frames > self._encoder_start:
            admitted = self._is_catching_up(captured) or self._governor.admits(backlog)
            self._apply_effort()
            if not admitted:
                return self.skip(now, captured=captured)
        self._begin(now, captured)
        began = self._stopwatch()
        units = self._encoder.encode(frame)
        took = self._encode_seconds[self.frames] = self._stopwatch() - began
        self.frames += 1
        self._encoded += 1
        self.metrics.frames["encoded"].inc()
        self.metrics.encode_seconds.observe(took)
        if self._shed:
            self._governor.record(took)
        return self._transmit(units, now + took)

    def skip(self, now: float, reason: str = "skipped", captured: float | None = None) -> list[Datagram]:
        """Repeats the last picture in place of the frame that is due. The other reason is `starved`."""
        if self.frames == self._encoder_start:  # a new encoder has nothing to repeat
            return self.send(self._latest, now, captured)
        self._begin(now, captured)
        self.frames += 1
        self.metrics.frames[reason].inc()
        self._skips[reason] += 1
        if reason == "skipped" and self._is_catching_up(captured):
            if self._skips[reason] == 1:
                log.info("sender: skipping the frames that queued up while it started")
        elif now >= self._next_warning[reason]:
            self._next_warning[reason] = now + _WARNING_INTERVAL
            log.warning(_SKIP_WARNINGS[reason], self._skips[reason])
        return self._transmit(self._encoder.repeat(), now)

    def receive(self, data: bytes, now: float) -> list[Datagram]:
        resends = self._feedback.receive(data, now) if self._feedback else []
        for _, size in resends:
            self._encoder.charge(size)
            self._count_payload(size, now)
        self.metrics.packets["resend"].inc(len(resends))
        return [datagram for datagram, _ in resends]

    def recode(self, coding: CodingSettings, now: float) -> list[Datagram]:
        """Goes on with other settings from the next frame, which is a keyframe."""
        encoder = self._new_encoder(coding)  # first, so that settings which it refuses change nothing
        datagrams = self._transmit(self._encoder.flush(), now)
        self._use(coding, encoder)
        if self._feedback:
            self._feedback.steer(encoder, coding)
        return datagrams

    def finish(self, now: float) -> list[Datagram]:
        datagrams = self._transmit(self._encoder.flush(), now)
        self._bitrate_check.conclude()
        return datagrams + self.goodbye(now)

    def goodbye(self, now: float) -> list[Datagram]:
        datagrams = self.transmitter.goodbye(now)
        self.metrics.packets["rtcp"].inc(len(datagrams))
        return datagrams

    def encoder_settings(self, coding: CodingSettings) -> CodingSettings:
        if coding.mtu:
            coding = coding.model_copy(update={"mtu": coding.mtu - self._overhead})
        if limits := RateLimits.of(coding):
            coding = coding.model_copy(update={"bitrate": limits.start})
        return coding

    def _new_encoder(self, coding: CodingSettings) -> SteerableEncoder:
        return self._make_encoder(self.format, self.encoder_settings(coding), self.frames)

    def _is_catching_up(self, captured: float | None) -> bool:
        """A live source's backlog from before the start says nothing of this machine's speed."""
        return captured is not None and self._encoded < _STARTING_FRAMES

    def _begin(self, now: float, captured: float | None) -> None:
        if captured is not None:
            self._captured[self.frames] = captured
        if self._feedback:
            self._feedback.check(now)
            if target := self._feedback.target(now):
                self.target = target
                self._encoder.set_bitrate(target)
        self.metrics.target_bitrate.set(self.target or math.nan)

    def _use(self, coding: CodingSettings, encoder: SteerableEncoder) -> None:
        self.coding, self._encoder, self._encoder_start = coding, encoder, self.frames
        self.transmitter.mtu = coding.mtu and coding.mtu - self._overhead
        limits, budget = RateLimits.of(coding), coding.budget(float(self.format.fps))
        self.target = limits.start if limits else coding.bitrate
        self._pacing = self.pacer.allowance = budget.pacing
        self.transmitter.set_hint(
            PlayoutHint(coding.latency, budget.jitter, budget.lookahead) if coding.latency else None
        )
        self._latency_check = LatencyCheck(coding.latency, float(self.format.fps))
        self.metrics.target_bitrate.set(self.target or math.nan)
        self.metrics.latency_budget.set(coding.latency or math.nan)
        self._governor = Governor(float(1 / self.format.fps), coding.effort, coding.latency)
        self._level = self._governor.level
        self.metrics.effort.set(self._level)
        self.metrics.scheme.clear()
        self.metrics.scheme.labels(coding.scheme).set(1)

    def _apply_effort(self) -> None:
        level, effort = self._governor.level, self._governor.effort
        if level < self._level:
            log.warning("the sender cannot keep up, so it lowers its effort to %s", effort)
            self.metrics.effort_reductions.inc()
        elif level > self._level:
            log.info("the sender has time again, so it raises its effort to %s", effort)
        else:
            return
        self._level, self._encoder.effort = level, effort
        self.metrics.effort.set(level)

    def _sample(self, frame: Frame) -> None:
        if self._sampling and is_sampled(self.frames):
            self._samples[self.frames + SAMPLE_LAG] = take_samples(frame, self.frames)

    def _transmit(self, units: list[AccessUnit], now: float) -> list[Datagram]:
        return [datagram for unit in units for datagram in self._transmit_unit(unit, now)]

    def _transmit_unit(self, unit: AccessUnit, now: float) -> list[Datagram]:
        if samples := self._samples.pop(unit.index, None):
            nals = with_samples(unit.nals, samples)
            self._encoder.charge(sum(map(len, nals)) - sum(map(len, unit.nals)))
            unit = replace(unit, nals=nals)
        took = self._encode_seconds.pop(unit.index, None)
        packets_before, octets_before = self.transmitter.packets, self.transmitter.octets
        captured = self._captured.pop(unit.index, None)
        datagrams = self.transmitter.send(unit, now, repeated=took is None, captured=captured)
        packets, size = self.transmitter.packets - packets_before, self.transmitter.octets - octets_before
        self.metrics.packets["media"].inc(packets)
        self.metrics.packets["rtcp"].inc(len(datagrams) - packets)
        self._count_payload(size, now)
        self.pacer.bitrate = self.target or self.transmitter.bitrate(now)
        age = now - (self.transmitter.capture_time(unit.index) if captured is None else captured)
        if self.coding.latency:  # What encoding took beyond its share of the budget comes out of the pacing.
            self.pacer.allowance = max(self._pacing - max(age - SENDER_PROCESSING / float(self.format.fps), 0), 0)
        delay = age + self.pacer.wait_for(sum(len(datagram.data) for datagram in datagrams[:-1]))
        self.metrics.delay.set(delay)
        self._bitrate_check.add_frame(self.target)
        copied = isinstance(unit, CopiedUnit)
        if took is not None:
            self.metrics.qp.set(math.nan if copied else unit.qp)
            self._latency_check.add(delay)
        if unit.keyframe:
            self.metrics.keyframes.inc()
            if self._feedback:
                self._feedback.note_keyframe(now)
        if self._on_frame:
            facts = unit.index, now, size, packets, unit.keyframe, unit.qp
            self._on_frame(SentFrame(*facts, took is None, took or 0.0, unit.recon, delay, self.target, copied))
        return datagrams

    def _count_payload(self, size: int, now: float) -> None:
        self._rate.add(8 * size, now)
        self._bitrate_check.add_bytes(size)
        self.metrics.payload_bytes.inc(size)
        self.metrics.bitrate.set(self._rate.per_second(now))
