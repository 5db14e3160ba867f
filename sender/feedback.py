"""Acts on what receivers say: tunes the encoder, resends, and gives up on frames that are lost for good."""

import logging
import math
from typing import TYPE_CHECKING

from aiortc.rtp import (
    RTCP_PSFB_PLI,
    RTCP_RTPFB_NACK,
    RtcpPacket,
    RtcpPsfbPacket,
    RtcpReceiverInfo,
    RtcpRrPacket,
    RtcpRtpfbPacket,
)

from twinref.core.channel.rtp.packet import stream_id
from twinref.core.channel.rtp.rtcp import COMPACT_SECOND
from twinref.core.codec.fec.format import REPAIR_WINDOW
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.loss_estimate import LossEstimate
from twinref.core.sender.metrics import SenderMetrics
from twinref.core.sender.transmitter import Datagram, SentPacket, Transmitter

if TYPE_CHECKING:
    from twinref.core.codec.encoder import Encoder

SILENCE = 1.0  # four missed reports
MAX_RESENDS = 6
_ASSUMED_ROUND_TRIP = 0.1
_RESEND_SLACK = 0.015
_KEYFRAME_SLACK = 0.3  # a receiver keeps asking until the keyframe has passed its playout buffer

log = logging.getLogger(__name__)


class Feedback:
    def __init__(self, transmitter: Transmitter, metrics: SenderMetrics, encoder: "Encoder", coding: CodingSettings):
        self._transmitter, self._metrics = transmitter, metrics
        self._estimate = LossEstimate(coding.expect_loss, coding.expect_burst)
        self._round_trip: float | None = None
        self._heard: float | None = None
        self._last_keyframe = -math.inf
        self._obsolete_before = 0
        self.steer(encoder, coding)

    @property
    def round_trip(self) -> float:
        return _ASSUMED_ROUND_TRIP if self._round_trip is None else self._round_trip

    def steer(self, encoder: "Encoder", coding: CodingSettings) -> None:
        self._encoder, self._coding = encoder, coding
        self._encoder_start = self._transmitter.frames

    def note_keyframe(self, now: float) -> None:
        self._last_keyframe = now

    def check(self, now: float) -> None:
        """Goes back to coding as without feedback once it has stopped."""
        if self._heard is not None and now - self._heard > SILENCE:
            log.warning("feedback has stopped; coding for the expected loss again")
            self._heard = None
            self._metrics.feedback_up.set(0)
            self._encoder.set_feedback(False)
            self._encoder.expect(self._coding.expect_loss, self._coding.expect_burst)

    def receive(self, data: bytes, now: float) -> list[tuple[Datagram, int]]:
        """The packets to send again, each with the size of its payload."""
        try:
            messages = RtcpPacket.parse(data)
        except ValueError:
            self._metrics.feedback["invalid"].inc()
            return []
        wanted: list[SentPacket] = []
        for message in messages:
            match message:
                case RtcpRrPacket():
                    for report in message.reports:
                        if self._is_ours(report.ssrc):
                            self._on_report(message.ssrc, report, now)
                case RtcpRtpfbPacket() if message.fmt == RTCP_RTPFB_NACK and self._is_ours(message.media_ssrc):
                    self._metrics.feedback["nack"].inc()
                    wanted += self._look_up(message.media_ssrc, message.lost)
                case RtcpPsfbPacket() if message.fmt == RTCP_PSFB_PLI and self._is_ours(message.media_ssrc):
                    self._on_picture_loss(now)
        return [(sent.resend(now), len(sent.packet.payload)) for sent in wanted if self._worth_resending(sent, now)]

    def _is_ours(self, ssrc: int) -> bool:
        return stream_id(ssrc) == self._transmitter.ssrc

    def _on_report(self, reporter: int, report: RtcpReceiverInfo, now: float) -> None:
        if self._heard is None:
            log.info("feedback is arriving")
        self._heard = now
        if (left := self._transmitter.report_time(report.lsr)) is not None:
            sample = max(now - left - report.dlsr / COMPACT_SECOND, 0.0)
            self._round_trip = sample if self._round_trip is None else 0.8 * self._round_trip + 0.2 * sample
            self._metrics.round_trip.set(self._round_trip)
        self._estimate.add_report(reporter, report)
        self._encoder.expect(self._estimate.loss, self._estimate.burst)
        self._encoder.set_feedback(self.round_trip * self._transmitter.fps < REPAIR_WINDOW)
        self._metrics.feedback["report"].inc()
        self._metrics.feedback_up.set(1)
        self._metrics.reported_loss.set(self._estimate.loss)

    def _on_picture_loss(self, now: float) -> None:
        self._metrics.feedback["pli"].inc()
        if now - self._last_keyframe > self.round_trip + _KEYFRAME_SLACK:
            self._encoder.request_keyframe()

    def _look_up(self, ssrc: int, lost: list[int]) -> list[SentPacket]:
        found = [sent for number in lost if (sent := self._transmitter.find(ssrc, number))]
        for sent in found:
            if not sent.nacked:
                sent.nacked = True
                before = self._transmitter.find(ssrc, sent.packet.sequence - 1)
                self._estimate.add_loss(starts_burst=not (before and before.nacked))
        return found

    def _worth_resending(self, sent: SentPacket, now: float) -> bool:
        index = sent.tag.index
        if index < self._obsolete_before:
            return False
        # Receivers repeat a NACK until the packet comes, so most repeats cross the resend on its way.
        if sent.resent_at is not None and now - sent.resent_at < self.round_trip + _RESEND_SLACK:
            return False
        # The resend travels as long as the original would have, so it is late by just the time since then.
        frames_late = (now - self._transmitter.capture_time(index)) * self._transmitter.fps
        if frames_late < REPAIR_WINDOW and sent.resends < MAX_RESENDS:
            return True
        if index >= self._encoder_start:
            self._metrics.abandoned.inc()
            self._encoder.avoid(index)
            self._obsolete_before = self._transmitter.frames
        return False
