"""NAL units to RTP payloads and back: RFC 6184 in non-interleaved mode.

aiortc's payloader is fixed at 1,300 bytes, and its parser assumes that no fragment is lost.
"""

from collections.abc import Iterable, Iterator

from twinref.core.channel.rtp.packet import SEQUENCE_SPAN

_TYPE, _IMPORTANCE, _FORBIDDEN = 0x1F, 0x60, 0x80
_STAP_A, _FU_A = 24, 28
_FIRST_FRAGMENT, _LAST_FRAGMENT = 0x80, 0x40
_LENGTH_BYTES = 2
_FU_HEADER_BYTES = 2


def packetize(nals: Iterable[bytes], limit: int) -> list[bytes]:
    """As few payloads of at most `limit` bytes as keep the order. Only a NAL unit over the limit is split."""
    payloads: list[bytes] = []
    group: list[bytes] = []
    room = limit - 1
    for nal in nals:
        if group and _LENGTH_BYTES + len(nal) > room:
            payloads.append(_aggregate(group))
            group, room = [], limit - 1
        if len(nal) > limit:
            payloads += _fragment(nal, limit)
        else:
            group.append(nal)
            room -= _LENGTH_BYTES + len(nal)
    return [*payloads, _aggregate(group)] if group else payloads


def _aggregate(nals: list[bytes]) -> bytes:
    if len(nals) == 1:
        return nals[0]
    header = max(nal[0] & _IMPORTANCE for nal in nals) | _STAP_A
    return bytes([header]) + b"".join(len(nal).to_bytes(_LENGTH_BYTES) + nal for nal in nals)


def _fragment(nal: bytes, limit: int) -> Iterator[bytes]:
    size = limit - _FU_HEADER_BYTES
    for start in range(1, len(nal), size):
        edges = (start == 1) * _FIRST_FRAGMENT | (start + size >= len(nal)) * _LAST_FRAGMENT
        yield bytes([nal[0] & _IMPORTANCE | _FU_A, edges | nal[0] & _TYPE]) + nal[start : start + size]


class Depacketizer:
    """Takes one frame's payloads in any order. A fragmented NAL unit comes out whole or not at all."""

    def __init__(self) -> None:
        self._fragments: dict[int, bytes] = {}
        self._other_end: dict[int, int] = {}  # between the two ends of each run of consecutive fragments

    def add(self, sequence: int, payload: bytes) -> list[bytes]:
        """The NAL units that this payload completes. Raises ValueError if it is malformed."""
        if not payload or payload[0] & _FORBIDDEN:
            raise ValueError("the payload is empty or marked as damaged")
        kind = payload[0] & _TYPE
        if kind == _STAP_A:
            return _split_aggregate(payload)
        if kind == _FU_A:
            return self._add_fragment(sequence, payload)
        if not 0 < kind < _STAP_A:
            raise ValueError(f"payload structure {kind} is not part of non-interleaved mode")
        return [payload]

    def _add_fragment(self, sequence: int, payload: bytes) -> list[bytes]:
        if len(payload) < _FU_HEADER_BYTES:
            raise ValueError("the fragment has no header")
        if sequence in self._fragments:
            return []
        self._fragments[sequence] = payload
        first = last = sequence
        before, after = (sequence - 1) % SEQUENCE_SPAN, (sequence + 1) % SEQUENCE_SPAN
        if self._continues(before, sequence):
            first = self._other_end[before]
        if self._continues(sequence, after):
            last = self._other_end[after]
        self._other_end[first], self._other_end[last] = last, first
        head = self._fragments[first]
        if not (head[1] & _FIRST_FRAGMENT and self._fragments[last][1] & _LAST_FRAGMENT):
            return []
        count = (last - first) % SEQUENCE_SPAN + 1
        parts = [self._fragments.pop((first + step) % SEQUENCE_SPAN)[_FU_HEADER_BYTES:] for step in range(count)]
        return [bytes([head[0] & _IMPORTANCE | head[1] & _TYPE]) + b"".join(parts)]

    def _continues(self, earlier: int, later: int) -> bool:
        left, right = self._fragments.get(earlier), self._fragments.get(later)
        return bool(left and right and not left[1] & _LAST_FRAGMENT and not right[1] & _FIRST_FRAGMENT)


def _split_aggregate(payload: bytes) -> list[bytes]:
    nals, position = [], 1
    while position < len(payload):
        start = position + _LENGTH_BYTES
        position = start + int.from_bytes(payload[position:start])
        if not start < position <= len(payload):
            raise ValueError("the aggregate is cut short")
        nals.append(payload[start:position])
    return nals
