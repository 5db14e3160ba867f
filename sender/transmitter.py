"""Access units to RTP packets, with the sender reports and the goodbye that go with them."""

import random
from collections import OrderedDict
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

from aiortc.rtp import RtcpSenderInfo

from twinref.core.channel.meter import Meter
from twinref.core.channel.rtp import rtcp
from twinref.core.channel.rtp.announcement import Announcement
from twinref.core.channel.rtp.extension import MAX_TICKS, FrameTag, frame_number
from twinref.core.channel.rtp.framing import placed_payloads
from twinref.core.channel.rtp.packet import (
    CLOCK_RATE,
    H265_PAYLOAD_TYPE,
    MAX_DATAGRAM,
    MAX_FPS,
    PAYLOAD_TYPE,
    SEQUENCE_SPAN,
    TIMESTAMP_SPAN,
    MediaPacket,
    stream_id,
)
from twinref.core.codec.encoder import AccessUnit
from twinref.core.codec.side.messages import Codec
from twinref.core.sender.passthrough import CopiedUnit
from twinref.core.video.errors import InputError

REPORT_INTERVAL = 1.0
HISTORY_FRAMES = 128
PAYLOAD_TYPES = {"h264": PAYLOAD_TYPE, "hevc": H265_PAYLOAD_TYPE}
_REPORTS_REMEMBERED = 32
_EARLY_REPORTS, _EARLY_REPORT_INTERVAL = 5, 0.06  # so that one lost datagram does not keep a playout hint back
_RATE_SECONDS = 1.0


def codec_of(unit: AccessUnit) -> Codec:
    return unit.codec if isinstance(unit, CopiedUnit) else "h264"


class Datagram(NamedTuple):
    data: bytes
    path: int
    """0, or 1 for the second description."""


@dataclass
class SentPacket:
    packet: MediaPacket
    tag: FrameTag
    resends: int = 0
    resent_at: float | None = None
    nacked: bool = False
    captured: float = 0.0
    left: float = 0.0
    arrived: bool = False
    wait: float | None = None
    """Its time in the link's queue, once that is reported."""

    def resend(self, now: float) -> Datagram:
        self.resends += 1
        self.resent_at = now
        return Datagram(bytes(replace(self.packet, tag=replace(self.tag, resent=True))), self.tag.description)


@dataclass
class _Description:
    ssrc: int
    sequence: int
    packets: int = 0
    octets: int = 0
    next_report: float | None = None
    early_reports: int = 0


