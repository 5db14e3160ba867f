"""From another sender's packets, in order, to NAL units: RTP payloads, MPEG-TS, or a bare byte stream."""

from abc import ABC, abstractmethod

from twinref.core.channel.mpegts import Demultiplexer, Discontinuity
from twinref.core.channel.rtp.framing import FORMATS, PieceReader
from twinref.core.channel.rtp.identify import H264, H265
from twinref.core.channel.rtp.packet import MediaPacket
from twinref.core.codec.fec.layout import Fragment
from twinref.core.codec.nal import Truncated
from twinref.core.receiver.playout.buffer import MAX_FRAME_BYTES
from twinref.core.receiver.playout.framing import Framer

# Stand-ins for the payload type of datagrams that come without RTP
BARE_BYTE_STREAM, BARE_MPEG_TS = -1, -2
_START_CODE = b"\0\0\1"
# A reader keeps fragments whose unit never became whole, so it is replaced after this many packets.
_READER_PACKETS = 2048


def is_rtp(packet: MediaPacket) -> bool:
    return packet.payload_type >= 0


def split_units(data: bytes) -> list[bytes]:
    """Some cameras join several NAL units by start codes, and send them as one."""
    units = [part.rstrip(b"\0") for part in data.split(_START_CODE)]
    if len(units) > 1 and len(units[0]) < 2:  # only a header, made up for a unit that began with a start code
        del units[0]
    return list(filter(None, units))


class Unpacker(ABC):
    holds_units_back = True
    """The end of a unit shows only when the next one begins."""
    shows_loss = True

    def __init__(self, codec: str, framer: Framer) -> None:
        self.codec, self._framer = codec, framer

    @abstractmethod
    def add(self, packet: MediaPacket, missing: int, now: float) -> int:
        """`missing` packets came before it. Returns the number of gaps that its payload shows.

        Raises ValueError if the payload is malformed.
        """

    def units(self, packet: MediaPacket) -> list[bytes]:
        """Those that a packet completes even if it comes out of order."""
        return []

    def finish(self) -> None:
        self._framer.finish()


class RtpUnpacker(Unpacker):
    holds_units_back = False

    def __init__(self, codec: str, framer: Framer) -> None:
        super().__init__(codec, framer)
        self._head = bytearray()  # what has come, without a gap, of a fragmented unit
        self._timestamp = self._packets = self._size = 0
        self._renew()

    def add(self, packet: MediaPacket, missing: int, now: float) -> int:
        if missing:
            self._end_unit(Truncated)
            self._framer.gap(missing)
        fragment, units = self._read(packet)
        if not fragment or fragment.begins_unit:  # some cameras never mark a unit's last fragment
            self._end_unit(bytes)
        self._framer.packet(len(packet.payload), packet.timestamp, now)
        self._timestamp = packet.timestamp
        if units or len(self._head) > MAX_FRAME_BYTES:
            self._head.clear()
        if fragment and not units and (fragment.begins_unit or self._head):
            self._head += fragment.body
        for unit in units:
            self._framer.add(unit, packet.timestamp)
        if packet.marker:
            self._framer.mark(packet.timestamp)
        self._packets, self._size = self._packets + 1, self._size + len(packet.payload)
        if (units and self._packets > _READER_PACKETS) or self._size > 2 * MAX_FRAME_BYTES:
            self._renew()
        return 0

    def units(self, packet: MediaPacket) -> list[bytes]:
        return self._read(packet)[1]

    def finish(self) -> None:
        if self._head:
            self._end_unit(Truncated)
            self._framer.gap(1)
        super().finish()

    def _read(self, packet: MediaPacket) -> tuple[Fragment | None, list[bytes]]:
        if packet.payload.startswith((_START_CODE, b"\0" + _START_CODE)):
            return None, split_units(packet.payload)
        try:
            pieces = self._reader.pieces(packet.sequence, packet.payload, None, packet.marker)
        except ValueError:  # some cameras pad an aggregate with zeros
            pieces = self._reader.pieces(packet.sequence, packet.payload.rstrip(b"\0"), None, packet.marker)
        fragment = pieces[0] if pieces and isinstance(pieces[0], Fragment) else None
        return fragment, [unit for piece in pieces if piece is not fragment for unit in split_units(piece)]

    def _end_unit(self, kind: type[bytes]) -> None:
        """A truncated slice can be decoded up to the point where it was cut."""
        if units := split_units(bytes(self._head)):
            for unit in (*units[:-1], kind(units[-1])):
                self._framer.add(unit, self._timestamp)
        self._head.clear()

    def _renew(self) -> None:
        self._reader = PieceReader(FORMATS["hevc" if self.codec == H265 else "h264"])
        self._packets = self._size = 0


