"""A frame's packets as packet parity needs them: each says where in the frame its bytes belong."""

from collections.abc import Iterable
from itertools import accumulate

from twinref.core.channel.rtp.extension import MAX_OFFSET
from twinref.core.channel.rtp.h264_payload import H264
from twinref.core.channel.rtp.h265_payload import H265
from twinref.core.channel.rtp.nal_payload import FIRST_FRAGMENT, LAST_FRAGMENT, NalPacking, Reassembler, Structure
from twinref.core.channel.rtp.packet import HEADER_BYTES
from twinref.core.channel.rtp.samples import samples_in
from twinref.core.codec.fec.layout import PREFIX_BYTES, Fragment, Piece, packet_span
from twinref.core.codec.side.messages import Codec, is_packet_parity

FORMATS: dict[Codec, NalPacking] = {"h264": H264, "hevc": H265}
PLACED_HEADER_BYTES = HEADER_BYTES + 4  # with the offset in the frame tag
NOWHERE = MAX_OFFSET  # the offset of a fragment that parity does not cover


class Payload(bytes):
    offset = 0
    """Of the first of its bytes that parity covers, in the frame as `codec.fec.layout` has it."""


def _is_covered(nal: bytes) -> bool:
    return not is_packet_parity(nal) and samples_in(nal) is None  # samples are added after the parity


def placed_payloads(nals: Iterable[bytes], mtu: int, codec: Codec = "h264") -> list[Payload]:
    """Fragments are cut so that one parity packet makes up for any one of them."""
    format, units, limit = FORMATS[codec], list(nals), mtu - PLACED_HEADER_BYTES
    span = min(packet_span(mtu), limit - format.header_bytes - 1)
    sizes = [(PREFIX_BYTES + len(nal)) * _is_covered(nal) for nal in units]
    offsets = [0, *accumulate(sizes)]
    result = []
    for data, unit, start in format.pack(units, limit, (max(span - PREFIX_BYTES - format.header_bytes, 1), span)):
        payload = Payload(data)
        is_placed = sizes[unit] or len(units[unit]) <= limit
        payload.offset = min(offsets[unit] + (start and PREFIX_BYTES + start), NOWHERE) if is_placed else NOWHERE
        result.append(payload)
    return result


class PieceReader(Reassembler):
    def pieces(self, sequence: int, payload: bytes, offset: int | None, marker: bool) -> list[bytes]:
        """The NAL units that this payload completes, after the payload itself if it is a fragment."""
        nals = self.add(sequence, payload)
        offset = None if offset == NOWHERE else offset
        if self.format.structure(payload) is Structure.FRAGMENT:
            fragment, edges = Fragment.at(payload, offset, marker), payload[self.format.header_bytes]
            fragment.sequence, fragment.header = sequence, self.format.unit_header(payload)
            fragment.begins_unit, fragment.ends_unit = bool(edges & FIRST_FRAGMENT), bool(edges & LAST_FRAGMENT)
            return [fragment, *nals]
        for place, nal in enumerate(nals):
            if offset is not None and _is_covered(nal):
                nals[place] = Piece.at(nal, offset, marker and place == len(nals) - 1)
                offset += PREFIX_BYTES + len(nal)
        return nals
