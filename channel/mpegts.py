"""Takes the video out of an MPEG transport stream (ITU-T H.222.0) that comes in datagrams.

FFmpeg's demultiplexer reads its input itself and blocks, which a core without I/O cannot allow.
"""

from collections.abc import Iterator
from typing import NamedTuple

PACKET_BYTES = 188
SYNC = 0x47
_PAT_PID, _PAT, _PMT = 0, 0, 2
_CRC_BYTES = 4
_MAX_SECTION_BYTES = 1024
# By stream_type (table 2-34), FFmpeg's name of the decoder
_VIDEO_TYPES = {0x01: "mpeg2video", 0x02: "mpeg2video", 0x10: "mpeg4", 0x1B: "h264", 0x24: "hevc"}


class VideoChunk(NamedTuple):
    data: bytes
    timestamp: int | None
    """Of its PES packet: the decoding time in 90 kHz ticks, cut to 32 bits."""
    starts: bool
    """It opens a PES packet."""


class Discontinuity(NamedTuple):
    packets: int
    """Transport packets missing, at the least: their counter has four bits."""


def begins(data: bytes) -> bool:
    return len(data) >= PACKET_BYTES and _is_aligned(data)


def _is_aligned(data: bytes) -> bool:
    return not data[::PACKET_BYTES].strip(bytes([SYNC]))


class Demultiplexer:
    """Follows the first video stream that a program map names. After a loss it resumes at the next PES packet."""

    def __init__(self) -> None:
        self.codec: str | None = None
        self.stream_types: set[int] = set()
        """All that the program maps have named."""
        self._rest = b""
        self._sections: dict[int, bytes] = {_PAT_PID: b""}  # what has come of the current one, by PID
        self._video_pid: int | None = None
        self._video_map: int | None = None
        self._counter: int | None = None
        self._previous = b""
        self._in_pes = False
        self._timestamp: int | None = None

    def add(self, datagram: bytes) -> Iterator[VideoChunk | Discontinuity]:
        """Packets may straddle datagrams, as they do at FFmpeg's default datagram size."""
        data = self._rest + datagram
        if not _is_aligned(data):
            starts = (start for start in range(PACKET_BYTES) if _is_aligned(datagram[start:]))
            data = datagram[next(starts, len(datagram)) :]
        whole = len(data) - len(data) % PACKET_BYTES
        self._rest = data[whole:]
        for start in range(0, whole, PACKET_BYTES):
            yield from self._read(data[start : start + PACKET_BYTES])

    def _read(self, packet: bytes) -> Iterator[VideoChunk | Discontinuity]:
        is_damaged, starts, pid = packet[1] & 0x80, bool(packet[1] & 0x40), int.from_bytes(packet[1:3]) & 0x1FFF
        has_adaptation, has_payload, counter = packet[3] & 0x20, packet[3] & 0x10, packet[3] & 0x0F
        payload = packet[5 + packet[4] if has_adaptation else 4 :]
        if is_damaged or not (has_payload and payload):
            return
        if pid in self._sections:
            self._read_section(pid, payload, starts)
        elif pid == self._video_pid and packet != self._previous:
            restarts = has_adaptation and packet[4] and packet[5] & 0x80
            if self._counter is not None and not restarts and (missing := (counter - self._counter - 1) % 16):
                self._in_pes = False
                yield Discontinuity(missing)
            self._counter, self._previous = counter, packet
            if starts:
                payload = self._open_pes(payload)
            if self._in_pes:
                yield VideoChunk(payload, self._timestamp, starts)

    def _open_pes(self, pes: bytes) -> bytes:
        self._in_pes = len(pes) >= 9 and pes.startswith(b"\0\0\1") and 9 + pes[8] <= len(pes)
        if not self._in_pes:
            return b""
        stamps, header = pes[7] >> 6, pes[9 : 9 + pes[8]]
        if stamps >= 2:  # a presentation time, and with 3 a decoding time behind it
            bits = int.from_bytes(header[5:10] if stamps == 3 else header[:5])
            self._timestamp = (bits >> 33 & 3) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF
        return pes[9 + len(header) :]

    def _read_section(self, pid: int, payload: bytes, starts: bool) -> None:
        if not (starts or self._sections[pid]):
            return
        section = payload[1 + payload[0] :] if starts else self._sections[pid] + payload
        size = 3 + (int.from_bytes(section[1:3]) & 0xFFF)
        self._sections[pid] = section if len(section) < size <= _MAX_SECTION_BYTES else b""
        if not 12 <= size <= len(section):
            return
        body = section[8 : size - _CRC_BYTES]
        if pid == _PAT_PID and section[0] == _PAT:
            for start in range(0, len(body) - 3, 4):
                if any(body[start : start + 2]):  # program 0 is the network's table
                    self._sections.setdefault(int.from_bytes(body[start + 2 : start + 4]) & 0x1FFF, b"")
        elif section[0] == _PMT and self._video_map in (None, pid):
            self._read_program_map(pid, body)

    def _read_program_map(self, pid: int, body: bytes) -> None:
        position = 4 + (int.from_bytes(body[2:4]) & 0xFFF)
        while position + 5 <= len(body):
            kind, stream = body[position], int.from_bytes(body[position + 1 : position + 3]) & 0x1FFF
            self.stream_types.add(kind)
            if kind in _VIDEO_TYPES:
                self.codec, self._video_pid, self._video_map = _VIDEO_TYPES[kind], stream, pid
                return
            position += 5 + (int.from_bytes(body[position + 3 : position + 5]) & 0xFFF)