class ByteStreamUnpacker(Unpacker):
    """Annex B in datagrams."""

    shows_loss = False

    def __init__(self, codec: str, framer: Framer) -> None:
        super().__init__(codec, framer)
        self._unit = bytearray()  # from its start code on, or the last bytes while none has been seen
        self._has_start = False
        self._timestamp: int | None = None

    def add(self, packet: MediaPacket, missing: int, now: float) -> int:
        self._extend(packet.payload, None)
        self._framer.packet(len(packet.payload), None, now)
        return 0

    def finish(self) -> None:
        self._end_unit()
        super().finish()

    def _extend(self, data: bytes, timestamp: int | None) -> None:
        searched = max(len(self._unit) - 2, 0)
        self._unit += data
        while (end := self._unit.find(_START_CODE, searched)) >= 0:
            rest = self._unit[end + len(_START_CODE) :]
            del self._unit[end:]
            self._end_unit()
            self._unit, self._has_start, self._timestamp, searched = rest, True, timestamp, 0
        if len(self._unit) > MAX_FRAME_BYTES:
            self._drop_unit()
        elif not self._has_start:
            del self._unit[:-2]
        elif len(self._unit) > 2:
            self._framer.expect(bytes(self._unit[:3]))

    def _end_unit(self, kind: type[bytes] = bytes) -> None:
        unit = self._unit.rstrip(b"\0") if self.codec in (H264, H265) else self._unit
        if self._has_start and unit:
            self._framer.add(kind(unit), self._timestamp)
        self._drop_unit()

    def _drop_unit(self) -> None:
        self._unit, self._has_start = bytearray(), False


class TransportStreamUnpacker(ByteStreamUnpacker):
    shows_loss = True

    def __init__(self, codec: str, framer: Framer) -> None:
        super().__init__(codec, framer)
        self._demultiplexer = Demultiplexer()

    def add(self, packet: MediaPacket, missing: int, now: float) -> int:
        lost = 0
        if missing > 1:  # enough for the transport packets' counter to come round
            self._end_unit(Truncated)
            self._framer.gap(0, is_counted=False)
        self._framer.packet(len(packet.payload), self._timestamp, now)
        for chunk in self._demultiplexer.add(packet.payload):
            self.codec = self._demultiplexer.codec or self.codec
            if isinstance(chunk, Discontinuity):
                lost += 1
                self._end_unit(Truncated)
                self._framer.gap(1, is_counted=False)
            elif self.codec in (H264, H265):
                self._extend(chunk.data, chunk.timestamp)
            else:
                self._extend_frame(chunk.data, chunk.timestamp, chunk.starts)
        return lost

    def _extend_frame(self, data: bytes, timestamp: int | None, starts: bool) -> None:
        if starts and timestamp != self._timestamp:
            self._end_unit()
            self._framer.finish()
            self._has_start, self._timestamp = True, timestamp
        if self._has_start and len(self._unit) < MAX_FRAME_BYTES:
            self._unit += data


def unpacker_for(first: MediaPacket, is_transport_stream: bool, codec: str, framer: Framer) -> Unpacker:
    if is_transport_stream:
        return TransportStreamUnpacker(codec, framer)
    return RtpUnpacker(codec, framer) if is_rtp(first) else ByteStreamUnpacker(codec, framer)