class Transmitter:
    """Frame n is captured at `start + n / fps`, unless it comes with a time of its own.

    A seed fixes the SSRC and the first sequence number and timestamp.
    """

    def __init__(self, fps: Fraction, start: float, mtu: int | None = None, seed: int | None = None) -> None:
        self._ticks = round(CLOCK_RATE / fps)
        if fps > MAX_FPS or self._ticks > MAX_TICKS:
            raise InputError(f"cannot send {float(fps):g} frames a second: choose 0.1 to {MAX_FPS} with --fps")
        self.fps, self.start, self.mtu = fps, start, mtu
        self.frames = 0
        self.announcement: Announcement | None = None
        """Goes behind each report, with its count of frames brought up to date."""
        chance = random.Random(seed) if seed is not None else random.SystemRandom()
        self.ssrc = stream_id(chance.getrandbits(32))
        self.first_timestamp = chance.getrandbits(32)
        # Sequence numbers start low, so that an SRTP receiver can tell their wraps from the packet count.
        self.descriptions = [_Description(self.ssrc + number, chance.getrandbits(14)) for number in range(2)]
        self._history: OrderedDict[tuple[int, int], SentPacket] = OrderedDict()
        self._report_times: OrderedDict[int, float] = OrderedDict()
        self._hint: rtcp.PlayoutHint | None = None
        self._payload = Meter(_RATE_SECONDS)
        self._live_ticks: int | None = None  # the latest frame's time, where frames come with their own

    @property
    def packets(self) -> int:
        return sum(description.packets for description in self.descriptions)

    @property
    def octets(self) -> int:
        return sum(description.octets for description in self.descriptions)

    def capture_time(self, index: int) -> float:
        return self.start + float(index / self.fps)

    def bitrate(self, now: float) -> float:
        """Of the last second's payload, without resends."""
        elapsed = min(max(now - self.start, float(1 / self.fps)), _RATE_SECONDS)
        return 8 * self._payload.total(now) / elapsed

    def set_hint(self, hint: rtcp.PlayoutHint | None) -> None:
        if hint != self._hint:
            self._hint = hint
            for description in self.descriptions:
                description.next_report, description.early_reports = None, _EARLY_REPORTS

    def send(
        self, unit: AccessUnit, now: float, repeated: bool = False, captured: float | None = None
    ) -> list[Datagram]:
        description = self.descriptions[unit.description]
        self.frames = unit.index  # A report ahead of this frame does not count it.
        datagrams = []
        if description.next_report is None or now >= description.next_report:
            description.next_report = now + (_EARLY_REPORT_INTERVAL if description.early_reports else REPORT_INTERVAL)
            description.early_reports = max(description.early_reports - 1, 0)
            datagrams.append(self._report(description, now, now))
        self.frames += 1
        own_ticks = unit.ticks if isinstance(unit, CopiedUnit) else None
        is_uneven = captured is not None or own_ticks is not None
        tag = FrameTag(unit.index, self._ticks, unit.description, repeated=repeated, live=is_uneven)
        timestamp = (self.first_timestamp + self._ticks_of(unit.index, captured, own_ticks)) % TIMESTAMP_SPAN
        captured = self.capture_time(unit.index) if captured is None else captured
        codec = codec_of(unit)
        payloads = placed_payloads(unit.nals, self.mtu or MAX_DATAGRAM, codec)
        for number, payload in enumerate(payloads, 1):
            last = number == len(payloads)
            placed = replace(tag, offset=payload.offset) if self.mtu else tag
            packet = MediaPacket(
                description.ssrc, description.sequence, timestamp, last, payload, placed, PAYLOAD_TYPES[codec]
            )
            self._remember(SentPacket(packet, placed, captured=captured, left=now))
            description.sequence = (description.sequence + 1) % SEQUENCE_SPAN
            description.packets += 1
            description.octets += len(payload)
            datagrams.append(Datagram(bytes(packet), unit.description))
        self._payload.add(sum(map(len, payloads)), now)
        return datagrams

    def note_departure(self, data: bytes, now: float) -> None:
        """For a datagram that left later than it was made. Only a packet's first departure counts."""
        sent = self.find(int.from_bytes(data[8:12]), int.from_bytes(data[2:4]))
        if sent and not sent.resends and frame_number(data) is not None:
            sent.left = now

    def goodbye(self, now: float) -> list[Datagram]:
        """Its report is stamped with the time of the first frame not sent, which tells the receiver their number."""
        end = self.capture_time(self.frames)
        if self._live_ticks is not None:
            end = self.start + (self._live_ticks + self._ticks) / CLOCK_RATE
        return [self._report(each, end, now, goodbye=True) for each in self.descriptions if each.packets]

    def find(self, ssrc: int, sequence: int) -> SentPacket | None:
        return self._history.get((ssrc, sequence % SEQUENCE_SPAN))

    def report_time(self, compact_ntp: int) -> float | None:
        """When the sender report with that stamp first left."""
        return self._report_times.get(compact_ntp)

    def _ticks_of(self, index: int, captured: float | None, own: int | None) -> int:
        """A copied stream with reordered frames keeps its `own` times, which can go backwards."""
        if own is not None:
            self._live_ticks = max(self._live_ticks or 0, own)
            return own
        if captured is None:
            return round(index * CLOCK_RATE / self.fps)
        earliest = 0 if self._live_ticks is None else self._live_ticks + 1  # no two frames share a timestamp
        self._live_ticks = max(round((captured - self.start) * CLOCK_RATE), earliest)
        return self._live_ticks

    def _remember(self, sent: SentPacket) -> None:
        key = sent.packet.ssrc, sent.packet.sequence
        self._history.pop(key, None)
        self._history[key] = sent
        while next(iter(self._history.values())).tag.index < self.frames - HISTORY_FRAMES:
            self._history.popitem(last=False)

    def _report(self, description: _Description, instant: float, now: float, goodbye: bool = False) -> Datagram:
        ntp = rtcp.to_ntp(instant)
        self._report_times.setdefault(rtcp.compact(ntp), now)
        if len(self._report_times) > _REPORTS_REMEMBERED:
            self._report_times.popitem(last=False)
        timestamp = self.first_timestamp + round((instant - self.start) * CLOCK_RATE)
        counters = (value % TIMESTAMP_SPAN for value in (timestamp, description.packets, description.octets))
        data = rtcp.sender_report(description.ssrc, RtcpSenderInfo(ntp, *counters), goodbye)
        if self.announcement:
            data += self.announcement._replace(frames=self.frames).pack(description.ssrc)
        if self._hint and not goodbye:
            data += self._hint.pack(description.ssrc)
        return Datagram(data, description.ssrc - self.ssrc)
