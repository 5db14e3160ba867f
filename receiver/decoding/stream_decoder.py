"""Chooses the decoder for one stream: ours as long as it can take the stream, and FFmpeg's from then on."""

import logging
from collections.abc import Iterable
from dataclasses import replace

from twinref.core.channel.rtp.identify import CODEC_NAMES, H264, H265
from twinref.core.codec.errors import UnsupportedStream
from twinref.core.codec.fec.recovery import Recovery
from twinref.core.codec.nal import IDR_SLICE, PPS, SPS, annexb, nal_type
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.receiver.decoding.fallback import FallbackDecoder, fallback_notice
from twinref.core.receiver.decoding.player import Player, Shown
from twinref.core.video.frame import VideoFormat

# FFmpeg takes over by decoding from the last keyframe, if that is within these limits.
_KEPT_FRAMES, _KEPT_BYTES = 600, 32 << 20
_KEPT_PARAMETER_SETS = 64
_PARAMETER_SETS = {H264: (SPS, PPS), H265: (33, 34)}

log = logging.getLogger(__name__)


class StreamDecoder:
    """Frames are added and shown in decoding order. `codec` is FFmpeg's name for it."""

    def __init__(self, codec: str, conceal: str, lookahead: int | None) -> None:
        self.codec = codec
        self.player = Player(conceal, lookahead)
        self.fallback: FallbackDecoder | None = None
        self._lookahead = lookahead
        self._recovery = Recovery()  # in front of FFmpeg; the player has its own
        self._repaired: set[int] = set()
        self._units: dict[int, list[bytes]] = {}
        self._size = 0
        self._older_sets: dict[bytes, None] = {}  # of the frames that are no longer kept
        self._next: int | None = None
        self._fallback_from = 0
        self._types: set[int] = set()  # of all units so far
        if codec != H264:
            self._fall_back(CODEC_NAMES[codec])

    @property
    def lookahead(self) -> int:
        if not self.fallback:
            return self.player.lookahead
        return min(self._recovery.lookahead, MAX_DELAY if self._lookahead is None else self._lookahead)

    @property
    def format(self) -> VideoFormat | None:
        return (self.fallback or self.player).format

    @property
    def info(self) -> StreamInfo | None:
        """What our own encoder says of its stream."""
        return self.player._announced.info

    @property
    def has_units(self) -> bool:
        return bool(self._types)

    @property
    def has_parameter_sets(self) -> bool:
        return self._types.issuperset(_PARAMETER_SETS.get(self.codec, ()))

    @property
    def needs_keyframe(self) -> bool:
        return (self.fallback or self.player).needs_keyframe

    @property
    def corrupt_units(self) -> int:
        return self.player.corrupt_units + (self.fallback.corrupt_units if self.fallback else 0)

    def add(self, index: int, units: list[bytes]) -> None:
        self._units.setdefault(index, []).extend(units)
        self._size += sum(map(len, units))
        self._types.update(unit[0] >> 1 if self.codec == H265 else nal_type(unit) for unit in units if unit)
        if self.fallback:
            self._recovery.add(index, units)
            return
        try:
            self.player.add(index, units)
        except UnsupportedStream as error:
            self._fall_back(error.args[0])

    def show(self, index: int, whole: bool = True, timestamp: int | None = None) -> list[Shown]:
        """One picture, except that FFmpeg holds some back to reorder them.

        `whole` is what the packets tell. The RTP `timestamp` is for a subclass that sends the frame on.
        """
        shown = []
        try:
            shown = [] if self.fallback else [self.player.show(index)]
        except UnsupportedStream as error:
            self._fall_back(error.args[0])
        if self.fallback:
            shown = self._decode(self.fallback, index, whole)
        self._next = index + 1
        self._forget(index)
        return shown

    def flush(self) -> list[Shown]:
        return self._new(self.fallback.flush()) if self.fallback else []

    def _decode(self, fallback: FallbackDecoder, index: int, whole: bool) -> list[Shown]:
        self._recovery.recover(index + self.lookahead)
        units, whole = self._recovery.nals(index), whole or self._recovery.is_whole(index)
        if self._recovery.is_repaired(index):
            self._repaired = {one for one in self._repaired if one > index - _KEPT_FRAMES} | {index}
        if units:
            units = [*self._older_sets, *units]
            self._older_sets.clear()
        data = annexb(units) if self.codec in (H264, H265) else b"".join(units)
        return self._new(fallback.decode(index, data or None, whole))

    def _new(self, pictures: list[Shown]) -> list[Shown]:
        new = (picture for picture in pictures if picture.index >= self._fallback_from)
        return [replace(one, outcome="repaired") if one.index in self._repaired and one.frame else one for one in new]

    def _fall_back(self, feature: str) -> None:
        log.warning("%s", fallback_notice(feature))
        self.fallback = FallbackDecoder(self.codec)
        for index, units in self._units.items():
            self._recovery.add(index, units)
        if self._next is None:
            return
        self._fallback_from = self._next
        shown = sorted(index for index in self._units if index < self._next)
        keyframes = (index for index in reversed(shown) if IDR_SLICE in map(nal_type, self._units[index]))
        start = next(keyframes, min(shown, default=0))
        for index in shown:
            if index < start:
                self._keep_sets(self._units[index])
            else:
                self._decode(self.fallback, index, whole=True)

    def _forget(self, newest: int) -> None:
        kept = 0 if self.fallback else _KEPT_FRAMES
        while self._units and (oldest := next(iter(self._units))) <= newest:
            if oldest > newest - kept and self._size <= _KEPT_BYTES:
                break
            units = self._units.pop(oldest)
            self._size -= sum(map(len, units))
            if not self.fallback:
                self._keep_sets(units)

    def _keep_sets(self, units: Iterable[bytes]) -> None:
        for unit in units:
            if nal_type(unit) in (SPS, PPS):
                self._older_sets[unit] = self._older_sets.pop(unit, None)
        for unit in list(self._older_sets)[:-_KEPT_PARAMETER_SETS]:
            del self._older_sets[unit]
