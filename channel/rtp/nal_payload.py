"""NAL units to RTP payloads and back: what the formats of H.264 and H.265 have in common.

aiortc's payloader is fixed at 1,300 bytes, and its parser assumes that no fragment is lost.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

from twinref.core.channel.rtp.packet import SEQUENCE_SPAN

FIRST_FRAGMENT, LAST_FRAGMENT = 0x80, 0x40
_LENGTH_BYTES = 2

Structure = Enum("Structure", "SINGLE AGGREGATE FRAGMENT")


class Packed(NamedTuple):
    payload: bytes
    unit: int  # the number of its first NAL unit
    start: int  # where in that unit it begins


class NalPacking(ABC):
    header_bytes: int
    """Of a NAL unit. A fragment has one byte more, which holds its edges."""

    @abstractmethod
    def structure(self, payload: bytes) -> Structure:
        """Raises ValueError if the payload has none that we take."""

    @abstractmethod
    def aggregate_header(self, nals: list[bytes]) -> bytes: ...

    @abstractmethod
    def fragment_header(self, nal: bytes, edges: int) -> bytes: ...

    @abstractmethod
    def unit_header(self, fragment: bytes) -> bytes: ...

    def pack(self, nals: Iterable[bytes], limit: int, sizes: tuple[int, int] | None = None) -> Iterator[Packed]:
        """As few payloads of at most `limit` bytes as keep the order. Only a NAL unit over the limit is split.

        `sizes` are the bytes of a unit, its header aside, in its first fragment and in later ones.
        """
        first_size, later_size = sizes or (limit - self.header_bytes - 1,) * 2
        group: list[bytes] = []
        room, number = limit - self.header_bytes, -1
        for number, nal in enumerate(nals):
            if group and _LENGTH_BYTES + len(nal) > room:
                yield Packed(self._aggregate(group), number - len(group), 0)
                group, room = [], limit - self.header_bytes
            if len(nal) <= limit:
                group.append(nal)
                room -= _LENGTH_BYTES + len(nal)
                continue
            second = self.header_bytes + first_size
            yield Packed(self.fragment_header(nal, FIRST_FRAGMENT) + nal[self.header_bytes : second], number, 0)
            for start in range(second, len(nal), later_size):
                header = self.fragment_header(nal, LAST_FRAGMENT * (start + later_size >= len(nal)))
                yield Packed(header + nal[start : start + later_size], number, start)
        if group:
            yield Packed(self._aggregate(group), number + 1 - len(group), 0)

    def _aggregate(self, nals: list[bytes]) -> bytes:
        if len(nals) == 1:
            return nals[0]
        return self.aggregate_header(nals) + b"".join(len(nal).to_bytes(_LENGTH_BYTES) + nal for nal in nals)

    def split_aggregate(self, payload: bytes) -> list[bytes]:
        nals, position = [], self.header_bytes
        while position < len(payload):
            start = position + _LENGTH_BYTES
            position = start + int.from_bytes(payload[position:start])
            if not start + self.header_bytes <= position <= len(payload):
                raise ValueError("the aggregate is cut short")
            nals.append(payload[start:position])
        return nals


class Reassembler:
    """Takes one frame's payloads in any order. A fragmented NAL unit comes out whole or not at all."""

    def __init__(self, format: NalPacking) -> None:
        self.format = format
        self._edges = format.header_bytes  # where in a fragment they are
        self._fragments: dict[int, bytes] = {}
        self._other_end: dict[int, int] = {}  # between the two ends of each run of consecutive fragments

    def add(self, sequence: int, payload: bytes) -> list[bytes]:
        """The NAL units that this payload completes. Raises ValueError if it is malformed."""
        structure = self.format.structure(payload)
        if structure is Structure.FRAGMENT:
            return self._add_fragment(sequence, payload)
        return [payload] if structure is Structure.SINGLE else self.format.split_aggregate(payload)

    def _add_fragment(self, sequence: int, payload: bytes) -> list[bytes]:
        if len(payload) <= self._edges:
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
        if not (head[self._edges] & FIRST_FRAGMENT and self._fragments[last][self._edges] & LAST_FRAGMENT):
            return []
        count = (last - first) % SEQUENCE_SPAN + 1
        parts = [self._fragments.pop((first + step) % SEQUENCE_SPAN)[self._edges + 1 :] for step in range(count)]
        return [b"".join([self.format.unit_header(head), *parts])]

    def _continues(self, earlier: int, later: int) -> bool:
        left, right = self._fragments.get(earlier), self._fragments.get(later)
        return bool(left and right and not (left[self._edges] & LAST_FRAGMENT or right[self._edges] & FIRST_FRAGMENT))
