"""A stream from our own sender: packets name their frame, and every frame gets a picture at its deadline."""

import math

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.announcement import Announcement
from twinref.core.channel.rtp.extension import MAX_LIVE_LATENESS
from twinref.core.channel.rtp.identify import H264, H265
from twinref.core.channel.rtp.packet import H265_PAYLOAD_TYPE, MediaPacket, stream_id
from twinref.core.receiver.decoding.player import REPAIR_WINDOW
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.receiver.playout.base import (
    MAX_CONCEALED_FRAMES,
    MAX_EARLY_FRAMES,
    ArrivedPacket,
    ArrivedReport,
    FrameFacts,
    PlayedStream,
    PlayoutSettings,
    Stopwatch,
)
from twinref.core.receiver.playout.budget import BudgetWatch
from twinref.core.receiver.playout.buffer import FrameBuffer
from twinref.core.receiver.playout.clock import DEFAULT_JITTER, MAX_JITTER, TAIL_MARGIN, PlayoutClock
from twinref.core.receiver.playout.numbering import Numbering
from twinref.core.video.frame import VideoFormat

_SPACING_PACKETS = 16
_MAX_HOLD = 1.0  # seconds that a live frame waits beyond its lookahead and margin, whatever its timestamp says


def codec_of(packet: MediaPacket) -> str:
    """As our own sender marks it."""
    return H265 if packet.payload_type == H265_PAYLOAD_TYPE else H264


