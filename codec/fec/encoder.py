"""Makes each frame's parity."""

from collections import deque

import numpy as np

from twinref.core.codec.fec.format import MAX_ROWS, MAX_SPAN, POSITIONS, Layout, Parity, fingerprint, to_symbols
from twinref.core.codec.fec.galois import padded

_LAYOUTS_REPEATED = 3


class ParityEncoder:
    def __init__(self, size: int, window: int, *, partial: bool = False, limit: int | None = None) -> None:
        """`partial` says that a frame may arrive in part, and `limit` how many bytes fit one message."""
        self.size = size
        self._partial, self._limit = partial, limit
        self._counts: deque[int] = deque(maxlen=window)
        self._layouts: deque[Layout] = deque(maxlen=min(window, _LAYOUTS_REPEATED))
        self._symbols = np.empty((0, padded(size)), np.uint8)
        self._filled = self._end = 0

    def _append(self, fresh: np.ndarray, kept: int) -> None:
        if self._filled + len(fresh) > len(self._symbols):
            earlier = self._symbols[self._filled - kept : self._filled]
            self._symbols = np.empty((2 * (kept + len(fresh)), padded(self.size)), np.uint8)
            self._symbols[:kept], self._filled = earlier, kept
        self._symbols[self._filled : self._filled + len(fresh)] = fresh
        self._filled += len(fresh)
        self._end = (self._end + len(fresh)) % POSITIONS

    def protect(self, index: int, items: list[bytes], rows: int) -> list[bytes]:
        """Adds a frame's items to the window, and returns the messages that carry this many rows."""
        records = [to_symbols(item, index & 0xFF, self.size) for item in items]
        fresh = np.concatenate(records)
        self._append(fresh, min(sum(self._counts), MAX_SPAN))
        self._counts.append(len(fresh))
        if self._partial:
            self._layouts.appendleft(tuple(zip(map(len, records), map(fingerprint, items), strict=True)))
        span = min(sum(self._counts), MAX_SPAN)
        parity = Parity(index & 0xFF, self._end, span, self.size, b"", 0, tuple(self._layouts))
        _, sums = parity.equations(self._symbols[self._filled - span : self._filled], min(rows, MAX_ROWS))
        messages: list[bytes] = []
        while True:
            head, room = parity.to_bytes(), len(sums)
            if self._limit:
                room = max((self._limit - len(head)) // self.size, bool(messages))
            done = parity.first_row + room
            messages.append(head + sums[parity.first_row : done].tobytes())
            if done >= len(sums):
                return messages
            parity = parity._replace(first_row=done, layouts=())
