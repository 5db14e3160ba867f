"""Holds the packets of senders that are not being played, until one of them proves to be a stream."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from twinref.core.channel import mpegts
from twinref.core.channel.rtp import identify
from twinref.core.channel.rtp.packet import (
    CLOCK_RATE,
    H265_PAYLOAD_TYPE,
    MediaPacket,
    sequence_step,
    stream_id,
)
from twinref.core.channel.rtp.tag_check import TagCheck
from twinref.core.receiver.playout.base import ArrivedPacket, ArrivedReport
from twinref.core.receiver.playout.numbering import Numbering, find_numbering
from twinref.core.receiver.playout.unpacking import BARE_BYTE_STREAM, BARE_MPEG_TS, split_units

MAX_CANDIDATES = 8
MAX_HELD_BYTES = 8 << 20
MAX_HELD_PACKETS = 4096
HOLD_SECONDS = 2.0
_JUDGED_PACKETS = 16
_FEWEST_PACKETS = 3
_CONTRADICTIONS = 2  # One may be a damaged header.
_NEAR = 64  # sequence numbers


def _distinct_payloads(packets: Iterable[MediaPacket]) -> list[bytes]:
    """A duplicate is no further evidence."""
    return list({packet.sequence: packet.payload for packet in packets}.values())


@dataclass
class Candidate:
    heard: float = 0.0
    arrivals: deque[ArrivedPacket] = field(default_factory=deque)
    size: int = 0
    reports: list[ArrivedReport] = field(default_factory=list)
    """The first and the latest."""
    from_the_start: bool = False
    """Its opening report arrived, so every frame before its first packet was lost."""
    was_warned_of: bool = False
    is_beside_video: bool = False
    """It came while another stream played, as audio does."""
    looks_like: str | None = None
    """The name of a payload format that is not played."""
    transport: mpegts.Demultiplexer = field(default_factory=mpegts.Demultiplexer)
    tags: TagCheck = field(default_factory=TagCheck)

    def hold(self, arrival: ArrivedPacket) -> None:
        self.arrivals.append(arrival)
        self.size += len(arrival.packet.payload)
        while (
            self.size > MAX_HELD_BYTES
            or len(self.arrivals) > MAX_HELD_PACKETS
            or (len(self.arrivals) > _FEWEST_PACKETS and self.arrivals[0].time < arrival.time - HOLD_SECONDS)
        ):
            self.size -= len(self.arrivals.popleft().packet.payload)
        if arrival.packet.tag:
            self.tags.add(arrival.packet.tag, arrival.packet.timestamp)
        if self.is_transport_stream:
            list(self.transport.add(arrival.packet.payload))  # only to learn its codec
        else:
            self.looks_like = self.looks_like or identify.name_payload(arrival.packet.payload)

    def note_report(self, arrived: ArrivedReport) -> None:
        self.reports[1:] = [arrived]
        self.from_the_start |= arrived.report.sender_info.packet_count == 0

    @property
    def is_ours(self) -> bool:
        if self.tags.is_proven:
            return True
        tag = self.arrivals[-1].packet.tag if self.arrivals else None
        if self.arrivals and tag is None:
            return False
        return any(each.announcement for each in self.reports) or bool(tag and tag.index == 0 and self.reports)

    @property
    def is_foreign(self) -> bool:
        """A sender whose first packets seem to have our tag is neither, until its next frames tell."""
        if self.is_ours or not self.arrivals:
            return False
        return self.arrivals[-1].packet.tag is None or self.tags.contradictions >= _CONTRADICTIONS

    @property
    def is_transport_stream(self) -> bool:
        newest = self.arrivals[-1].packet
        return newest.payload_type == BARE_MPEG_TS or (not self.is_ours and mpegts.begins(newest.payload))

    def payloads(self) -> list[bytes]:
        """The latest of one RTP stream."""
        recent = islice(reversed(self.arrivals), _JUDGED_PACKETS)
        return _distinct_payloads(each.packet for each in recent if self._is_with_newest(each.packet))

    def may_be_video(self) -> bool:
        """By the payloads alone, whatever their headers say."""
        recent = islice(reversed(self.arrivals), _JUDGED_PACKETS)
        return identify.guess_codec([each.packet.payload for each in recent if each.packet.payload]) is not None

    def numbering(self) -> Numbering | None:
        """For our own sender: from its packets, or from two reports if no packet comes."""
        if not self.is_ours:
            return None
        if not self.arrivals:
            return self._announced_numbering()
        reported = self.reports[-1].report.sender_info.rtp_timestamp if self.reports else None
        recent = [arrival.packet for arrival in islice(reversed(self.arrivals), _JUDGED_PACKETS)][::-1]
        return find_numbering(recent, reported) if self.reports or self._is_plain(recent) else None

    def codec(self) -> str | None:
        """For another sender: what its payloads show."""
        newest = self.arrivals[-1].packet
        if self.is_transport_stream:
            return self.transport.codec
        payloads = self.payloads()
        if newest.payload_type == BARE_BYTE_STREAM:
            payloads = [unit[:8] for payload in payloads for unit in split_units(payload.partition(b"\0\0\1")[2])]
        elif not identify.is_beyond_chance(payloads):
            return None
        return identify.guess_codec(payloads) if len(payloads) >= _FEWEST_PACKETS else None

    def run(self) -> list[ArrivedPacket]:
        """Another sender's packets that go with its newest, the lowest in sequence first."""
        newest = self.arrivals[-1].packet
        related = [each for each in self.arrivals if each.packet.ssrc == newest.ssrc]
        related.sort(key=lambda each: sequence_step(newest.sequence, each.packet.sequence))
        steps = [sequence_step(newest.sequence, each.packet.sequence) for each in related]
        breaks = [place for place in range(1, len(steps)) if steps[place] - steps[place - 1] > _NEAR]
        start = max((place for place in breaks if steps[place] <= 0), default=0)
        end = min((place for place in breaks if steps[place] > 0), default=len(steps))
        while related[start].packet.payload_type != newest.payload_type:
            start += 1
        return related[start:end]

    def _is_with_newest(self, packet: MediaPacket) -> bool:
        newest = self.arrivals[-1].packet
        is_alike = (packet.ssrc, packet.payload_type) == (newest.ssrc, newest.payload_type) and bool(packet.payload)
        return is_alike and abs(sequence_step(newest.sequence, packet.sequence)) <= _NEAR

    @staticmethod
    def _is_plain(packets: list[MediaPacket]) -> bool:
        """SRTP leaves the frame tag readable, so the payloads must show that they are not encrypted."""
        fits = identify.fits_h265 if packets[-1].payload_type == H265_PAYLOAD_TYPE else identify.fits_h264
        payloads = _distinct_payloads(packets)
        return sum(map(fits, payloads)) > 0.75 * len(payloads) and identify.is_beyond_chance(payloads)

    def _announced_numbering(self) -> Numbering | None:
        if len(self.reports) < 2:
            return None
        first, latest = self.reports[0].announcement, self.reports[1].announcement
        if not (first and latest and first.format == latest.format and latest.frames > first.frames):
            return None
        ticks = round(CLOCK_RATE / latest.format.fps)
        timestamp = self.reports[1].report.sender_info.rtp_timestamp - ticks
        return Numbering(timestamp, latest.frames - 1, ticks, provisional=True)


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

    def remove(self, ssrc: int) -> Candidate | None:
        return self._by_stream.pop(stream_id(ssrc), None)
