"""The receiver without I/O: given datagrams and the time, it returns one picture for every source frame.

Its one loop is: `receive` each datagram, and at `next_wake` take `pictures` and send `feedback`.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator

from aiortc.rtp import RtcpByePacket, RtcpPacket, RtcpSrPacket, is_rtcp

from twinref.core.channel.rtp import identify
from twinref.core.channel.rtp.announcement import Announcement
from twinref.core.channel.rtp.packet import MediaPacket, stream_id
from twinref.core.channel.rtp.rtcp import PlayoutHint
from twinref.core.channel.rtp.session_description import SessionDescription
from twinref.core.channel.rtp.srtp import Rejection, Srtp
from twinref.core.receiver import problems
from twinref.core.receiver.concealment import check_name
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.receiver.playout.admission import Candidate, Candidates
from twinref.core.receiver.playout.bare import BareSenders
from twinref.core.receiver.playout.base import ArrivedPacket, ArrivedReport, PlayedStream, PlayoutSettings
from twinref.core.receiver.playout.joining import Joiner
from twinref.core.receiver.playout.reports import Reporter
from twinref.core.receiver.playout.watch import StreamWatch
from twinref.core.receiver.scoring import Scorer
from twinref.core.receiver.summary import Reception
from twinref.core.video.reference import Reference

_REJECTIONS = {
    Rejection.REPLAYED: ("duplicate", problems.REPLAYED),
    Rejection.PLAIN: ("unauthenticated", problems.KEY_UNUSED),
    Rejection.FAILED: ("unauthenticated", problems.KEY_DIFFERS),
}
_GIVE_UP_SECONDS = 3.0

log = logging.getLogger(__name__)


class ReceiverCore:
    """Plays one sender at a time. Another takes over once that one has left or fallen silent.

    Without `lookahead` and `jitter`, the stream decides them. `timeout` is the silence that ends the stream of a
    sender which may pause. `stopwatch` times the decoder; the default stands still, as a virtual clock does.
    """

    def __init__(
        self,
        conceal: str = "auto",
        *,
        lookahead: int | None = None,
        jitter: float | None = None,
        feedback: bool = False,
        reference: Reference | None = None,
        check_reference: bool = True,
        listening_since: float = -math.inf,
        seed: int | None = None,
        stopwatch: Callable[[], float] = lambda: 0.0,
        description: SessionDescription | None = None,
        srtp: Srtp | None = None,
        timeout: float = math.inf,
        new_decoder: Callable[[str, str, int | None], StreamDecoder] = StreamDecoder,
    ) -> None:
        self.metrics = ReceiverMetrics()
        self._conceal = check_name(conceal)
        self._reference, self._check_reference = reference, check_reference
        self._stopwatch, self._srtp = stopwatch, srtp
        self._settings = PlayoutSettings(jitter, lookahead, timeout)
        self._joiner = Joiner(
            lambda codec: new_decoder(codec, self._conceal, lookahead),
            *(self._settings, description, listening_since, self.metrics),
        )
        self._reporter = Reporter(self.metrics, seed) if feedback else None
        self._diagnosis = problems.Diagnosis(self.metrics)
        self._candidates, self._bare_senders = Candidates(), BareSenders()
        self._stream: PlayedStream | None = None
        self._watch: StreamWatch | None = None
        self._playing: list[tuple[PlayedStream, Scorer]] = []  # the stream, behind any that it replaced a moment ago
        self._ready: deque[ReceivedPicture] = deque()
        self._last_unplayable = -math.inf

    @property
    def conceal(self) -> str:
        return self._conceal

    @conceal.setter
    def conceal(self, name: str) -> None:
        self._conceal = check_name(name)
        if self._stream:
            self._stream.decoder.conceal = self._conceal

    @property
    def listening_since(self) -> float:
        """Frames sent after this time are owed a picture, even if they were lost before the stream was joined."""
        return self._joiner.listening_since

    @listening_since.setter
    def listening_since(self, time: float) -> None:
        self._joiner.listening_since = time

    @property
    def ended(self) -> bool:
        """A stream has been played to its end, and no other has begun."""
        return self._stream is not None and not self._playing and not self._ready

    @property
    def problem(self) -> str | None:
        """Why there is no picture, with the remedy, if that is known."""
        return self._diagnosis.problem.message if self._diagnosis.problem else None

    refusal = problem

    @property
    def summary(self) -> Reception:
        return self.metrics.summary

    @property
    def packets_lost(self) -> int:
        return self.summary.packets_lost

    def has_given_up(self, now: float) -> bool:
        """A sender that could not be played has come and gone. What fails the SRTP check never counts as one."""
        return not self._playing and bool(self.problem) and _GIVE_UP_SECONDS < now - self._last_unplayable < math.inf

    def receive(self, data: bytes, now: float, origin: object = None) -> None:
        """`origin` is handed back with the feedback for this packet's sender."""
        if self._srtp:
            opened = self._srtp.open(data)
            if isinstance(opened, Rejection):
                outcome, problem = _REJECTIONS[opened]
                self.metrics.packets[outcome].inc()
                if opened is not Rejection.REPLAYED or not is_rtcp(data):  # a goodbye is sent several times
                    self._vote(problem, now)
                return
            data = opened
        try:
            parsed = self._bare_senders.wrap(data, origin) or _parse(data)
        except ValueError:
            self.metrics.packets["invalid"].inc()
            self._note_unplayable(_name_invalid(data), now)
            return
        if isinstance(parsed, MediaPacket):
            self._on_packet(ArrivedPacket(parsed, now, origin))
        else:
            self._on_control(parsed, data, now)

    def next_wake(self) -> float | None:
        """When to call `pictures` and `feedback` next, unless a packet comes first."""
        wake = self._diagnosis.due
        if self._playing:
            stream = self._playing[0][0]
            if stream is not self._stream or stream.ended or self._ready:
                return stream.heard
            wake = min(wake, stream.deadline(), self._watch.due if self._watch else math.inf)
            if self._reporter and (stream.silence_is_loss or wake < math.inf):
                wake = min(wake, self._reporter.next_due(stream))
        elif self._ready:
            return self._ready[0].time
        return wake if wake < math.inf else None

    def pictures(self, now: float) -> Iterator[ReceivedPicture]:
        return self._show(now, now)

    def feedback(self, now: float) -> list[tuple[bytes, object]]:
        if not (self._reporter and self._stream and not self._stream.ended):
            return []
        reports = self._reporter.reports(self._stream, now)
        return [(self._srtp.protect(data) if self._srtp else data, origin) for data, origin in reports]

    def finish(self, now: float, frames: int | None = None) -> Iterator[ReceivedPicture]:
        """Shows what is buffered without waiting, and conceals up to `frames` if their number is known."""
        if self._stream:
            self._stream.cut_short(frames)
        return self._show(now, math.inf)

    def _show(self, now: float, until: float) -> Iterator[ReceivedPicture]:
        began = self._stopwatch()
        while self._ready or self._advance(now + self._stopwatch() - began, until):
            self._update_rates(now)
            while self._ready:
                yield self._ready.popleft()
        if self._watch and self._watch.due <= now:
            self._watch.check()
        if self._diagnosis.due <= until:
            self._diagnosis.decide()
        self._update_rates(now)

    def _advance(self, now: float, until: float) -> bool:
        """Does the next thing that is due. False if there is none."""
        if not self._playing:
            return False
        stream, scorer = self._playing[0]
        if stream.ended:
            pictures = stream.close(now)
            del self._playing[0]
            if self._watch and stream is self._stream:
                self._watch.conclude()
            log.info("stream %08x ended after %d frames", stream.id, stream.next - stream.start)
        elif stream is not self._stream or stream.deadline() <= until:
            pictures = stream.show(now, self._stopwatch)
        else:
            return False
        for picture in pictures:
            scorer.score(picture)
            self.metrics.count_picture(picture)
            if picture.outcome != "concealed":
                self._diagnosis.clear()
        self._ready += pictures
        return True

    def _update_rates(self, now: float) -> None:
        if stream := self._stream:
            stream.settle(now, now)
            arriving = bool(self._playing) and stream.is_arriving(now)
            is_cut_off = bool(self._playing) and stream.silence_is_loss and not (arriving or stream.leaving)
            outage = (now - stream.heard if stream.sequences else math.inf) if is_cut_off else 0
            self.metrics.update_rates(now, arriving, not self._playing, outage)

    def _on_packet(self, arrival: ArrivedPacket) -> None:
        packet, now, _ = arrival
        if self._reporter:
            self._reporter.note(packet, now)
        current = self._stream
        if current and current.add(arrival):
            return
        candidate = self._candidates.get(packet.ssrc, now)
        candidate.hold(arrival)
        if current and not current.yields_to(packet.ssrc, now):
            candidate.is_beside_video = not current.is_from(packet.ssrc)
            is_other = stream_id(packet.ssrc) != stream_id(current.id) and len(candidate.arrivals) > 1
            self.metrics.packets["other_sender" if is_other else "stray"].inc()
            if is_other and not candidate.was_warned_of and (candidate.is_ours or candidate.codec()):
                candidate.was_warned_of = True
                log.warning("a second sender (%08x) is ignored while stream %08x lasts", packet.ssrc, current.id)
        elif not self._join(candidate, packet.ssrc, now):
            self.metrics.packets["unplayable"].inc(self._diagnosis.problem is not None)
            if not (candidate.is_beside_video and self._playing) and (problem := self._joiner.obstacle(candidate)):
                self._note_unplayable(problem, now)

    def _on_control(self, messages: list[object], data: bytes, now: float) -> None:
        leaving = [ssrc for message in messages if isinstance(message, RtcpByePacket) for ssrc in message.sources]
        for message in messages:
            if isinstance(message, RtcpSrPacket):
                extras = Announcement.find(data), PlayoutHint.find(data)
                self._on_report(ArrivedReport(message, now, *extras, goodbye=message.ssrc in leaving))
        for ssrc in leaving:
            self._candidates.remove(ssrc)
            if self._stream and self._stream.is_from(ssrc):
                self._stream.say_goodbye(now)

    def _on_report(self, arrived: ArrivedReport) -> None:
        ssrc, now, current = arrived.report.ssrc, arrived.time, self._stream
        if current and current.is_from(ssrc) and not current.ended:
            current.add_report(arrived)
            return
        candidate = self._candidates.get(ssrc, now)
        candidate.note_report(arrived)
        may_join = not current or (current.yields_to(ssrc, now) and not current.is_from(ssrc))
        if not (may_join and arrived.announcement and self._join(candidate, ssrc, now)) and not arrived.goodbye:
            self._vote(problems.ONLY_REPORTS, now)

    def _join(self, candidate: Candidate, ssrc: int, now: float) -> bool:
        stream = self._joiner.join(candidate, now)
        if stream is None:
            return False
        self._candidates.remove(ssrc)
        self._diagnosis.withdraw()
        if self._stream:
            self._stream.cut_short()
        self._stream = stream
        self._watch = StreamWatch(stream, now, self._diagnosis, self._settings, self._reporter is not None)
        # A flood of short streams cannot pile up players between two calls for pictures.
        self._playing = [*self._playing[:1], (stream, Scorer(self._reference, self._check_reference, self.metrics))]
        self.metrics.streams.inc()
        self.metrics.measures_loss = stream.measures_loss
        self.summary.measures_loss &= stream.measures_loss
        log.info("joined stream %08x at frame %d", stream.id, stream.next)
        return True

    def _note_unplayable(self, problem: problems.Problem, now: float) -> None:
        self._last_unplayable = now
        self._vote(problem, now)

    def _vote(self, problem: problems.Problem, now: float) -> None:
        """Beside a stream that arrives, other traffic is only counted."""
        stream = self._stream
        if not (stream and stream.is_arriving(now)):
            self._diagnosis.vote(problem, now)
        elif self._watch and problem == problems.KEY_MISSING:
            self._watch.is_encrypted = True


def _parse(data: bytes) -> MediaPacket | list[object]:
    return list(RtcpPacket.parse(data)) if is_rtcp(data) else MediaPacket.parse(data)


def _name_invalid(data: bytes) -> problems.Problem:
    if identify.is_srtcp(data):
        return problems.KEY_MISSING
    name = identify.name_datagram(data)
    return problems.other_format(name) if name else problems.NOT_RTP
