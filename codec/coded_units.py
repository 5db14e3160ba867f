"""Frames that are handled without being decoded: what their NAL unit headers tell, in H.264 and H.265."""

from collections.abc import Iterable
from typing import NamedTuple

from twinref.core.codec.nal import DELIMITER, IDR_SLICE, PPS, SEI, SLICE, SPS
from twinref.core.codec.side.messages import Codec

_RECOVERY_POINT = 6  # its SEI payload type in both


class CodedUnit(NamedTuple):
    """An access unit on its way from another encoder or to another player."""

    nals: list[bytes]
    timestamp: int | None = None
    """When it is shown, in 90 kHz ticks."""
    parameter_sets: tuple[bytes, ...] = ()
    """Those in force, whether or not they are among `nals`."""
    is_last: bool = False


class UnitTypes(NamedTuple):
    header_bytes: int
    slices: range
    keyframes: range
    parameter_sets: tuple[int, ...]
    delimiter: int
    sei: int
    filler: int
    specified: range  # RTP uses the types above these for itself

    def of(self, nal: bytes) -> int:
        return nal[0] & 0x1F if self.header_bytes == 1 else nal[0] >> 1 & 0x3F

    def is_slice(self, nal: bytes) -> bool:
        return self.of(nal) in self.slices

    def can_travel(self, nal: bytes) -> bool:
        """Whether RTP can carry it, and a decoder has any use for it."""
        is_sound = len(nal) >= self.header_bytes and not nal[0] & 0x80
        return is_sound and self.of(nal) in self.specified and self.of(nal) != self.filler

    def is_entry_point(self, nals: Iterable[bytes]) -> bool:
        """A decoder can start here: at a keyframe, or where an intra sweep begins."""
        recovery_point = bytes([_RECOVERY_POINT])
        return any(
            self.of(nal) in self.keyframes
            or (self.of(nal) == self.sei and nal.startswith(recovery_point, self.header_bytes))
            for nal in nals
        )


UNIT_TYPES: dict[Codec, UnitTypes] = {
    "h264": UnitTypes(
        1, range(SLICE, IDR_SLICE + 1), range(IDR_SLICE, IDR_SLICE + 1), (SPS, PPS), DELIMITER, SEI, 12, range(1, 24)
    ),
    "hevc": UnitTypes(2, range(32), range(16, 24), (32, 33, 34), 35, 39, 38, range(48)),  # H.265, table 7-1
}
