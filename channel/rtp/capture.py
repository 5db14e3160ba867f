"""Writes datagrams as a pcap capture, and reads the losses of RTP streams from one."""

import io
import logging
import socket
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dpkt

from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.rtp.peek import frame_tag, has_rtp_version, is_rtcp
from twinref.core.video.errors import InputError

Endpoint = tuple[Any, ...]
"""A socket address: the IP address as text, then the port."""

MAX_GAP = 3000
"""A longer jump in the sequence numbers is a restart, not a loss (RFC 3550, A.1)."""

_SNAP_LENGTH = 1 << 18
_LINKTYPE_RAW = 101
_PCAP_MAGICS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d", b"\x0a\x0d\x0d\x0a")
_LINK_LAYERS = {
    dpkt.pcap.DLT_EN10MB: dpkt.ethernet.Ethernet,
    dpkt.pcap.DLT_NULL: dpkt.loopback.Loopback,
    dpkt.pcap.DLT_LOOP: dpkt.loopback.Loopback,
    dpkt.pcap.DLT_LINUX_SLL: dpkt.sll.SLL,
    dpkt.pcap.DLT_LINUX_SLL2: dpkt.sll2.SLL2,
}
_RAW_LINK_TYPES = (_LINKTYPE_RAW, dpkt.pcap.DLT_RAW, 228, 229)


class PcapEncoder:
    """Gives the bytes of a capture one whole record at a time."""

    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        self._writer = dpkt.pcap.Writer(self._buffer, snaplen=_SNAP_LENGTH, linktype=_LINKTYPE_RAW)
        self.header = self._buffer.getvalue()

    def record(self, data: bytes, time: float, source: Endpoint, destination: Endpoint) -> bytes:
        udp = dpkt.udp.UDP(sport=source[1], dport=destination[1], ulen=len(data) + 8, data=data)
        family = socket.AF_INET6 if ":" in destination[0] else socket.AF_INET
        src, dst = (socket.inet_pton(family, end[0].partition("%")[0]) for end in (source, destination))
        if family == socket.AF_INET:
            packet = dpkt.ip.IP(src=src, dst=dst, p=dpkt.ip.IP_PROTO_UDP, data=udp)
        else:
            packet = dpkt.ip6.IP6(src=src, dst=dst, nxt=dpkt.ip.IP_PROTO_UDP, hlim=64, plen=len(udp), data=udp)
        self._buffer.seek(0)
        self._buffer.truncate()
        self._writer.writepkt_time(bytes(packet), round(time, 6))
        return self._buffer.getvalue()


@dataclass
class RtpStream:
    ssrc: int
    port: int
    """The UDP port that it goes to."""
    _seen: set[int] = field(default_factory=set)
    _sequence: int = 0
    _extended: int = 0
    _highest: int = 0

    def __len__(self) -> int:
        return len(self._seen)

    def add(self, sequence: int) -> None:
        step = (sequence - self._sequence + 2**15) % 2**16 - 2**15
        if self._seen:
            self._extended = self._extended + step if abs(step) <= MAX_GAP else self._highest + 1
        self._sequence, self._highest = sequence, max(self._highest, self._extended)
        self._seen.add(self._extended)

    def pattern(self) -> Pattern:
        """From the first packet that arrived to the last. One that came late or twice counts as arrived."""
        return Pattern(bytes(number not in self._seen for number in range(min(self._seen), self._highest + 1)))


def is_capture(path: Path) -> bool:
    if not path.is_file():  # looking into a pipe would use up its start
        return False
    with path.open("rb") as file:
        magic = file.read(4)
    return magic in _PCAP_MAGICS or magic[::-1] in _PCAP_MAGICS


def read_rtp_streams(path: Path) -> list[RtpStream]:
    """The streams in a pcap or pcapng file, the longest first. Resends do not hide a loss of twinref's own."""
    streams: dict[tuple[bytes, int, int], RtpStream] = {}
    for host, port, payload in _datagrams(path):
        if len(payload) < 12 or not has_rtp_version(payload) or is_rtcp(payload):
            continue
        if (tag := frame_tag(payload)) and tag.resent:
            continue
        sequence, ssrc = struct.unpack_from("!H4xI", payload, 2)
        streams.setdefault((host, port, ssrc), RtpStream(ssrc, port)).add(sequence)
    return sorted((stream for stream in streams.values() if len(stream) > 1), key=len, reverse=True)


def _datagrams(path: Path) -> Iterator[tuple[bytes, int, bytes]]:
    with path.open("rb") as file:
        try:
            reader = dpkt.pcap.UniversalReader(file)
        except (ValueError, dpkt.Error, struct.error):
            raise InputError(f"{path}: the header of the capture is damaged") from None
        link_type = reader.datalink()
        if link_type not in _LINK_LAYERS and link_type not in _RAW_LINK_TYPES:
            raise InputError(f"{path}: link type {link_type} is not supported: capture on Ethernet, loopback or `any`")
        try:
            for _, frame in reader:
                if datagram := _udp(frame, link_type):
                    yield datagram
        except (ValueError, dpkt.Error, struct.error):
            logging.getLogger(__name__).warning("%s is cut short: using the packets before that", path)


def _udp(frame: bytes, link_type: int) -> tuple[bytes, int, bytes] | None:
    try:
        if link_type in _LINK_LAYERS:
            packet = _LINK_LAYERS[link_type](frame).data
        else:
            packet = dpkt.ip6.IP6(frame) if frame[0] >> 4 == 6 else dpkt.ip.IP(frame)
    except (dpkt.Error, struct.error, IndexError, AttributeError):
        return None
    if not isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6) or not isinstance(packet.data, dpkt.udp.UDP):
        return None
    return packet.dst, packet.data.dport, bytes(packet.data.data)
