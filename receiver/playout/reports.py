"""What the receiver sends back: reports, arrival times, requests for lost packets, and requests for a keyframe."""

import math
import random

from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.arrival_log import ArrivalLog
from twinref.core.channel.rtp.arrival_report import ARRIVAL_INTERVAL
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.receiver.metrics import ReceiverMetrics
from twinref.core.receiver.playout.base import PlayedStream
from twinref.core.receiver.playout.stream import IncomingStream

REPORT_INTERVAL = 0.25
# A NACK is repeated well within a round trip, so that losing one costs little. The sender ignores the surplus.
NACK_INTERVAL = 0.03
PLI_INTERVAL = 0.25
MAX_NACKED = 256  # keeps the datagram under 1,200 bytes
_MAX_LOGS = 8


class Reporter:
    def __init__(self, metrics: ReceiverMetrics, seed: int | None) -> None:
        self._metrics = metrics
        self._ssrc = random.Random(None if seed is None else f"receiver {seed}").getrandbits(32)
        self._last_report = self._last_nack = self._last_pli = self._last_arrivals = -math.inf
        self._asked: dict[int, int] = {}  # the highest packet asked for, by SSRC
        self._logs: dict[int, ArrivalLog] = {}

    def note(self, packet: MediaPacket, now: float) -> None:
        """A resend shares its original's number, so it is left out."""
        if packet.tag is None or packet.resent:
            return
        is_known = packet.ssrc in self._logs
        log = self._logs.pop(packet.ssrc) if is_known else ArrivalLog(packet.ssrc, packet.sequence)
        self._logs[packet.ssrc] = log  # last, so that the one unheard for longest is dropped
        log.add(packet.sequence, now)
        if len(self._logs) > _MAX_LOGS:
            del self._logs[next(iter(self._logs))]

    def next_due(self, stream: PlayedStream) -> float:
        arrivals_due = self._last_arrivals + ARRIVAL_INTERVAL if self._news(stream) else math.inf
        return min(self._report_due(stream), max(arrivals_due, stream.heard))

    def reports(self, stream: PlayedStream, now: float) -> list[tuple[bytes, object]]:
        return self._arrival_reports(stream, now) + self._receiver_reports(stream, now)

    def _news(self, stream: PlayedStream) -> list[int]:
        if not isinstance(stream, IncomingStream):  # Only our own sender is told arrival times.
            return []
        return [ssrc for ssrc in stream.sequences if ssrc in self._logs and self._logs[ssrc].has_news]

    def _arrival_reports(self, stream: PlayedStream, now: float) -> list[tuple[bytes, object]]:
        if now < self._last_arrivals + ARRIVAL_INTERVAL or not (news := self._news(stream)):
            return []
        self._last_arrivals = now
        return [(self._logs[ssrc].report(self._ssrc, now).pack(), stream.sequences[ssrc].origin) for ssrc in news]

    def _report_due(self, stream: PlayedStream) -> float:
        if _wanted(stream):
            return max(self._last_nack + NACK_INTERVAL, stream.heard)
        return max(self._last_report + REPORT_INTERVAL, stream.heard)

    def _receiver_reports(self, stream: PlayedStream, now: float) -> list[tuple[bytes, object]]:
        wanted = _wanted(stream)
        has_news = any(numbers[-1] > self._asked.get(ssrc, 0) for ssrc, numbers in wanted.items())
        picture_lost = stream.needs_keyframe and now >= self._last_pli + PLI_INTERVAL
        if not (has_news or picture_lost or now >= self._report_due(stream)):
            return []
        self._last_report = now
        if wanted:
            self._last_nack = now
            self._asked = {ssrc: numbers[-1] for ssrc, numbers in wanted.items()}
        if picture_lost:
            self._last_pli = now
        self._metrics.feedback["report"].inc(len(stream.sequences))
        self._metrics.feedback["nack"].inc(len(wanted))
        self._metrics.feedback["pli"].inc(picture_lost * len(stream.sequences))
        datagrams: list[tuple[bytes, object]] = []
        for ssrc, sequence in stream.sequences.items():
            info = sequence.report(stream.sender_reports.get(ssrc), now)
            data = rtcp.receiver_report(self._ssrc, info, wanted.get(ssrc, ()), picture_lost)
            if stream.waits and not wanted:
                data += rtcp.PlayoutHint(0, *stream.waits).pack(self._ssrc)
            datagrams.append((data, sequence.origin))
        return datagrams


def _wanted(stream: PlayedStream) -> dict[int, list[int]]:
    """While the picture is exact, parity has made up for whatever is missing from the frames before it."""
    repaired = stream.next if stream.is_exact else -1
    missing = {
        ssrc: [number for number, frame in sequence.wanted.items() if frame >= repaired][:MAX_NACKED]
        for ssrc, sequence in stream.sequences.items()
    }
    return {ssrc: numbers for ssrc, numbers in missing.items() if numbers}
