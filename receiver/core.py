"""The receiver without I/O: given packets and the time, it returns one picture for every source frame."""

import logging
import math
from collections.abc import Callable, Iterator

from aiortc.rtp import RtcpByePacket, RtcpPacket, RtcpSrPacket, is_rtcp

from twinref.core.channel.rtp.packet import MediaPacket, stream_id
from twinref.core.receiver.concealment import check_name, create
from twinref.core.receiver.decoding.player import Player
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.receiver.playout.admission import ArrivedPacket, Candidate, Candidates
from twinref.core.receiver.playout.clock import DEFAULT_JITTER
from twinref.core.receiver.playout.numbering import Numbering
from twinref.core.receiver.playout.reports import Reporter
from twinref.core.receiver.playout.stream import MAX_CONCEALED_FRAMES, IncomingStream
from twinref.core.receiver.scoring import Scorer
from twinref.core.video.reference import Reference

_LOST_OPENING_SECONDS = 2.0

log = logging.getLogger(__name__)


class ReceiverCore:
    """Plays one sender at a time. Another takes over once that one has left or fallen silent.

    `stopwatch` times the decoder; the default stands still, as a virtual clock does.
    """

    def __init__(
        self,
        conceal: str = "auto",
        *,
        lookahead: int | None = None,
        jitter: float = DEFAULT_JITTER,
        feedback: bool = False,
        reference: Reference | None = None,
        check_reference: bool = True,
        listening_since: float = -math.inf,
        seed: int | None = None,
        stopwatch: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self.metrics = ReceiverMetrics()
        self._conceal = check_name(conceal)
        create(self._conceal).prepare()  # now, rather than when the first packet comes
        self._lookahead, self._jitter = lookahead, jitter
        self._reference, self._check_reference = reference, check_reference
        self._listening_since, self._stopwatch = listening_since, stopwatch
        self._reporter = Reporter(self.metrics, seed) if feedback else None
        self._candidates = Candidates()
        self._stream: IncomingStream | None = None
        self._playing: list[tuple[IncomingStream, Scorer]] = []  # the stream, behind any that it replaced a moment ago

    @property
    def conceal(self) -> str:
        return self._conceal

    @conceal.setter
    def conceal(self, name: str) -> None:
        self._conceal = check_name(name)
        if self._stream:
            self._stream.player.conceal = self._conceal

    @property
    def ended(self) -> bool:
        """A stream has been played to its end, or refused, and no other has begun."""
        return self._stream is not None and not self._playing

    @property
    def refusal(self) -> str | None:
        return self._stream.refusal if self._stream else None

    @property
    def packets_lost(self) -> int:
        return self.metrics.packets_lost

    def receive(self, data: bytes, now: float, origin: object = None) -> None:
        """`origin` is handed back with the feedback for this packet's sender."""
        try:
            parsed = RtcpPacket.parse(data) if is_rtcp(data) else MediaPacket.parse(data)
        except ValueError:
            self.metrics.packets["invalid"].inc()
            return
        if isinstance(parsed, MediaPacket):
            arrival = ArrivedPacket(parsed, now, origin)
            if not (self._stream and self._stream.add(arrival)):
                self._consider(arrival)
            return
        timestamp = None
        for message in parsed:
            if isinstance(message, RtcpSrPacket):
                timestamp = message.sender_info.rtp_timestamp
                self._on_report(message, now)
            elif isinstance(message, RtcpByePacket):
                for ssrc in message.sources:
                    self._on_goodbye(ssrc, timestamp)

    def next_wake(self) -> float | None:
        """When to call `pictures` and `feedback` next, unless a packet comes first."""
        if not self._playing:
            return None
        stream = self._playing[0][0]
        if stream is not self._stream or stream.ended:
            return stream.heard
        return min(stream.deadline(), self._reporter.next_due(stream) if self._reporter else math.inf)

    def pictures(self, now: float) -> Iterator[ReceivedPicture]:
        return self._show(now, now)

    def feedback(self, now: float) -> list[tuple[bytes, object]]:
        if self._reporter and self._stream and not self._stream.ended:
            return self._reporter.reports(self._stream, now)
        return []

    def finish(self, now: float, frames: int | None = None) -> Iterator[ReceivedPicture]:
        """Shows what is buffered without waiting, and conceals up to `frames` if their number is known."""
        if self._stream:
            self._stream.cut_short(frames)
        return self._show(now, math.inf)

    def _show(self, now: float, until: float) -> Iterator[ReceivedPicture]:
        began = self._stopwatch()
        while self._playing:
            stream, scorer = self._playing[0]
            while not stream.ended and (stream is not self._stream or stream.deadline() <= until):
                picture = stream.show(now + self._stopwatch() - began, self._stopwatch)
                scorer.score(picture)
                self.metrics.count_picture(picture)
                self._update_rates(now)
                yield picture
            if not stream.ended:
                break
            stream.close(now)
            del self._playing[0]
            log.info("stream %08x ended before frame %d", stream.id, stream.next)
        self._update_rates(now)

    def _update_rates(self, now: float) -> None:
        if self._stream:
            self._stream.settle(now, now)
            self.metrics.update_rates(now, self._stream.is_arriving(now) and not self.ended, self.ended)

    def _on_report(self, report: RtcpSrPacket, now: float) -> None:
        if self._stream and self._stream.id == stream_id(report.ssrc) and not self._stream.ended:
            self._stream.add_report(report, now)
        else:
            self._candidates.get(report.ssrc, now).note_report(report, now)

    def _on_goodbye(self, ssrc: int, timestamp: int | None) -> None:
        self._candidates.remove(ssrc)
        if self._stream and self._stream.id == stream_id(ssrc):
            self._stream.say_goodbye(timestamp)

    def _consider(self, arrival: ArrivedPacket) -> None:
        ssrc, current = arrival.packet.ssrc, self._stream
        candidate = self._candidates.get(ssrc, arrival.time)
        candidate.hold(arrival)
        if current and not (current.ended or current.leaving) and current.is_arriving(arrival.time):
            is_other = stream_id(ssrc) != current.id and len(candidate.arrivals) > 1
            self.metrics.packets["other_sender" if is_other else "stray"].inc()
            if is_other and not candidate.announced:
                candidate.announced = True
                log.warning("a second sender (%08x) is ignored while stream %08x lasts", ssrc, current.id)
        elif numbering := candidate.numbering():
            self._candidates.remove(ssrc)
            self._join(candidate, numbering)

    def _join(self, candidate: Candidate, numbering: Numbering) -> None:
        newest = candidate.arrivals[-1]
        located = (numbering.locate(arrival.packet) for arrival in candidate.arrivals)
        recent = range(max(numbering.newest - MAX_CONCEALED_FRAMES // 4, 0), numbering.newest + 1)
        start = min((index for index in located if index is not None and index in recent), default=numbering.newest)
        if self._missed_only_by_loss(candidate, numbering, start):
            start = 0
        if self._stream:
            self._stream.cut_short()
        player = Player(self._conceal, self._lookahead)
        stream = self._stream = IncomingStream(newest, start, numbering, player, self._jitter, self.metrics)
        # A flood of short streams cannot pile up players between two calls for pictures.
        self._playing = [*self._playing[:1], (stream, Scorer(self._reference, self._check_reference, self.metrics))]
        self.metrics.streams.inc()
        log.info("joined stream %08x at frame %d", stream.id, start)
        if candidate.report:
            stream.add_report(*candidate.report)
        for arrival in candidate.arrivals:
            if not stream.add(arrival):
                self.metrics.packets["stray"].inc()

    def _missed_only_by_loss(self, candidate: Candidate, numbering: Numbering, start: int) -> bool:
        """Whether the frames before `start` were sent while we listened, so that they are owed a picture."""
        if candidate.from_the_start:
            return start < MAX_CONCEALED_FRAMES
        listened = candidate.arrivals[0].time - self._listening_since
        return start * numbering.period <= min(listened, _LOST_OPENING_SECONDS)
