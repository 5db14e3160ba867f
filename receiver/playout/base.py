"""What the playout of every stream has in common, whoever sends it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from aiortc.rtp import RtcpSrPacket

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.announcement import Announcement
from twinref.core.channel.rtp.packet import CLOCK_RATE, MediaPacket, timestamp_step
from twinref.core.receiver.decoding.player import REPAIR_WINDOW, Shown
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.receiver.playout.sequence import SequenceTracker
from twinref.core.video.frame import Frame, VideoFormat

MAX_CONCEALED_FRAMES = 900
MAX_EARLY_FRAMES = 300
SILENCE = 0.5

Stopwatch = Callable[[], float]


class PlayoutSettings(NamedTuple):
    """The user's own. None leaves a choice to the stream."""

    jitter: float | None = None
    lookahead: int | None = None
    timeout: float = math.inf
    """The silence that ends the stream of a sender which may pause."""


class ArrivedPacket(NamedTuple):
    packet: MediaPacket
    time: float
    origin: object


class ArrivedReport(NamedTuple):
    """A sender report, with what our own sender puts behind it."""

    report: RtcpSrPacket
    time: float
    announcement: Announcement | None = None
    hint: rtcp.PlayoutHint | None = None
    goodbye: bool = False


class FrameFacts(NamedTuple):
    """What playout knows of a frame. `ReceivedPicture` explains the fields."""

    timestamp: int | None = None
    size: int = 0
    packets: int = 0
    lost: tuple[bool, ...] = (True,)
    repeated: bool = False
    samples: bytes | None = None


