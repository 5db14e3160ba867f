"""The pcap and pcapng file formats: UDP datagrams in and out."""

import io
import logging
import socket
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import dpkt

from twinref.core.channel.text import DAMAGED_ARCHIVE, open_unpacked
from twinref.core.video.errors import InputError

Endpoint = tuple[Any, ...]
"""A socket address: the IP address as text, then the port."""

UDP_HEADER_BYTES = 8
_SNAP_LENGTH = 1 << 18
_LONGEST_BLOCK = 1 << 24
_PENDING_FRAGMENTS = 64
_LINKTYPE_RAW = 101
_TICKS_PER_SECOND = {b"\xa1\xb2\xc3\xd4": 10**6, b"\xa1\xb2\x3c\x4d": 10**9}  # by pcap's magic number
_SECTION = b"\x0a\x0d\x0d\x0a"
_LINK_LAYERS = {
    dpkt.pcap.DLT_EN10MB: dpkt.ethernet.Ethernet,
    dpkt.pcap.DLT_NULL: dpkt.loopback.Loopback,
    dpkt.pcap.DLT_LOOP: dpkt.loopback.Loopback,
    dpkt.pcap.DLT_LINUX_SLL: dpkt.sll.SLL,
    dpkt.pcap.DLT_LINUX_SLL2: dpkt.sll2.SLL2,
}
_RAW_LINK_TYPES = (_LINKTYPE_RAW, dpkt.pcap.DLT_RAW, 228, 229)

log = logging.getLogger(__name__)


class PcapEncoder:
    """Gives the bytes of a capture one whole record at a time."""

    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        self._writer = dpkt.pcap.Writer(self._buffer, snaplen=_SNAP_LENGTH, linktype=_LINKTYPE_RAW)
        self.header = self._buffer.getvalue()

    def record(self, data: bytes, time: float, source: Endpoint, destination: Endpoint) -> bytes:
        udp = dpkt.udp.UDP(sport=source[1], dport=destination[1], ulen=len(data) + UDP_HEADER_BYTES, data=data)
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


class CapturedDatagram(NamedTuple):
    time: float
    host: bytes
    port: int
    """Where it goes to."""
    data: bytes
    is_whole: bool
    """False where the capture kept only its start."""


class _Record(NamedTuple):
    time: float
    link_type: int
    frame: bytes


def is_capture(path: Path) -> bool:
    if not path.is_file():  # looking into a pipe would use up its start
        return False
    try:
        with open_unpacked(path) as file:
            magic = file.read(4)
    except DAMAGED_ARCHIVE:
        return False
    return magic == _SECTION or magic in _TICKS_PER_SECOND or magic[::-1] in _TICKS_PER_SECOND


def read_datagrams(path: Path, *, quiet: bool = False) -> Iterator[CapturedDatagram]:
    """In the file's order, from all its interfaces. `quiet` is for a second pass, which would repeat the warnings."""
    link_types: set[int] = set()
    fragments = _Fragments()
    with open_unpacked(path) as file:
        try:
            magic = file.read(4)
            for record in _pcapng_records(file) if magic == _SECTION else _pcap_records(file, magic):
                link_types.add(record.link_type)
                if datagram := _udp(record, fragments):
                    yield datagram
        except (*DAMAGED_ARCHIVE, ValueError, LookupError, struct.error):
            if not link_types:
                raise InputError(f"{path}: the capture is damaged or cut short before its first packet") from None
            if not quiet:
                log.warning("%s is damaged or cut short: using the packets before that", path)
    if unknown := link_types - {*_LINK_LAYERS, *_RAW_LINK_TYPES}:
        problem = f"{path}: link type {min(unknown)} is not supported"
        if unknown == link_types:
            raise InputError(f"{problem}: capture on Ethernet, loopback or `any`")
        if not quiet:
            log.warning("%s, so the packets of that interface are left out", problem)


def _exactly(file: IO[bytes], count: int) -> bytes:
    if not 0 <= count <= _LONGEST_BLOCK or len(data := file.read(count)) < count:
        raise EOFError
    return data


