"""H.265 in RTP: RFC 7798, in one stream and without decoding order numbers."""

from twinref.core.channel.rtp.nal_payload import NalPacking, Reassembler, Structure

_FORBIDDEN, _TYPE, _LAYER_HIGH = 0x80, 0x7E, 0x01  # in the first byte of the header
_TEMPORAL_ID = 0x07  # in the second
_AGGREGATION, _FRAGMENTATION = 48, 49


class H265Packing(NalPacking):
    header_bytes = 2

    def structure(self, payload: bytes) -> Structure:
        if len(payload) < self.header_bytes or payload[0] & _FORBIDDEN or not payload[1] & _TEMPORAL_ID:
            raise ValueError("the payload has no H.265 header or is marked as damaged")
        kind = payload[0] >> 1
        if kind == _FRAGMENTATION:
            return Structure.FRAGMENT
        if kind > _AGGREGATION:
            raise ValueError(f"payload structure {kind} of H.265 is not supported")
        return Structure.AGGREGATE if kind == _AGGREGATION else Structure.SINGLE

    def aggregate_header(self, nals: list[bytes]) -> bytes:
        layer = min(int.from_bytes(nal[:2]) >> 3 & 0x3F for nal in nals)
        return (_AGGREGATION << 9 | layer << 3 | min(nal[1] & _TEMPORAL_ID for nal in nals)).to_bytes(2)

    def fragment_header(self, nal: bytes, edges: int) -> bytes:
        return bytes([_FRAGMENTATION << 1 | nal[0] & _LAYER_HIGH, nal[1], edges | (nal[0] & _TYPE) >> 1])

    def unit_header(self, fragment: bytes) -> bytes:
        return bytes([fragment[2] << 1 & _TYPE | fragment[0] & _LAYER_HIGH, fragment[1]])


H265 = H265Packing()


class H265Depacketizer(Reassembler):
    def __init__(self) -> None:
        super().__init__(H265)
