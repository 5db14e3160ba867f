"""Adds packet parity to each access unit, in full packets or in the room that a short packet has left."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.coded_units import UNIT_TYPES
from twinref.core.codec.fec.galois import padded
from twinref.core.codec.fec.layout import SERIALS, join_units, packet_span
from twinref.core.codec.fec.packet_parity import (
    LINE_NUMBERS,
    MAX_FRAME_ROWS,
    MAX_SIZES_BYTES,
    MAX_WIDTH,
    MAX_WINDOW_FRAMES,
    MAX_WINDOW_LINES,
    PacketParity,
    Window,
)
from twinref.core.codec.jit.loader import load
from twinref.core.codec.settings import MAX_DELAY, PACKET_OVERHEAD
from twinref.core.codec.side.messages import Codec, varint

# Each gap wastes up to a line of parity, and the work of solving grows with the cube of the lines that are lost.
_LINES_PER_FRAME = 10  # at least, and under twice as many
_LEAST_WIDTH = 16
_MOST_ROWS_PER_PACKET = 32
_KEYFRAME_RATIO = 4  # a first guess at a keyframe's size over the mean
_MEMORY_FRAMES = 30
# A new width empties the window, so unless a keyframe does that anyway, it waits until it is this far off.
_RESIZE_RATIO, _OVERLAP_RESIZE_RATIO = 8, 4
_PRODUCTS_PER_FRAME = 12 << 20  # bytes multiplied; above about 4 Mb/s this is what ends the window
_LEAST_WINDOW_FRAMES = 2 * (MAX_DELAY + 1)
_SIZE_REPEATS = 3  # A frame's size is told by this many frames that have parity.
_AGGREGATE_BYTES = 2  # for a packet's header, and for the length of each NAL unit in it


class _History:
    """The lines that are still in the window, in one array."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._counts: deque[int] = deque()  # by frame
        self._store = np.empty((0, padded(width)), np.uint8)
        self._first = self._last = self._end = 0

    @property
    def lines(self) -> NDArray[np.uint8]:
        return self._store[self._first : self._last]

    def append(self, data: bytes) -> None:
        count = -(-len(data) // self._width)
        if self._last + count > len(self._store):
            kept = self.lines
            self._store = np.zeros((2 * (len(kept) + count), padded(self._width)), np.uint8)
            self._store[: len(kept)], self._first, self._last = kept, 0, len(kept)
        fresh = np.frombuffer(data.ljust(count * self._width, b"\0"), np.uint8).reshape(count, self._width)
        self._store[self._last : self._last + count, : self._width] = fresh
        self._last += count
        self._end = (self._end + count) % LINE_NUMBERS
        self._counts.append(count)

    def slide(self, frames: int, affordable: int) -> Window:
        """Drops the oldest frames until at most `frames` are left, and few enough lines."""
        while self._counts:
            is_short = len(self._counts) <= _LEAST_WINDOW_FRAMES
            limit = MAX_WINDOW_LINES if is_short else min(affordable, MAX_WINDOW_LINES)
            if len(self._counts) <= frames and self._last - self._first <= limit:
                break
            self._first += self._counts.popleft()
        return Window(self._end, self._last - self._first, len(self._counts))


class Protector:
    """`delay` is how many frames a receiver should wait for parity.

    A keyframe empties the window, down to `overlap` frames with itself.
    """

    def __init__(self, mtu: int, delay: int = MAX_DELAY, codec: Codec = "h264", overlap: int = 1) -> None:
        load([__name__])
        self._room, self._span = mtu - PACKET_OVERHEAD, packet_span(mtu)
        self._delay, self._codec, self._overlap = delay, codec, overlap
        self._age = 0  # frames since the last keyframe
        self._width = 0
        self._history = _History(0)
        self._sizes: deque[int] = deque(maxlen=MAX_SIZES_BYTES)
        self._sent_at: deque[int] = deque(maxlen=_SIZE_REPEATS)
        self._next: int | None = None
        self._mean_frame = self._mean_parity = 0.0
        self.owed = 0.0
        """Bytes of parity asked for and not yet sent. It is negative after rounding up to a whole packet."""

    def protect(
        self, index: int, nals: list[bytes], size: float, *, keyframe: bool = False, window: int = MAX_WINDOW_FRAMES
    ) -> list[bytes]:
        """The unit with about `size` bytes of parity before its slices. Every frame must pass through here.

        The parity covers at most `window` frames, this one included. It never reaches back to a frame that it has
        once left out.
        """
        self._append(index, join_units(nals, index), keyframe)
        self.owed = min(self.owed + size, MAX_FRAME_ROWS * self._width * _SIZE_REPEATS)
        self._mean_parity += (size - self._mean_parity) / _MEMORY_FRAMES
        affordable = int(_PRODUCTS_PER_FRAME / max(self._mean_parity, 1))
        self._age = 0 if keyframe else self._age + 1
        covered = self._history.slide(min(max(self._age + 1, self._overlap), window, MAX_WINDOW_FRAMES), affordable)
        if self.owed <= 0 or not covered.lines:
            return nals
        header = PacketParity(index % SERIALS, self._width, self._delay, covered, self._recent_sizes(index))
        with_parity = self._insert(header, nals)
        if len(with_parity) > len(nals):
            self._sent_at.append(index)
        return with_parity

    def _append(self, index: int, data: bytes, keyframe: bool) -> None:
        if self._mean_frame:
            self._mean_frame += (len(data) - self._mean_frame) / _MEMORY_FRAMES
        else:
            self._mean_frame = max(len(data) / (_KEYFRAME_RATIO if keyframe else 1), 1)
        width = self._suited_width()
        ratio = (_OVERLAP_RESIZE_RATIO if self._overlap > 1 else 2) if keyframe else _RESIZE_RATIO
        if index != self._next or not self._width / ratio < width < self._width * ratio:
            self._width, self._history = width, _History(width)
            self._sizes.clear()
        self._next = index + 1
        self._history.append(data)
        self._sizes.appendleft(len(data))

    def _suited_width(self) -> int:
        width = self._span
        while width > MAX_WIDTH or (
            width * _LINES_PER_FRAME > self._mean_frame
            and width >= 2 * _LEAST_WIDTH
            and width * _MOST_ROWS_PER_PACKET > self._span
        ):
            width //= 2
        return width

    def _recent_sizes(self, index: int) -> tuple[int, ...]:
        wanted = index - self._sent_at[0] if len(self._sent_at) == _SIZE_REPEATS else len(self._sizes)
        sizes: list[int] = []
        room = MAX_SIZES_BYTES
        for size in self._sizes:
            room -= len(varint(size))
            if room < 0 or len(sizes) >= wanted:
                break
            sizes.append(size)
        return tuple(sizes)

    def _insert(self, header: PacketParity, nals: list[bytes]) -> list[bytes]:
        place = next((place for place, nal in enumerate(nals) if UNIT_TYPES[self._codec].is_slice(nal)), len(nals))
        per_packet, owed = self._span // self._width, min(round(self.owed / self._width), MAX_FRAME_ROWS)
        # A fragment has its packet to itself, so only NAL units that fit one can share it.
        room = self._room_beside(nals) or self._room_beside(nals[:place])
        if place and owed * self._width > room:
            room = self._room_beside(nals[:place])
        overhead = self._room - self._span
        shared = min(max(room - overhead, 0) // self._width, owed)
        packets = min(round((owed - shared) / per_packet), (MAX_FRAME_ROWS - shared) // per_packet)
        counts = [shared, *[per_packet] * packets] if place else [*[per_packet] * packets, shared]
        rows = header.combine(self._history.lines, sum(counts))[1][:, : self._width]
        parity, first = [], 0
        for count in filter(None, counts):
            parity += self._fitted(header._replace(first_row=first, rows=rows[first : first + count].tobytes()))
            first += count
        self.owed -= first * self._width
        return [*nals[:place], *parity, *nals[place:]]

    def _room_beside(self, nals: list[bytes]) -> int:
        taken = sum(len(nal) + _AGGREGATE_BYTES for nal in nals) + 2 * _AGGREGATE_BYTES
        return max(self._room - taken, 0) if nals else 0

    def _fitted(self, parity: PacketParity) -> list[bytes]:
        """Very rarely, emulation prevention outgrows the packet and costs a row."""
        while parity.rows:
            if len(nal := parity.to_nal(self._codec)) <= self._room:
                return [nal]
            parity = parity._replace(rows=parity.rows[: -self._width])
        return []