def _pcap_records(file: IO[bytes], magic: bytes) -> Iterator[_Record]:
    order = ">" if magic in _TICKS_PER_SECOND else "<"
    ticks = _TICKS_PER_SECOND[magic if order == ">" else magic[::-1]]
    link_type = struct.unpack(f"{order}16xI", _exactly(file, 20))[0] & 0xFFFF
    while head := file.read(16):
        seconds, fraction, length = struct.unpack(f"{order}III4x", head)
        yield _Record(seconds + fraction / ticks, link_type, _exactly(file, length))


def _pcapng_records(file: IO[bytes]) -> Iterator[_Record]:
    """dpkt's reader knows only the first interface, and each has its own link type and clock."""
    interfaces: list[tuple[int, int, int]] = []
    kind, order, time = _SECTION, "<", 0.0
    while kind:
        length, first = _exactly(file, 4), _exactly(file, 4)
        if kind == _SECTION:
            order, interfaces = "<" if first == b"\x4d\x3c\x2b\x1a" else ">", []
        number, size = struct.unpack(f"{order}II", kind + length)
        body = (first + _exactly(file, size - 12))[:-4]
        if number == dpkt.pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(body, order))
        elif number in (dpkt.pcapng.PCAPNG_BT_EPB, dpkt.pcapng.PCAPNG_BT_PB):
            layout = "IIII" if number == dpkt.pcapng.PCAPNG_BT_EPB else "H2xIII"
            interface, high, low, captured = struct.unpack_from(order + layout, body)
            link_type, ticks, offset = interfaces[interface]
            time = offset + (high << 32 | low) / ticks
            yield _Record(time, link_type, body[20 : 20 + captured])
        elif number == dpkt.pcapng.PCAPNG_BT_SPB:
            yield _Record(time, interfaces[0][0], body[4:])
        kind = file.read(4)


def _interface(body: bytes, order: str) -> tuple[int, int, int]:
    """Its link type, its clock's ticks per second, and the seconds to add to its times."""
    ticks, offset, position = 10**6, 0, 8
    while position + 4 <= len(body):
        code, length = struct.unpack_from(f"{order}HH", body, position)
        if code == dpkt.pcapng.PCAPNG_OPT_IF_TSRESOL:
            ticks = (2 if body[position + 4] & 0x80 else 10) ** (body[position + 4] & 0x7F)
        elif code == dpkt.pcapng.PCAPNG_OPT_IF_TSOFFSET:
            (offset,) = struct.unpack_from(f"{order}q", body, position + 4)
        position += 4 + length + -length % 4
    return struct.unpack_from(f"{order}H", body)[0], ticks, offset


class _Fragments:
    """Joins IPv4 fragments, in which a frame sent as one packet crosses Ethernet."""

    def __init__(self) -> None:
        self._pending: dict[object, dict[int, tuple[bytes, bool]]] = {}

    def add(self, packet: dpkt.ip.IP) -> bytes | None:
        key = packet.src, packet.dst, packet.id
        pieces = self._pending.setdefault(key, {})
        pieces[8 * packet.offset] = bytes(packet.data), packet.mf
        if len(self._pending) > _PENDING_FRAGMENTS:
            del self._pending[next(iter(self._pending))]
        whole = b""
        while len(whole) in pieces and pieces[len(whole)][0]:
            piece, more = pieces[len(whole)]
            whole += piece
            if not more:
                del self._pending[key]
                return whole
        return None


def _udp(record: _Record, fragments: _Fragments) -> CapturedDatagram | None:
    try:
        if record.link_type in _LINK_LAYERS:
            packet = _LINK_LAYERS[record.link_type](record.frame).data
        elif record.link_type in _RAW_LINK_TYPES:
            packet = (dpkt.ip6.IP6 if record.frame[0] >> 4 == 6 else dpkt.ip.IP)(record.frame)
        else:
            return None
        if not isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6) or packet.p != dpkt.ip.IP_PROTO_UDP:
            return None
        udp = packet.data
        if isinstance(packet, dpkt.ip.IP) and (packet.mf or packet.offset) and packet.len <= len(record.frame):
            udp = (joined := fragments.add(packet)) and dpkt.udp.UDP(joined)
    except (dpkt.Error, struct.error, IndexError, AttributeError):
        return None
    if not isinstance(udp, dpkt.udp.UDP):
        return None
    data = bytes(udp.data)
    return CapturedDatagram(record.time, packet.dst, udp.dport, data, len(data) + UDP_HEADER_BYTES >= udp.ulen)
