"""A stream from another sender. Its silence may be a pause, so a frame is concealed only once a gap shows it lost."""

import math
from dataclasses import replace

from twinref.core.channel.rtp.session_description import DescribedPayload
from twinref.core.channel.rtp.tag_check import TagCheck
from twinref.core.receiver.decoding.player import REPAIR_WINDOW
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.receiver.playout.base import (
    MAX_EARLY_FRAMES,
    ArrivedPacket,
    FrameFacts,
    PlayedStream,
    PlayoutSettings,
    Stopwatch,
)
from twinref.core.receiver.playout.clock import DEFAULT_JITTER, PlayoutClock
from twinref.core.receiver.playout.framing import AssembledFrame, Framer
from twinref.core.receiver.playout.reorder import Place, ReorderBuffer
from twinref.core.receiver.playout.unpacking import is_rtp, unpacker_for
from twinref.core.video.frame import VideoFormat

# The first picture waits for four frames to show the rate. After the short wait two will do, and after the long, one.
_RATE_FRAMES, _RATE_WAIT, _LONGEST_RATE_WAIT = 4, 0.3, 1.2
_OPENING_WAIT = 0.1  # at most, for packets that the first one overtook
_LONGEST_PERIOD = 0.1  # that is waited for each frame of lookahead
_STALL = 0.2  # of silence, after which a frame whose end has not come is shown as it is
_STALE = 0.5  # a lost frame that is this much older than the newest is not worth more than a copy
_PATIENCE_WITHOUT_PICTURE = 3.0


