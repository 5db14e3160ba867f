"""Spends a share of the picture bytes on parity, evenly over the frames."""

from twinref.core.codec.fec.encoder import ParityEncoder
from twinref.core.codec.fec.format import MAX_SYMBOL_SIZE, RECORD_OVERHEAD, REPAIR_WINDOW
from twinref.core.codec.plan import CodedPicture
from twinref.core.codec.settings import PACKET_OVERHEAD, CodingSettings
from twinref.core.codec.side.messages import Kind, Message

_SPREAD_FRAMES = 6  # A frame's parity follows it over about this many.
_SYMBOLS_PER_FRAME = 16
_SYMBOLS_PER_PACKET = 4
_SMALLEST_SYMBOL = 8
# A new symbol size starts a new window, which gives up older losses. At a keyframe they matter no more.
_RESIZE_RATIO, _KEYFRAME_RESIZE_RATIO = 12, 2.5
_SEI_OVERHEAD = 20


class ParityBudget:
    def __init__(self, settings: CodingSettings) -> None:
        self._room = settings.mtu - PACKET_OVERHEAD if settings.mtu else None
        self._partial = bool(settings.mtu) or settings.slices > 1
        self._encoder: ParityEncoder | None = None
        self._credit = 0.0
        self._is_first = not self._partial  # A keyframe of many packets is never lost whole.
        self.owed = 0.0  # bytes of parity still to be sent for the frames so far

    def _symbol_size(self, frame_bytes: float) -> int:
        size = min(max(round(frame_bytes / _SYMBOLS_PER_FRAME), _SMALLEST_SYMBOL), MAX_SYMBOL_SIZE)
        # Symbols that a full packet fills exactly waste nothing on padding.
        return min(size, -(-(self._room + RECORD_OVERHEAD) // _SYMBOLS_PER_PACKET)) if self._room else size

    def messages(self, index: int, coded: CodedPicture, share: float, frame_bytes: float) -> list[Message]:
        """`frame_bytes` is the usual size of a frame."""
        if not share:
            self._encoder, self.owed, self._is_first = None, 0, False
            return []
        size = self._symbol_size(frame_bytes)
        tolerance = _KEYFRAME_RESIZE_RATIO if coded.plan.is_keyframe else _RESIZE_RATIO
        if not (self._encoder and 1 / tolerance < size / self._encoder.size < tolerance):
            limit = self._room and self._room - _SEI_OVERHEAD
            self._encoder = ParityEncoder(size, REPAIR_WINDOW, partial=self._partial, limit=limit)
        due = self.owed / _SPREAD_FRAMES
        # Without the first keyframe there is no picture to conceal with, so its parity can replace all of it.
        self.owed += (max(share, 1) if self._is_first else share) * coded.size - due
        self._is_first = False
        rows, self._credit = divmod(self._credit + due, self._encoder.size)
        return [Message(Kind.PARITY, data) for data in self._encoder.protect(index, coded.slices, int(rows))]
