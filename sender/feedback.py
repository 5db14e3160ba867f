"""Acts on what receivers say: tunes the encoder and its rate, resends, and gives up on frames that are lost."""

import logging
import math

from aiortc.rtp import (
    RTCP_PSFB_PLI,
    RTCP_RTPFB_NACK,
    RtcpPacket,
    RtcpPsfbPacket,
    RtcpReceiverInfo,
    RtcpRrPacket,
    RtcpRtpfbPacket,
)

from twinref.core.channel.rtp.arrival_report import ArrivalReport
from twinref.core.channel.rtp.packet import stream_id
from twinref.core.channel.rtp.rtcp import COMPACT_SECOND, PlayoutHint
from twinref.core.codec.fec.format import REPAIR_WINDOW
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.congestion import LONG_QUEUE, CongestionControl, RateLimits
from twinref.core.sender.delivery import Delivery, LinkState
from twinref.core.sender.loss_estimate import SAMPLE_SECONDS, LossEstimate
from twinref.core.sender.metrics import SenderMetrics
from twinref.core.sender.resends import MAX_RESENDS, RESEND_SLACK, Resender
from twinref.core.sender.steerable import SteerableEncoder
from twinref.core.sender.transmitter import Datagram, SentPacket, Transmitter

SILENCE = 1.0  # four missed reports
_ASSUMED_ROUND_TRIP = 0.1
_KEYFRAME_SLACK = 0.3  # a receiver keeps asking until the keyframe has passed its playout buffer
_RESEND_CREDIT, _TIGHT_RESEND_CREDIT = 0.4, 0.2  # seconds of the stream; the second where the link is kept full
_NEVER_HEARD_SECONDS = 3.0

log = logging.getLogger(__name__)