class ForeignStream(PlayedStream):
    def __init__(
        self,
        first: ArrivedPacket,
        format: DescribedPayload,
        is_transport_stream: bool,
        decoder: StreamDecoder,
        settings: PlayoutSettings,
        metrics: ReceiverMetrics,
    ) -> None:
        super().__init__(first.packet.ssrc, 0, first.time, decoder, metrics)
        self.payload_type = first.packet.payload_type
        self._jitter = DEFAULT_JITTER if settings.jitter is None else settings.jitter
        self._timeout = settings.timeout
        self._order, self._tags = ReorderBuffer(first), TagCheck()
        self._framer = Framer(format.codec, decoder.add, format.parameter_sets)
        self._unpacker = unpacker_for(first.packet, is_transport_stream, format.codec, self._framer)
        self._clock: PlayoutClock | None = None
        self._timed = 0  # frames that the clock has seen
        self._missing = 0  # packets since the last one that held video
        self._not_before = -math.inf
        self._leaves_at: float | None = None
        self._restarted = self._drained = False
        self._formats: tuple[VideoFormat, VideoFormat] | None = None  # as stated, and with the measured rate

    @property
    def ended(self) -> bool:
        return self._closed or (self._drained and self.next >= self._framer.count)

    @property
    def leaving(self) -> bool:
        return self._leaves_at is not None

    @property
    def period(self) -> float:
        return self._framer.numbering.period

    @property
    def measures_loss(self) -> bool:
        return self._unpacker.shows_loss

    def is_from(self, ssrc: int) -> bool:
        return ssrc == self.id

    def yields_to(self, ssrc: int, now: float) -> bool:
        return (self._restarted and ssrc == self.id) or super().yields_to(ssrc, now)

    def add(self, arrival: ArrivedPacket) -> bool:
        packet, now, _ = arrival
        if packet.ssrc != self.id or self._drained or self._unpacker.codec != self.decoder.codec:
            return False
        if packet.tag:
            self._tags.add(packet.tag, packet.timestamp)
            if self._tags.is_proven:  # our own sender after all, whose first headers were damaged
                return False
            arrival = arrival._replace(packet=replace(packet, tag=None))
        is_video = packet.payload_type == self.payload_type
        if not is_video and not self.is_arriving(now):  # the sender has changed its codec
            return False
        place = self._order.add(arrival)
        if place in (Place.DUPLICATE, Place.REPLAY):
            self._metrics.packets["duplicate"].inc()
            return place is Place.DUPLICATE
        if place is Place.ELSEWHERE:
            self._restarted = is_video
            return False
        self._restarted = False
        self.heard = now if is_video else self.heard
        if is_rtp(packet):
            self._track(arrival, self._framer.count if place is Place.IN_ORDER else -1)
        else:
            self._metrics.count_packet(len(packet.payload), False, now)
        if place is Place.IN_ORDER:
            self._release(now)
        elif is_video:
            self._add_late(arrival)
        return True

    def say_goodbye(self, now: float) -> None:
        self._leaves_at = self._leaves_at or now + min(self._jitter, _STALL)  # it may have overtaken the last packets

    def cut_short(self, frames: int | None = None) -> None:
        self._leaves_at = self._leaves_at or self.heard

    def deadline(self) -> float:
        return min(self._gap_deadline(), self._drain_deadline(), self._frame_deadline())

    def show(self, now: float, stopwatch: Stopwatch) -> list[ReceivedPicture]:
        due = self.deadline()
        if due == self._gap_deadline() < math.inf:
            self._release(due, skip_gap=True)
        elif not self._drained and due == self._drain_deadline():
            self._drain(due)
        else:
            return self._show_frame(self._framer.frames[self.next], due, now, stopwatch)
        return []

    def _gap_deadline(self) -> float:
        wait = min(self._jitter, _OPENING_WAIT) if self._order.is_opening else self._jitter
        return self._order.blocked_since() + wait

    def _drain_deadline(self) -> float:
        if self._drained:
            return math.inf
        if self._leaves_at is not None:
            return self._leaves_at
        is_hopeless = self._timeout < math.inf and not self.has_picture and self.next >= self._framer.count - 1 > 0
        return self.heard + (_PATIENCE_WITHOUT_PICTURE if is_hopeless else self._timeout)

    def _frame_deadline(self) -> float:
        frame = self._framer.frames.get(self.next)
        if frame is None or (not frame.complete and self._unpacker.holds_units_back):
            return math.inf
        if self._framer.count - self.next > MAX_EARLY_FRAMES + self._jitter / self.period:  # faster than real time
            return frame.arrived
        # Timestamps smooth the pace, but however wrong they are, a frame waits no more than twice the margin.
        paced = self._clock.deadline(frame.time) if self._clock else frame.arrived + self._jitter
        due = min(paced, frame.arrived + 2 * self._jitter) + self.decoder.lookahead * min(self.period, _LONGEST_PERIOD)
        if not frame.complete:
            due = max(due, self.heard + self._jitter + _STALL)
        return max(due, frame.arrived, self._not_before, self._rate_deadline(frame) if self.next == 0 else -math.inf)

    def _rate_deadline(self, first: AssembledFrame) -> float:
        if self._framer.count >= _RATE_FRAMES or self._drained:
            return self._framer.frames[min(_RATE_FRAMES, self._framer.count) - 1].arrived
        if self._framer.count == 1:
            return first.arrived + _LONGEST_RATE_WAIT
        return max(first.arrived + _RATE_WAIT, self._framer.frames[1].arrived)

    def _release(self, now: float, skip_gap: bool = False) -> None:
        for (packet, arrived, _), missing in self._order.release(skip_gap):
            if arrived < now:  # it was held up, and its frame is not late for that
                self._not_before = max(now, self._not_before)
            self._missing += missing
            if packet.payload_type != self.payload_type or not packet.payload:  # parity, metadata or padding
                continue
            missing, self._missing = self._missing, 0
            try:
                lost = self._unpacker.add(packet, missing, arrived)
            except ValueError:
                self._metrics.packets["invalid"].inc()
                continue
            if lost and not is_rtp(packet):
                self._metrics.count_burst(lost, now)
        while (frame := self._framer.frames.get(self._timed)) and (frame.complete or self._timed < self.next):
            self._timed += 1
            if frame.whole:
                self._clock = self._clock or PlayoutClock(self._jitter, frame.arrived - frame.time)
                self._clock.observe(frame.arrived - frame.time)

    def _add_late(self, arrival: ArrivedPacket) -> None:
        """It completes its frame if that has not been shown yet, and else mends the frames that refer to it."""
        packet = arrival.packet
        try:
            units = self._unpacker.units(packet) if packet.payload else []
        except ValueError:
            self._metrics.packets["invalid"].inc()
            return
        frame = self._framer.find(packet.timestamp)
        if frame is None or frame.index < self.next or self.decoder.fallback:
            self._metrics.packets["late"].inc()
        if frame and units and not self.decoder.fallback:  # FFmpeg needs a frame's slices in order
            self.decoder.add(frame.index, units)

    def _drain(self, now: float) -> None:
        while self._order.blocked_since() < math.inf:
            self._release(now, skip_gap=True)
        self._unpacker.finish()
        self._drained, self._leaves_at = True, now

    def _show_frame(self, frame: AssembledFrame, due: float, now: float, stopwatch: Stopwatch) -> list[ReceivedPicture]:
        facts = FrameFacts(frame.timestamp, frame.size, frame.lost.count(False), tuple(frame.lost))
        self._not_before = due
        self._timed = max(self._timed, self.next - REPAIR_WINDOW + 1)
        self._framer.frames.pop(self.next - REPAIR_WINDOW, None)
        age = self._framer.frames[self._framer.count - 1].time - frame.time
        if frame.size or age < _STALE + self._jitter:
            return self._decode(facts, frame.whole, due, now, stopwatch)
        method, self.decoder.conceal = self.decoder.conceal, "copy"
        try:
            return self._decode(facts, False, due, now, stopwatch)
        finally:
            self.decoder.conceal = method

    def _format(self) -> VideoFormat | None:
        stated = self.decoder.format
        if stated and not (self._formats and self._formats[0] == stated):
            self._formats = stated, replace(stated, fps=self._framer.numbering.frame_rate(stated.fps))
        return self._formats[1] if self._formats else None
