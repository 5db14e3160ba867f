"""A keyframe spread over several frames, as bands of intra macroblocks from the top down.

Macroblocks above the band predict only from what the sweep has passed, so a decoder that starts at its first frame
has an exact picture at its last. Intra prediction looks only up and to the left, so it needs no constraint.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.macroblock import MAX_REFERENCES
from twinref.core.codec.nal import SEI, make_nal
from twinref.core.codec.search.state import ONLY_INTRA
from twinref.core.codec.syntax.header_bits import BitWriter

_DEBLOCKED_ROWS = 3  # of samples, which the filter mixes with the stale macroblocks below them
_WHOLE = 1 << 20  # the clean height of a picture that may be predicted from anywhere
_LEAST_DETAIL = 2  # Even a flat macroblock takes some bits.
_RECOVERY_POINT = 6  # an SEI payload type


def recovery_point(frames: int) -> bytes:
    """Tells a decoder that may start here that the picture is exact this many frames later (D.2.8)."""
    out = BitWriter()
    out.unsigned(frames)
    out.flags(1, 0, 0, 0)  # exact_match_flag, broken_link_flag, changing_slice_group_idc
    payload = out.finish()
    return make_nal(SEI, bytes([_RECOVERY_POINT, len(payload)]) + payload + b"\x80", priority=0)


class IntraSweep:
    def __init__(self, coder: FrameCoder, references: int) -> None:
        self._coder = coder
        self._ends: deque[int] = deque()  # the macroblock row that each coming band ends at
        self._row = 0
        self._clean: deque[int] = deque([_WHOLE] * references, references)  # by distance, from 1

    @property
    def is_running(self) -> bool:
        return bool(self._ends)

    @property
    def is_limiting(self) -> bool:
        """Whether a reference picture is from before the sweep's end."""
        return min(self._clean) < _WHOLE

    def start(self, frames: int, luma: NDArray[np.uint8]) -> None:
        """Cuts bands that hold equal shares of this picture's detail, and so take about equal bytes."""
        rows, samples = self._coder.rows, luma[2::4, ::4].astype(np.int16)
        detail = np.abs(np.diff(samples, axis=1)).reshape(rows, -1).mean(axis=1) + _LEAST_DETAIL
        middles = (np.cumsum(detail) - detail / 2) / detail.sum()
        self._ends = deque(np.searchsorted(middles, np.arange(1, frames + 1) / frames).tolist())
        self._row = 0
        self._clean.extend([0] * MAX_REFERENCES)

    def cancel(self) -> None:
        self._ends.clear()
        self._clean.extend([_WHOLE] * MAX_REFERENCES)

    def prepare(self) -> NDArray[np.uint8] | None:
        """Limits the next frame's vectors, and returns its forced macroblocks."""
        limited = self._row if self._ends else self._coder.rows * self.is_limiting
        self._coder.job.update(clean_height=[16 * limited, *self._clean, *[0] * (MAX_REFERENCES - len(self._clean))])
        if not self._ends:
            return None
        forced = np.zeros((self._coder.rows, self._coder.columns), np.uint8)
        forced[self._row : self._ends[0]] = ONLY_INTRA
        return forced.ravel()

    def advance(self, was_repeated: bool) -> None:
        """After each frame. A repeated frame leaves its band to the next."""
        if was_repeated:
            self._clean.appendleft(self._clean[0])
            if len(self._ends) > 1:
                self._ends.popleft()
            return
        if self._ends:
            self._row = self._ends.popleft()
        is_part = self._ends and self._row < self._coder.rows
        self._clean.appendleft(16 * self._row - _DEBLOCKED_ROWS if is_part else _WHOLE)
