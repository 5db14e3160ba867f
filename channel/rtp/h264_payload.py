"""H.264 in RTP: RFC 6184 in non-interleaved mode."""

from collections.abc import Iterable

from twinref.core.channel.rtp.nal_payload import NalPacking, Reassembler, Structure

_TYPE, _IMPORTANCE, _FORBIDDEN = 0x1F, 0x60, 0x80
_STAP_A, _FU_A = 24, 28


class H264Packing(NalPacking):
    header_bytes = 1

    def structure(self, payload: bytes) -> Structure:
        if not payload or payload[0] & _FORBIDDEN:
            raise ValueError("the payload is empty or marked as damaged")
        kind = payload[0] & _TYPE
        if kind == _FU_A:
            return Structure.FRAGMENT
        if not 0 < kind <= _STAP_A:
            raise ValueError(f"payload structure {kind} is not part of non-interleaved mode")
        return Structure.AGGREGATE if kind == _STAP_A else Structure.SINGLE

    def aggregate_header(self, nals: list[bytes]) -> bytes:
        return bytes([max(nal[0] & _IMPORTANCE for nal in nals) | _STAP_A])

    def fragment_header(self, nal: bytes, edges: int) -> bytes:
        return bytes([nal[0] & _IMPORTANCE | _FU_A, edges | nal[0] & _TYPE])

    def unit_header(self, fragment: bytes) -> bytes:
        return bytes([fragment[0] & _IMPORTANCE | fragment[1] & _TYPE])


H264 = H264Packing()


def packetize(nals: Iterable[bytes], limit: int) -> list[bytes]:
    """As few payloads of at most `limit` bytes as keep the order."""
    return [packed.payload for packed in H264.pack(nals, limit)]


class Depacketizer(Reassembler):
    def __init__(self) -> None:
        super().__init__(H264)
