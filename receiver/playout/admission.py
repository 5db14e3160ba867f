"""Holds the packets of senders that are not being played, until one of them proves to be a stream."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from aiortc.rtp import RtcpSrPacket

from twinref.core.channel.rtp.packet import MediaPacket, stream_id
from twinref.core.receiver.playout.numbering import Numbering, find_numbering

MAX_CANDIDATES = 8
MAX_HELD_BYTES = 8 << 20
MAX_HELD_PACKETS = 4096
HOLD_SECONDS = 2.0


class ArrivedPacket(NamedTuple):
    packet: MediaPacket
    time: float
    origin: object


@dataclass
class Candidate:
    heard: float = 0.0
    arrivals: deque[ArrivedPacket] = field(default_factory=deque)
    size: int = 0
    report: tuple[RtcpSrPacket, float] | None = None
    from_the_start: bool = False
    """Its opening report arrived, so every frame before its first packet was lost."""
    announced: bool = False

    def hold(self, arrival: ArrivedPacket) -> None:
        self.arrivals.append(arrival)
        self.size += len(arrival.packet.payload)
        while (
            self.size > MAX_HELD_BYTES
            or len(self.arrivals) > MAX_HELD_PACKETS
            or (len(self.arrivals) > 2 and self.arrivals[0].time < arrival.time - HOLD_SECONDS)
        ):
            self.size -= len(self.arrivals.popleft().packet.payload)

    def note_report(self, report: RtcpSrPacket, now: float) -> None:
        self.report = report, now
        self.from_the_start |= report.sender_info.packet_count == 0

    def numbering(self) -> Numbering | None:
        reported = self.report[0].sender_info.rtp_timestamp if self.report else None
        return find_numbering([arrival.packet for arrival in self.arrivals], reported)


class Candidates:
    def __init__(self) -> None:
        self._by_stream: dict[int, Candidate] = {}

    def get(self, ssrc: int, now: float) -> Candidate:
        """Past the limit, the one with the least to show for itself makes room."""
        key = stream_id(ssrc)
        if key not in self._by_stream:
            if len(self._by_stream) == MAX_CANDIDATES:

                def standing(key: int) -> tuple[bool, float]:
                    other = self._by_stream[key]
                    return len(other.arrivals) > 1 and other.heard > now - HOLD_SECONDS, other.heard

                del self._by_stream[min(self._by_stream, key=standing)]
            self._by_stream[key] = Candidate()
        self._by_stream[key].heard = now
        return self._by_stream[key]

    def remove(self, ssrc: int) -> None:
        self._by_stream.pop(stream_id(ssrc), None)
