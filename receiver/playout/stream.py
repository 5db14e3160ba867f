"""One sender's stream: packets go in as they come, and a picture comes out at each deadline."""

import logging
import math
from collections.abc import Callable

from aiortc.rtp import RtcpSrPacket

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.packet import MediaPacket, stream_id
from twinref.core.codec.errors import UnsupportedStream
from twinref.core.receiver.decoding.player import REPAIR_WINDOW, Player
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.receiver.playout.admission import ArrivedPacket
from twinref.core.receiver.playout.buffer import FrameBuffer
from twinref.core.receiver.playout.clock import PlayoutClock
from twinref.core.receiver.playout.numbering import Numbering
from twinref.core.receiver.playout.sequence import SequenceTracker

MAX_CONCEALED_FRAMES = 900
MAX_EARLY_FRAMES = 300
SILENCE = 0.5
_TOLERATED_REFUSALS = 2  # damage can look like a feature

log = logging.getLogger(__name__)


class IncomingStream:
    def __init__(
        self,
        first: ArrivedPacket,
        start: int,
        numbering: Numbering,
        player: Player,
        jitter: float,
        metrics: ReceiverMetrics,
    ) -> None:
        self.id = stream_id(first.packet.ssrc)
        self.player = player
        self.next = start
        """The frame to show next."""
        self.heard = first.time
        self.sequences: dict[int, SequenceTracker] = {}
        self.sender_reports: dict[int, tuple[int, float]] = {}
        self.refusal: str | None = None
        self._numbering, self._metrics = numbering, metrics
        self._clock = PlayoutClock(jitter, first.time - numbering.time_at(first.packet.timestamp))
        self._early_frames = MAX_EARLY_FRAMES + math.ceil(jitter / numbering.period)
        self._joined_at = numbering.newest
        self._buffer = FrameBuffer()
        self._announced_end: int | None = None
        self._reported_frame = start
        self._capture_anchor: tuple[int, float] | None = None  # an NTP time and the stream time that it was
        self._refusals = self._corrupt_units = 0
        self._closed = self._has_shown = self._was_ever_exact = False

    @property
    def end(self) -> int:
        """One past the last frame to show, as far as is known now."""
        if self._announced_end is not None:
            return max(self._announced_end, self._numbering.newest + 1)
        return max(self._numbering.newest + 1, self._reported_frame) + MAX_CONCEALED_FRAMES

    @property
    def ended(self) -> bool:
        return self._closed or self.refusal is not None or self.next >= self.end

    @property
    def leaving(self) -> bool:
        return self._announced_end is not None

    @property
    def needs_keyframe(self) -> bool:
        """After a late join, no resend can supply what the pictures build on."""
        return self.player.needs_keyframe or (self._has_shown and not self._was_ever_exact)

    @property
    def _horizon(self) -> int:
        """No frame from here on can have been sent yet."""
        return max(self.next, self._joined_at) + self._early_frames

    def is_arriving(self, now: float) -> bool:
        return now - self.heard < max(SILENCE, 3 * self._numbering.period)

    def deadline(self) -> float:
        return self._clock.deadline(self._numbering.time_of(self.next + self.player.lookahead))

    def add(self, arrival: ArrivedPacket) -> bool:
        """False if the packet is no part of this stream."""
        packet, now, origin = arrival
        if stream_id(packet.ssrc) != self.id:
            return False
        if self.refusal:
            self.heard = now
            return True
        index = self._numbering.locate(packet)
        limit = self.next if self.ended else self._horizon
        if index is None or not self.next - MAX_CONCEALED_FRAMES <= index < limit:
            return False
        self.heard = now
        self._numbering.accept(packet, index)
        if packet.ssrc not in self.sequences:
            self.sequences[packet.ssrc] = SequenceTracker(packet, index)
        sequence = self.sequences[packet.ssrc]
        sequence.origin = origin
        if not sequence.add(packet, index, now):
            self._metrics.packets["duplicate"].inc()
            return True
        self._metrics.count_packet(len(packet.payload), packet.resent, now)
        self._metrics.jitter.set(sequence.jitter)
        if packet.marker and not packet.resent:
            self._clock.observe(now - self._numbering.time_at(packet.timestamp))
        if index < self.next and not packet.resent:
            self._count_late(index)
        if index >= self.next - REPAIR_WINDOW and not self.ended:
            self._store(index, packet)
        return True

    def add_report(self, report: RtcpSrPacket, now: float) -> None:
        info = report.sender_info
        index = self._numbering.index_at(info.rtp_timestamp)
        if self.next - MAX_EARLY_FRAMES < index < self._horizon:
            self.sender_reports[report.ssrc] = info.ntp_timestamp, now
            self._capture_anchor = info.ntp_timestamp, self._numbering.time_at(info.rtp_timestamp)
            self._reported_frame = index

    def say_goodbye(self, timestamp: int | None) -> None:
        """Our sender stamps its goodbye with the time of the first frame that it did not send."""
        stated = self._numbering.index_at(timestamp) if timestamp is not None and self._numbering.counts_frames else 0
        self._announced_end = stated if stated < self._horizon else 0

    def cut_short(self, frames: int | None = None) -> None:
        """Ends the stream with the frames that are known to exist."""
        self._announced_end = frames if frames is not None else self._announced_end or 0

    def close(self, now: float) -> None:
        self._closed = True
        self.settle(now, math.inf)

    def settle(self, now: float, horizon: float) -> None:
        for sequence in self.sequences.values():
            sequence.give_up_before(self.next - REPAIR_WINDOW)
            for length in sequence.settle(horizon):
                self._metrics.count_burst(length, now)

    def show(self, now: float, stopwatch: Callable[[], float]) -> ReceivedPicture:
        index, deadline, began = self.next, self.deadline(), stopwatch()
        shown = self.player.show(index)
        took = stopwatch() - began
        self.next += 1
        self._has_shown = True
        self._was_ever_exact |= shown.exact
        self._metrics.corrupt_units.inc(self.player.corrupt_units - self._corrupt_units)
        self._corrupt_units = self.player.corrupt_units
        slot, lost = self._buffer[index], self._buffer.losses(index)
        self._buffer.forget(index - REPAIR_WINDOW)
        slot.late = shown.frame is not None and now + took - deadline > self._numbering.period
        return ReceivedPicture(
            index=index,
            frame=shown.frame,
            format=self.player.format,
            outcome=shown.outcome,
            method=shown.method,
            exact=shown.exact,
            blocks=shown.blocks,
            time=now + took,
            size=slot.size,
            packets=len(slot.sequences),
            lost=lost,
            repeated=slot.repeated,
            late=slot.late,
            delay=self._age(index, now + took),
            decode_seconds=took,
            samples=slot.samples,
        )

    def _age(self, index: int, now: float) -> float | None:
        if self._capture_anchor is None:
            return None
        ntp, stream_time = self._capture_anchor
        return rtcp.seconds_since(ntp, now) + stream_time - self._numbering.time_of(index)

    def _count_late(self, index: int) -> None:
        self._metrics.packets["late"].inc()
        if index >= self.next - REPAIR_WINDOW and not self._buffer[index].late:
            self._buffer[index].late = True
            self._metrics.late_frames.inc()

    def _store(self, index: int, packet: MediaPacket) -> None:
        if not self._buffer.has_room(index, packet):
            self._metrics.packets["overflow"].inc()
            return
        try:
            nals = self._buffer.add(index, packet)
        except ValueError:
            self._metrics.packets["invalid"].inc()
            return
        try:
            self.player.add(index, nals)
        except UnsupportedStream as error:
            self._on_unsupported(error)

    def _on_unsupported(self, error: UnsupportedStream) -> None:
        self._refusals += 1
        is_ours = self._numbering.counts_frames
        if is_ours or (self._was_ever_exact and self._refusals <= _TOLERATED_REFUSALS):
            self._metrics.corrupt_units.inc()
            return
        self.refusal = str(error)
        self._metrics.refused.inc()
        log.error("stream %08x is refused: %s", self.id, error)