class Feedback:
    def __init__(
        self, transmitter: Transmitter, metrics: SenderMetrics, encoder: SteerableEncoder, coding: CodingSettings
    ):
        self._transmitter, self._metrics = transmitter, metrics
        self._period = float(1 / transmitter.fps)
        self._estimate = LossEstimate(coding.expect_loss, coding.expect_burst)
        self._resender = Resender(transmitter, self._give_up)
        self._delivery: Delivery | None = None
        self._congestion: CongestionControl | None = None
        self._round_trip: float | None = None
        self._heard: float | None = None
        self._arrivals_heard = self._last_keyframe = -math.inf
        self._keyframe_index = 0
        self._next_sample: dict[int, float] = {}
        self._asks_for_repairs = False
        self._awaits_first_feedback = True
        self.steer(encoder, coding)

    @property
    def round_trip(self) -> float:
        return _ASSUMED_ROUND_TRIP if self._round_trip is None else self._round_trip

    def steer(self, encoder: SteerableEncoder, coding: CodingSettings) -> None:
        self._encoder, self._coding = encoder, coding
        self._encoder_start = self._transmitter.frames
        budget = coding.budget(float(self._transmitter.fps))
        self._has_parity = coding.scheme == "adaptive" and coding.parity != 0
        self._wait = budget.jitter + self._period * budget.lookahead * (coding.scheme == "adaptive")
        limits = RateLimits.of(coding)
        if limits != (self._congestion and self._congestion.limits):
            self._congestion = limits and CongestionControl(limits, self._period)
        self._resender.credit_seconds = _TIGHT_RESEND_CREDIT if limits else _RESEND_CREDIT

    def note_keyframe(self, now: float) -> None:
        self._last_keyframe, self._keyframe_index = now, self._transmitter.frames - 1

    def target(self, now: float) -> int | None:
        """The bitrate that the link is thought to carry. None where the rate is fixed."""
        return self._congestion.target(now) if self._congestion else None

    def check(self, now: float) -> None:
        """Goes back to coding as without feedback once it has stopped."""
        if self._heard is not None and now - self._heard > max(SILENCE, 3 * self._period):
            backing_off = ", and lowering the rate" if self._congestion else ""
            log.warning("feedback has stopped; coding for the expected loss again%s", backing_off)
            self._heard, self._asks_for_repairs = None, False
            self._metrics.forget_link()
            self._encoder.set_feedback(False)
            self._encoder.expect(self._coding.expect_loss, self._coding.expect_burst)
        elif self._awaits_first_feedback and self._transmitter.frames * self._period > _NEVER_HEARD_SECONDS:
            self._awaits_first_feedback = False
            backing_off = ", so the rate stays at its least" if self._congestion else ""
            log.warning("no feedback has come%s: is the receiver running, and with --feedback?", backing_off)

    def receive(self, data: bytes, now: float) -> list[tuple[Datagram, int]]:
        """The packets to send again, each with the size of its payload."""
        try:
            messages, arrivals = RtcpPacket.parse(data), ArrivalReport.find(data)
        except ValueError:
            self._metrics.feedback["invalid"].inc()
            return []
        if self._is_from_receiver(data) and (hint := PlayoutHint.find(data)):
            self._wait = min(hint.jitter + hint.lookahead * self._period, REPAIR_WINDOW * self._period / 2)
        asked: list[SentPacket] = []
        for arrival_report in arrivals:
            if self._is_ours(arrival_report.ssrc):
                self._on_arrivals(arrival_report, now)
        for message in messages:
            match message:
                case RtcpRrPacket():
                    for report in message.reports:
                        if self._is_ours(report.ssrc):
                            self._on_report(message.ssrc, report, now)
                case RtcpRtpfbPacket() if message.fmt == RTCP_RTPFB_NACK and self._is_ours(message.media_ssrc):
                    self._metrics.feedback["nack"].inc()
                    asked += self._look_up(message.media_ssrc, message.lost)
                case RtcpPsfbPacket() if message.fmt == RTCP_PSFB_PLI and self._is_ours(message.media_ssrc):
                    self._on_picture_loss(now)
        chosen = self._resender.choose(asked, self.round_trip, self._transmitter.bitrate(now), now)
        return [(sent.resend(now), len(sent.packet.payload)) for sent in chosen]

    def _is_ours(self, ssrc: int) -> bool:
        return stream_id(ssrc) == self._transmitter.ssrc

    def _is_from_receiver(self, data: bytes) -> bool:
        return self._delivery is not None and self._delivery.reporter == int.from_bytes(data[4:8])

    def _on_arrivals(self, report: ArrivalReport, now: float) -> None:
        delivery = self._delivery
        if delivery is None or (delivery.reporter != report.reporter and now - self._arrivals_heard > SILENCE / 2):
            delivery = Delivery(self._transmitter, report.reporter)
        delivery.counts_overflow = self._congestion is None
        link = delivery.add(report, now) if delivery.reporter == report.reporter else None
        self._metrics.feedback["arrivals" if link else "stale"].inc()
        if link is None:
            return
        if delivery is not self._delivery:
            self._welcome(report)
        # Arrival reports come only from twinref's receiver, which also asks for what it lacks.
        self._delivery, self._arrivals_heard, self._asks_for_repairs = delivery, now, True
        if link.sample:
            self._estimate.add(link.sample)
        self._add_round_trip(link.round_trip)
        self._metrics.queue_delay.set(link.queue)
        self._metrics.overflow_losses.inc(link.overflows)
        self._follow_capacity(delivery, link, now)
        self._tune(now)

    def _welcome(self, first: ArrivalReport) -> None:
        """A receiver that has missed the last keyframe would ask for one, but only after its playout wait."""
        sent = self._transmitter.find(first.ssrc, first.begin)
        if sent and sent.tag.index > self._keyframe_index:
            self._encoder.request_keyframe()

    def _follow_capacity(self, delivery: Delivery, link: LinkState, now: float) -> None:
        if self._congestion:
            self._congestion.update(link, self._transmitter.bitrate(now), now)
            # Resends would only lengthen a long queue, so a loss there is coded around.
            self._resender.credit_seconds = _TIGHT_RESEND_CREDIT if link.queue <= LONG_QUEUE else 0
            if self._congestion.path_has_lengthened(now):
                self._congestion.rebase()
                delivery.rebase()

    def _on_report(self, reporter: int, report: RtcpReceiverInfo, now: float) -> None:
        self._metrics.feedback["report"].inc()
        if self._delivery and self._delivery.reporter == reporter:
            return  # Its arrival reports say all this sooner. They also stop when nothing arrives, as these do not.
        if now - self._arrivals_heard < SILENCE:
            return
        if (left := self._transmitter.report_time(report.lsr)) is not None:
            self._add_round_trip(max(now - left - report.dlsr / COMPACT_SECOND, 0.0))
        if now >= self._next_sample.get(report.ssrc, now):  # Its counts are totals, so those between can be left out.
            self._next_sample[report.ssrc] = now + 0.9 * SAMPLE_SECONDS
            self._estimate.add_report(reporter, report)
        if self._congestion and self._transmitter.find(report.ssrc, report.highest_sequence):
            self._congestion.hold(report.fraction_lost / 256, now)
        self._tune(now)

    def _add_round_trip(self, sample: float) -> None:
        self._round_trip = sample if self._round_trip is None else 0.8 * self._round_trip + 0.2 * sample
        self._metrics.round_trip.set(self._round_trip)

    def _tune(self, now: float) -> None:
        if self._heard is None:
            log.info("feedback is arriving")
        self._heard, self._awaits_first_feedback = now, False
        alive = self._asks_for_repairs and self.round_trip < REPAIR_WINDOW * self._period
        # A loss shows only when a later packet arrives, which may be the next frame's.
        attempts = int((self._wait - self._period / 2) / (self.round_trip + RESEND_SLACK))
        in_time = min(max(attempts, 0), MAX_RESENDS) * alive
        # A receiver that still asks after its playout wait has not been helped by parity.
        self._resender.patience = self._wait + 2 * self._period if self._has_parity and not in_time else 0.0
        self._encoder.expect(self._estimate.loss, self._estimate.burst)
        self._encoder.set_feedback(alive, in_time)
        self._metrics.feedback_up.set(1)
        self._metrics.reported_loss.set(self._estimate.loss)
        self._metrics.reported_burst.set(self._estimate.burst)

    def _on_picture_loss(self, now: float) -> None:
        self._metrics.feedback["pli"].inc()
        self._asks_for_repairs = True
        if now - self._last_keyframe > self.round_trip + _KEYFRAME_SLACK:
            self._encoder.request_keyframe()

    def _look_up(self, ssrc: int, lost: list[int]) -> list[SentPacket]:
        found = [sent for number in lost if (sent := self._transmitter.find(ssrc, number))]
        self._asks_for_repairs |= bool(found)
        for sent in found:
            if not sent.nacked:
                sent.nacked = True
                before = self._transmitter.find(ssrc, sent.packet.sequence - 1)
                self._estimate.add_loss(starts_burst=not (before and before.nacked))
        return found

    def _give_up(self, frames: set[int]) -> None:
        """Frames from before the present encoder's first keyframe no longer matter."""
        if current := sorted(index for index in frames if index >= self._encoder_start):
            self._metrics.abandoned.inc(len(current))
            for index in current:
                self._encoder.avoid(index)