class PlayedStream(ABC):
    """Packets go in as they come. At each `deadline`, `show` does what is due."""

    def __init__(self, id: int, start: int, now: float, decoder: StreamDecoder, metrics: ReceiverMetrics) -> None:
        self.id, self.decoder = id, decoder
        self.start = start
        self.next = start
        """The frame to decode next."""
        self.heard = now
        self.sequences: dict[int, SequenceTracker] = {}
        self.sender_reports: dict[int, tuple[int, float]] = {}
        self.is_exact = False
        """Of the picture shown last."""
        self.has_picture = False
        """Something more than concealment has been shown."""
        self._metrics = metrics
        self._next_picture = start
        self._facts: dict[int, FrameFacts] = {}  # of the frames inside the decoder
        self._capture_anchor: tuple[int, int] | None = None  # an NTP time and its RTP timestamp
        self._shown_format: VideoFormat | None = None
        self._corrupt_units = 0
        self._closed = self._has_shown = self._was_ever_exact = self._counted_fallback = False

    @property
    @abstractmethod
    def ended(self) -> bool: ...

    @property
    @abstractmethod
    def leaving(self) -> bool:
        """The sender has said goodbye, or the stream was cut short."""

    @property
    @abstractmethod
    def period(self) -> float: ...

    @abstractmethod
    def is_from(self, ssrc: int) -> bool: ...

    @abstractmethod
    def add(self, arrival: ArrivedPacket) -> bool:
        """False if the packet is no part of this stream."""

    @abstractmethod
    def say_goodbye(self, now: float) -> None: ...

    @abstractmethod
    def cut_short(self, frames: int | None = None) -> None:
        """Ends the stream with the frames that are known to exist."""

    @abstractmethod
    def deadline(self) -> float: ...

    @abstractmethod
    def show(self, now: float, stopwatch: Stopwatch) -> list[ReceivedPicture]: ...

    @abstractmethod
    def _format(self) -> VideoFormat | None: ...

    @property
    def needs_keyframe(self) -> bool:
        """After a late join, no resend can supply what the pictures build on."""
        return self._has_shown and (self.decoder.needs_keyframe or not self._was_ever_exact)

    @property
    def silence_is_loss(self) -> bool:
        """The sender never pauses."""
        return False

    @property
    def waits(self) -> tuple[float, int] | None:
        """The jitter margin and the lookahead in force, which our own sender is told."""
        return None

    @property
    def measures_loss(self) -> bool:
        return True

    def is_arriving(self, now: float) -> bool:
        return now - self.heard < max(SILENCE, 3 * self.period)

    def yields_to(self, ssrc: int, now: float) -> bool:
        """Whether a sender with that SSRC may take over."""
        return self.ended or self.leaving or not self.is_arriving(now)

    def add_report(self, arrived: ArrivedReport) -> None:
        info = arrived.report.sender_info
        self.sender_reports[arrived.report.ssrc] = info.ntp_timestamp, arrived.time
        self._capture_anchor = info.ntp_timestamp, info.rtp_timestamp

    def close(self, now: float) -> list[ReceivedPicture]:
        """Returns the pictures that the decoder still held."""
        self._closed = True
        self.settle(now, math.inf)
        return [self._picture(shown, now, 0.0, False) for shown in self.decoder.flush()]

    def settle(self, now: float, horizon: float) -> None:
        for sequence in self.sequences.values():
            sequence.give_up_before(self.next - REPAIR_WINDOW)
            for length in sequence.settle(horizon):
                self._metrics.count_burst(length, now)

    def _track(self, arrival: ArrivedPacket, index: int) -> bool:
        """Counts a packet of the stream. False for a duplicate."""
        packet, now, origin = arrival
        if packet.ssrc not in self.sequences:
            self.sequences[packet.ssrc] = SequenceTracker(packet, index)
        sequence = self.sequences[packet.ssrc]
        sequence.origin = origin
        if not sequence.add(packet, index, now):
            self._metrics.packets["duplicate"].inc()
            return False
        self._metrics.count_packet(len(packet.payload), packet.resent, now)
        self._metrics.jitter.set(sequence.jitter)
        return True

    def _decode(
        self, facts: FrameFacts, whole: bool, deadline: float, now: float, stopwatch: Stopwatch
    ) -> list[ReceivedPicture]:
        began = stopwatch()
        self._facts[self.next] = facts
        self._facts.pop(self.next - REPAIR_WINDOW, None)
        if facts.timestamp is not None:
            self.decoder.stamp(self.next, facts.timestamp)
        pictures = self.decoder.show(self.next, whole)
        took = stopwatch() - began
        self.next += 1
        self._has_shown = True
        self._metrics.corrupt_units.inc(self.decoder.corrupt_units - self._corrupt_units)
        self._corrupt_units = self.decoder.corrupt_units
        if self.decoder.fallback and not self._counted_fallback:
            self._counted_fallback = True
            self._metrics.fallbacks.inc()
        return [self._picture(shown, now + took, took, now + took - deadline > self.period) for shown in pictures]

    def _picture(self, shown: Shown, now: float, took: float, late: bool) -> ReceivedPicture:
        facts = self._facts.pop(shown.index, FrameFacts())
        self._next_picture += 1
        self.is_exact = shown.exact
        self._was_ever_exact |= shown.exact
        self.has_picture |= shown.outcome != "concealed"
        return ReceivedPicture(
            index=self._next_picture - 1,
            frame=shown.frame,
            format=self._format_of(shown.frame),
            outcome=shown.outcome,
            method=shown.method,
            exact=shown.exact,
            blocks=shown.blocks,
            time=now,
            size=facts.size,
            packets=facts.packets,
            lost=facts.lost,
            repeated=facts.repeated,
            late=late and shown.frame is not None,
            delay=self._age(facts.timestamp, now),
            decode_seconds=took,
            samples=facts.samples,
        )

    def _format_of(self, frame: Frame | None) -> VideoFormat | None:
        """The decoder knows a new size before it has shown the last picture of the old one."""
        format = self._format()
        if format and frame and (format.width, format.height) != (frame.width, frame.height):
            format = replace(self._shown_format or format, width=frame.width, height=frame.height)
        self._shown_format = format
        return format

    def _age(self, timestamp: int | None, now: float) -> float | None:
        if self._capture_anchor is None or timestamp is None:
            return None
        ntp, reported = self._capture_anchor
        return rtcp.seconds_since(ntp, now) - timestamp_step(reported, timestamp) / CLOCK_RATE