class IncomingStream(PlayedStream):
    """`now` is when the frame at which `numbering` stands was heard of."""

    def __init__(
        self,
        ssrc: int,
        start: int,
        now: float,
        numbering: Numbering,
        decoder: StreamDecoder,
        settings: PlayoutSettings,
        metrics: ReceiverMetrics,
    ) -> None:
        super().__init__(stream_id(ssrc), start, now, decoder, metrics)
        self.announcement: Announcement | None = None
        self._numbering, self._settings = numbering, settings
        jitter = DEFAULT_JITTER if settings.jitter is None else settings.jitter
        self._clock = PlayoutClock(jitter, now - numbering.time_of(numbering.newest))
        self._spacing = 0.0  # the mean time between packets
        self._hint: rtcp.PlayoutHint | None = None
        self._budget = BudgetWatch(metrics)
        self._joined_at = numbering.newest
        self._buffer = FrameBuffer("hevc" if decoder.codec == H265 else "h264")
        self._first_arrivals: dict[int, float] = {}
        self._front: tuple[int, bool, float] | None = None  # the newest frame: whether its end came, and its transit
        self._announced_end: int | None = None
        self._said_goodbye = False
        self._reported_frames = 0
        self._counts: dict[int, tuple[int, int]] = {}  # by SSRC: packets sent before we listened, and in all

    @property
    def end(self) -> int:
        """One past the last frame to show, as far as is known now."""
        if self._announced_end is not None:
            return max(self._announced_end, self._numbering.newest + 1)
        return self._known_end + MAX_CONCEALED_FRAMES

    @property
    def ended(self) -> bool:
        return self._closed or self.next >= self.end

    @property
    def leaving(self) -> bool:
        return self._announced_end is not None

    @property
    def period(self) -> float:
        return self._numbering.period

    @property
    def silence_is_loss(self) -> bool:
        return not (self.announcement and self.announcement.may_pause)

    @property
    def waits(self) -> tuple[float, int]:
        return self._clock.jitter, self._lookahead

    @property
    def _known_end(self) -> int:
        return max(self._numbering.newest + 1, self._reported_frames)

    @property
    def _horizon(self) -> int:
        """No frame from here on can have been sent yet."""
        early = MAX_EARLY_FRAMES + math.ceil(self._clock.jitter / self.period)
        return max(self.next, self._joined_at) + early + (0 if self.silence_is_loss else MAX_CONCEALED_FRAMES)

    @property
    def _awaits_source(self) -> bool:
        return not (self.silence_is_loss or self.leaving) and self.next >= self._known_end

    @property
    def _lookahead(self) -> int:
        if self._hint and self._settings.lookahead is None:
            return min(self.decoder.lookahead, self._hint.lookahead)
        return self.decoder.lookahead

    def is_from(self, ssrc: int) -> bool:
        return stream_id(ssrc) == self.id

    def is_arriving(self, now: float) -> bool:
        return bool(self.sequences) and super().is_arriving(now)

    def deadline(self) -> float:
        if self._awaits_source:
            return self.heard + self._settings.timeout
        lookahead = self._lookahead
        due = self._whole_deadline(lookahead) if self._is_whole() else self._damaged_deadline(lookahead)
        if self._numbering.is_live and self.next in self._first_arrivals:
            longest = lookahead * self.period + self._clock.jitter + _MAX_HOLD
            return min(due, self._first_arrivals[self.next] + longest)
        return due

    def _is_whole(self) -> bool:
        return self._buffer[self.next].marker is not None and not any(self._buffer.losses(self.next))

    def _whole_deadline(self, lookahead: int) -> float:
        """It needs no more packets. It waits all the same, so that a damaged frame is no hitch in the motion."""
        time = self._numbering.time_of(self.next) + lookahead * self.period
        if self._hint is None:
            return self._clock.deadline(time)
        if lookahead == 0 and self._clock.jitter <= self.period:  # the hitch is too short to be worth the wait
            return self.heard
        return self._clock.usual_deadline(time)

    def _damaged_deadline(self, lookahead: int) -> float:
        """When the last frame that can help should have come."""
        last = self.next + lookahead
        time = self._numbering.time_of(last)
        if self._numbering.is_live and last > self._numbering.newest and not self.leaving:
            time += MAX_LIVE_LATENESS * self.period
        due = self._clock.deadline(time)
        if self._front:
            # Packets that still come in order are in a pacer or a growing queue, and the rest are behind them.
            index, has_ended, transit = self._front
            if index < last or (index == last and not has_ended):
                return max(due, time + transit + self._packet_wait(has_ended))
        return due

    def _packet_wait(self, between_frames: bool) -> float:
        """For the next packet. On a slow link, one takes longer to cross than a tight budget's whole margin."""
        if self._settings.jitter is not None and self._settings.jitter < DEFAULT_JITTER:
            return max(self._settings.jitter, TAIL_MARGIN)
        return DEFAULT_JITTER if between_frames else max(DEFAULT_JITTER, 2 * self._spacing)

    def add(self, arrival: ArrivedPacket) -> bool:
        packet, now, _ = arrival
        is_ours = self.is_from(packet.ssrc) and codec_of(packet) == self.decoder.codec
        index = self._numbering.locate(packet) if is_ours else None
        limit = self.next if self.ended else self._horizon
        if index is None or not self.next - MAX_CONCEALED_FRAMES <= index < limit:
            return False
        self._spacing += (min(max(now - self.heard, 0), self.period) - self._spacing) / _SPACING_PACKETS
        self.heard = now
        self._numbering.accept(packet, index)
        if not self._track(arrival, index):
            return True
        if not packet.resent:
            self._time(packet, index, now)
        if index >= self.next - REPAIR_WINDOW and not self.ended:
            self._store(index, packet)
        return True

    def add_report(self, arrived: ArrivedReport) -> None:
        info, announcement = arrived.report.sender_info, arrived.announcement
        frames = announcement.frames if announcement else self._numbering.index_at(info.rtp_timestamp)
        if not self.next - MAX_CONCEALED_FRAMES < frames < self._horizon:
            return
        super().add_report(arrived)
        self._count_sent(arrived)
        self._reported_frames = max(self._reported_frames, frames) if announcement else frames
        self.announcement = announcement or self.announcement
        if arrived.goodbye:  # its time is that of the first frame which was not sent
            self._announced_end = frames
            return
        self._budget.note_report(rtcp.seconds_since(info.ntp_timestamp, arrived.time))
        self._hint = arrived.hint
        self._budget.budget = arrived.hint.latency if arrived.hint else None
        if self._settings.jitter is None:
            self._clock.jitter = min(arrived.hint.jitter, MAX_JITTER) if arrived.hint else DEFAULT_JITTER

    def say_goodbye(self, now: float) -> None:
        self._announced_end, self._said_goodbye = self._announced_end or 0, True

    def cut_short(self, frames: int | None = None) -> None:
        known = self._reported_frames if self.announcement else 0
        self._announced_end = frames if frames is not None else self._announced_end or known

    def show(self, now: float, stopwatch: Stopwatch) -> list[ReceivedPicture]:
        if self._awaits_source:
            self.cut_short()
            return []
        index, deadline = self.next, self.deadline()
        slot, lost = self._buffer[index], self._buffer.losses(index)
        timestamp = self._numbering.timestamp_of(index)
        facts = FrameFacts(timestamp, slot.size, len(slot.sequences), lost, slot.repeated, slot.samples)
        pictures = self._decode(facts, not any(lost), deadline, now, stopwatch)
        self._buffer.forget(index - REPAIR_WINDOW)
        self._first_arrivals.pop(index, None)
        for picture in pictures:
            slot.late |= picture.late
            self._budget.note_picture(picture.delay)
        return pictures

    def close(self, now: float) -> list[ReceivedPicture]:
        """No later packet shows that the last ones were lost, so the sender's count must."""
        pictures = super().close(now)
        self._budget.judge()
        self._metrics.summary.ends_in_silence |= self.next > self._known_end and not self._said_goodbye
        for ssrc, (before, sent) in self._counts.items():
            if (missing := sent - before - self._accounted_for(ssrc)) > 0:
                self._metrics.count_burst(missing, now)
        return pictures

    def _format(self) -> VideoFormat | None:
        return self.decoder.format or (self.announcement.format if self.announcement else None)

    def _accounted_for(self, ssrc: int) -> int:
        return self.sequences[ssrc].expected if ssrc in self.sequences else 0

    def _count_sent(self, arrived: ArrivedReport) -> None:
        ssrc, sent = arrived.report.ssrc, arrived.report.sender_info.packet_count
        before, known = self._counts.get(ssrc, (max(sent - self._accounted_for(ssrc), 0), 0))
        self._counts[ssrc] = before, max(sent, known)

    def _time(self, packet: MediaPacket, index: int, now: float) -> None:
        transit = now - self._numbering.time_of(index)
        is_bridged = self._numbering.is_live and packet.tag is not None and packet.tag.repeated
        if packet.marker and not is_bridged:
            self._clock.observe(transit)
        if index == self._numbering.newest and not is_bridged:
            self._front = index, packet.marker, transit
        if index >= self.next:
            self._first_arrivals.setdefault(index, now)
            return
        self._metrics.packets["late"].inc()
        if index >= self.next - REPAIR_WINDOW and not self._buffer[index].late:
            self._buffer[index].late = True
            self._metrics.late_frames.inc()

    def _store(self, index: int, packet: MediaPacket) -> None:
        if not self._buffer.has_room(index, packet):
            self._metrics.packets["overflow"].inc()
            return
        try:
            units = self._buffer.add(index, packet)
        except ValueError:
            self._metrics.packets["invalid"].inc()
            return
        self.decoder.stamp(index, packet.timestamp)
        self.decoder.add(index, units)
