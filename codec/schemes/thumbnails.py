"""Which frames get a thumbnail, and at what size and quantiser.

Like a sketch, it is sent as late as the receiver waits. So the first packets after an outage mend its last frames too.
"""

import math
from collections import deque

import numpy as np

from twinref.core.codec.frame_coder import FrameCoder
from twinref.core.codec.macroblock import MAX_QP
from twinref.core.codec.pixels.interpolate import half_plane_buffer
from twinref.core.codec.pixels.picture import PaddedPicture
from twinref.core.codec.pixels.shrink import MOST_SHIFT, Means, Shrunk, shrink
from twinref.core.codec.plan import CodedPicture, Plan
from twinref.core.codec.schemes.protection import THUMBNAIL_PERIOD
from twinref.core.codec.settings import PACKET_OVERHEAD, CodingSettings
from twinref.core.codec.side.messages import Kind, Message
from twinref.core.codec.side.patch import write_data
from twinref.core.codec.side.thumbnail import thumbnail_head, thumbnail_header
from twinref.core.codec.syntax.parameter_sets import SequenceSet

_FRAMING_BYTES = 24  # for its head, the SEI and emulation prevention
_AIM = 0.85  # of a packet at most, so that few have to be coded again
_FIRST_QP, _FINEST_QP, _QP_PER_HALVING = 40, 20, 5
# Tuned on the three 720p camera clips and on News.
_PACKETS_FOR_SHORTER = 1.5  # The period halves where a thumbnail could have this many packets.
_LEAST_MACROBLOCK_BYTES = 1.5  # With fewer, a smaller picture does better.
_REMEMBERED = 4  # periods, about as long as an outage
_LEAST_CHANGE = 1  # over that time, as a ratio to a thumbnail's noise. A stiller scene is concealed as well without.


def _squared_error(first: Means, second: Means) -> float:
    # Whole numbers add up the same on every processor.
    return int(np.square(first - second).astype(np.int32).sum(dtype=np.int64)) / first.size


class _ThumbnailCoder:
    """For one size."""

    def __init__(self, sequence: SequenceSet, shift: int) -> None:
        self.shift, self._sequence = shift, sequence
        small = thumbnail_header(sequence, shift, 0).sequence
        self._coder = FrameCoder(small.columns, small.rows, CodingSettings())
        self._half_planes = half_plane_buffer(PaddedPicture(small.columns, small.rows))
        self._qp: float = _FIRST_QP
        self._earlier: deque[Means] = deque(maxlen=_REMEMBERED)
        self._noise = 0.0, 0.0

    def code(self, picture: PaddedPicture, wanted: float, most: float) -> bytes | None:
        means = shrink(picture, self.shift)
        is_needed = self._has_changed(means.luma)
        self._earlier.append(means.luma)
        if not is_needed:
            return None
        source = PaddedPicture.of(means.rounded())
        while True:
            header = thumbnail_header(self._sequence, self.shift, round(self._qp))
            coded = self._coder.code(source, [], Plan(), header, self._qp, self._half_planes, None)
            data = write_data(self._coder.writer, coded.frame, header)
            self._qp = min(max(self._qp + _QP_PER_HALVING * math.log2(len(data) / wanted), _FINEST_QP), MAX_QP)
            if len(data) <= most:
                break
            if header.qp == MAX_QP:
                return None
        height, width, _ = means.luma.shape
        decoded = Shrunk.of(coded.picture.frame(width, height))
        self._noise = _squared_error(means.luma, decoded.luma), _squared_error(means.chroma, decoded.chroma)
        return thumbnail_head(self.shift, header.qp, self._noise) + data

    def _has_changed(self, luma: Means) -> bool:
        """At the start, a receiver may have no picture at all."""
        if len(self._earlier) < _REMEMBERED:
            return True
        return _squared_error(luma, self._earlier[0]) > _LEAST_CHANGE * self._noise[0]


class Thumbnails:
    def __init__(self, mtu: int, offset: int) -> None:
        self._room = mtu - PACKET_OVERHEAD - _FRAMING_BYTES
        self._waiting: deque[bytes | None] = deque([None] * offset)
        self._coder: _ThumbnailCoder | None = None
        self._age = 0

    def messages(self, coded: CodedPicture, frame_bytes: float) -> list[Message]:
        """Every frame must pass through here. `frame_bytes` is what thumbnails may take of each, in the mean."""
        self._age = 0 if coded.plan.is_keyframe else self._age + 1
        period = THUMBNAIL_PERIOD
        while period > 1 and frame_bytes * period > _PACKETS_FOR_SHORTER * self._room:
            period //= 2
        # Anchors must have one, or the frames that predict from them would take their damage on again.
        is_due = frame_bytes and self._age % period == 0
        self._waiting.append(self._thumbnail(coded, min(frame_bytes * period, _AIM * self._room)) if is_due else None)
        due = self._waiting.popleft()
        return [Message(Kind.THUMBNAIL, due)] if due else []

    def _thumbnail(self, coded: CodedPicture, wanted: float) -> bytes | None:
        sequence = coded.headers[0].sequence
        affordable = wanted / _LEAST_MACROBLOCK_BYTES / (sequence.columns * sequence.rows)
        shift = -math.log2(affordable) / 2
        # A new size forgets the scene, so the one in use stays until it is well off.
        if self._coder is None or not -0.25 < self._coder.shift - min(max(shift, 0.5), MOST_SHIFT) < 1.25:
            self._coder = _ThumbnailCoder(sequence, min(max(math.ceil(shift), 1), MOST_SHIFT))
        return self._coder.code(coded.picture, wanted, min(2 * wanted, self._room))
